"""What the proxy covers in one session: what `run` set up, checked against what has connected."""

from collections.abc import Iterator
from typing import Literal, TypedDict

from revise_proxy.session.launch import Launch
from revise_proxy.session.session import Session

MODEL, HOOKS = "the model", "what you type"  # as `run` names them among a launch's gaps


class Coverage(TypedDict):
    """One part of the agent's work. It is `expected` if it was set up but has not connected yet."""

    part: str
    state: Literal["covered", "expected", "not covered"]
    reason: str


def coverage_of(session: Session) -> list[Coverage]:
    """Empty for an agent that `run` did not start, or that has exited."""
    launch = session.toolbox.launch
    if launch is None or not launch.running:
        return []
    gaps = [_part(part, "not covered", reason) for part, reason in launch.spec.gaps.items()]
    return [*_parts_set_up(session, launch), *gaps, *_unused_settings(session)]


def _unused_settings(session: Session) -> Iterator[Coverage]:
    """Settings in the project's own config that did not reach the agent."""
    host, settings = session.services.host, session.services.settings
    if host is None:
        return
    why = f"the editor started the agent outside {settings.home.folder}"
    if settings.config.model.replicas and settings.config.model != host.settings.config.model:
        yield _part("the config's model", "not covered", why)
    for server in settings.servers:
        if server not in session.toolbox.servers:
            yield _part(f"MCP {server}", "not covered", why)


def _parts_set_up(session: Session, launch: Launch) -> Iterator[Coverage]:
    """The parts that `run` set up, each checked against what the agent has really used."""
    transcript, spec = session.transcript, launch.spec
    # By its first call or its first answer, an agent has used both its model and its hooks.
    has_worked = bool(session.ledger.attempts.by_id) or (
        transcript.turn and not transcript.turn_open
    )
    channels = [
        (MODEL, bool(spec.models), transcript.model_route, "its requests do not reach the proxy"),
        (HOOKS, spec.hooks, transcript.hooked, "the agent does not run the proxy's hooks"),
    ]
    for part, is_set_up, has_connected, failure in channels:
        if not is_set_up:
            continue
        if has_connected:
            yield _part(part, "covered")
        elif has_worked:
            yield _part(part, "not covered", f"{failure}; a managed setting may outrank ours")
        else:
            yield _part(part, "expected", "nothing has come yet")
    for server in spec.routed or ():
        if session.toolbox.has_had_client(server):
            yield _part(f"MCP {server}", "covered")
        else:
            yield _part(f"MCP {server}", "expected", "the agent has not connected to it")


def _part(
    part: str, state: Literal["covered", "expected", "not covered"], reason: str = ""
) -> Coverage:
    return {"part": part, "state": state, "reason": reason}
