"""What the user can ask about a session's files: their diffs, and a verdict on some of them."""

from dataclasses import replace

from revise_proxy.core.effects import Effect
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Split
from revise_proxy.policy.footprint import parse_path
from revise_proxy.session.attempts import next_effect
from revise_proxy.session.files import step_of
from revise_proxy.session.session import Session
from revise_proxy.workspace.errors import WorkspaceError


async def diff(session: Session, effect: Effect) -> str:
    if (step := step_of(effect)) is None:
        return ""
    try:
        return await session.services.versions.do(lambda workspace: workspace.diff(step))
    except WorkspaceError as error:
        return f"({error})\n"


async def narrowed(session: Session, effect_id: str, paths: list[str]) -> str:
    """The effect that stands for just these of another's files, so that it can have a verdict."""
    effect, versions = session.ledger.effects.find(effect_id), session.services.versions
    if (step := step_of(effect)) is None:
        raise Refused(Cause.INVALID, f"{effect} has no versioned files, so leave out the paths")
    selectors = tuple(parse_path(path, str(versions.root)) for path in paths)
    files = ["/".join(selector.path) for selector in selectors]
    try:
        halves = await versions.do(lambda workspace: workspace.split(step, files))
    except WorkspaceError as error:
        raise Refused(Cause.INVALID, f"{effect}: {error}") from None
    if halves is None:
        return effect_id
    async with session.runtime.step() as locked:
        if step_of(effect) != step:
            raise Refused(Cause.WRONG_STATE, f"{effect} has changed meanwhile: look at it again")
        part, write = next_effect(session.ledger), replace(effect.write, writes=selectors)
        await locked.record(Split(effect_id, part, write, *halves))
    return part
