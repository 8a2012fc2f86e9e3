"""Reads run at once. They are recorded, and no correction cuts them: their results stay true."""

from functools import partial

from revise_proxy.conversation.records import Claimed
from revise_proxy.core.certificate import Certificate, Mode
from revise_proxy.core.events import Finished, Labelled, Started
from revise_proxy.core.selectors import Selector, any_overlap
from revise_proxy.core.values import JsonObject, canonical
from revise_proxy.handlers.mcp import answers
from revise_proxy.handlers.mcp.call import Call
from revise_proxy.policy.footprint import footprint
from revise_proxy.session import turns
from revise_proxy.session.attempts import next_attempt, running
from revise_proxy.session.cache import ReadCall
from revise_proxy.session.session import Session
from revise_proxy.tools.protocol import Peer, needs_input
from revise_proxy.tools.upstream import Upstream


async def read_tool(session: Session, call: Call) -> JsonObject:
    rule, services = call.match.rule, session.services
    paths = footprint(rule.reads, call.arguments, call.server, str(services.settings.home.root))
    mode = Mode.COARSE if rule.reads is None else Mode.COMPLETE
    labels = {"server": call.server, "tool": call.tool}
    await session.watch.reading(paths)
    async with session.runtime.step() as step:
        turns.open_turn(session, step)
        attempt = next_attempt(session.ledger)
        if released := session.transcript.outstanding.join(
            call.listed_as, call.arguments, call.ids
        ):
            step.note(Claimed(released.request, released.call.id, attempt))
        parents = [released.request] if released else []
        step.note(_started(session, attempt, paths, mode, labels | {"parents": parents}))

    asked = {name: value for name, value in call.params.items() if name != "_meta"}
    identity = canonical([session.name, call.server, asked])
    read = ReadCall(identity, session.name, call.server, paths, session.ledger.version, rule.cache)
    fetch = partial(call.upstream.request, "tools/call", call.params, call.peer)
    async with running(session.runtime, attempt):
        result, reused = await services.cache.read(read, fetch)
    async with session.runtime.step() as step:
        if reused:
            step.note(Labelled(attempt, {"reused": True}))
        step.note(Finished(attempt))

    unseen = [e for e in session.ledger.effects.staged if any_overlap(paths, e.write.writes)]
    if unseen and not needs_input(result):
        return answers.with_text(result, answers.not_yet_visible(unseen))
    return result


async def read_resource(
    session: Session, upstream: Upstream, params: JsonObject, peer: Peer
) -> JsonObject:
    # No rule says which tools change a resource, so it counts as a read of the whole server.
    labels = {"server": upstream.name, "resource": params["uri"]}
    async with session.runtime.step() as step:
        attempt = next_attempt(session.ledger)
        step.note(_started(session, attempt, (Selector(upstream.name),), Mode.COARSE, labels))
    async with running(session.runtime, attempt):
        result = await upstream.request("resources/read", params, peer)
    await session.runtime.note(Finished(attempt))
    return result


def _started(
    session: Session, attempt: str, paths: tuple[Selector, ...], mode: Mode, labels: JsonObject
) -> Started:
    certificate = Certificate(session.ledger.version, paths, mode=mode)
    return Started(
        attempt, certificate, {"kind": "read", "turn": session.transcript.turn, **labels}
    )
