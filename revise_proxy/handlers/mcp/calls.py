"""An MCP call enters a session here. Its rule says whether it is a read or a write."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

from revise_proxy.conversation.connection import Via
from revise_proxy.core.effects import Kind, Write
from revise_proxy.core.errors import Cause, Refused, require_shallow
from revise_proxy.core.labels import Delivery
from revise_proxy.core.selectors import Selector, any_overlap
from revise_proxy.core.values import JsonObject, canonical
from revise_proxy.handlers import idle
from revise_proxy.handlers.mcp import answers, own_tools
from revise_proxy.policy.footprint import file_names, footprint, tool_names
from revise_proxy.policy.matching import Match
from revise_proxy.session import admission, recording
from revise_proxy.session.cache import ReadCall
from revise_proxy.session.calls import Call, McpCall
from revise_proxy.session.sender import Waiting
from revise_proxy.session.session import Session
from revise_proxy.session.toolbox import AS_BEFORE
from revise_proxy.tools.errors import Lost, NotSent, RpcError
from revise_proxy.tools.protocol import Peer, needs_input, without_hop_meta
from revise_proxy.tools.upstream import Upstream


class ToolRequest(NamedTuple):
    """One `tools/call` request, with the rule that applies to it."""

    upstream: Upstream
    definition: JsonObject  # the tool, as its server lists it
    listed_as: str  # the name that the client used
    params: JsonObject  # with the server's own name for the tool
    peer: Peer
    match: Match
    ids: tuple[str, ...] = ()  # the agent's ids for the model's call behind this one


async def call_tool(session: Session, request: ToolRequest) -> JsonObject:
    return await _answer(session, partial(_read_or_write, session, request))


async def call_own_tool(
    session: Session, tool: str, arguments: JsonObject, ids: tuple[str, ...]
) -> JsonObject:
    call = Call(kind="control", tool=tool, arguments=arguments, ids=ids)
    return await _answer(session, partial(own_tools.call, session, call))


async def read_resource(
    session: Session, upstream: Upstream, params: JsonObject, peer: Peer
) -> JsonObject:
    async def fetch() -> tuple[JsonObject, bool]:
        return await upstream.request("resources/read", params, peer), False

    call = McpCall(
        kind="read",
        tool=params["uri"],
        arguments={},
        reads=(Selector(upstream.name),),  # no rule says which tools change a resource
        upstream=upstream,
        server_tool=None,
        client=Waiting(peer, params),
    )
    return await recording.record_read(session, call, fetch)


async def _answer(session: Session, run: Callable[[], Awaitable[JsonObject]]) -> JsonObject:
    """Run a call so that `stop` can cancel it, and turn a refusal or a failure into a result."""
    result = answers.CANCELLED
    with idle.postponed(session), session.running.mcp_call():
        try:
            result = await run()
        except Refused as refusal:
            return await answers.refusal(session, refusal)
        except (NotSent, Lost) as error:
            result = answers.error(str(error))
    if session.connection.tells_model is Via.MCP and not needs_input(result):
        return await answers.with_news(session, result)
    return result


async def _read_or_write(session: Session, request: ToolRequest) -> JsonObject:
    arguments, rule = request.params.get("arguments") or {}, request.match.rule
    require_shallow(arguments)
    server, tool = request.upstream.name, str(request.params["name"])
    call = McpCall(
        kind="read" if rule.effect == "read" else "write",
        tool=request.listed_as,
        arguments=arguments,
        ids=request.ids,
        match=request.match,
        names=(*tool_names(server, tool), *request.match.commands),
        reads=footprint(rule.reads, arguments, server, str(session.services.settings.home.root)),
        upstream=request.upstream,
        server_tool=tool,
        client=Waiting(request.peer, request.params),
    )
    if call.kind == "read":
        return await _read(session, request, call)
    if rule.effect != "deny":
        call.write = _write_of(session, request, call)
        await _look_at_files(session, call.write)
    return await _write(session, call)


async def _read(session: Session, request: ToolRequest, call: McpCall) -> JsonObject:
    async def fetch() -> tuple[JsonObject, bool]:
        server, keep_for = request.upstream.name, request.match.rule.cache
        asked = {name: value for name, value in request.params.items() if name != "_meta"}
        identity, version = canonical([session.name, server, asked]), session.ledger.version
        read = ReadCall(identity, session.name, server, call.reads, version, keep_for)
        send = partial(request.upstream.request, "tools/call", request.params, request.peer)
        return await session.services.cache.read(read, send)

    await admission.admit_mcp_read(session, call)
    await session.watch.reading(call.reads)
    result = await recording.record_read(session, call, fetch)
    unseen = [e for e in session.ledger.effects.staged if any_overlap(call.reads, e.write.writes)]
    if unseen and not needs_input(result):
        return answers.with_text(result, answers.not_yet_visible(unseen))
    return result


async def _write(session: Session, call: McpCall) -> JsonObject:
    baseline = await session.guard.screen(call)
    admitted, client = await admission.admit_mcp_write(session, call), call.client
    try:
        await session.runtime.settled(admitted.effect)
    finally:
        # Pass a cancellation on, except our own shutdown, which lets the write finish.
        if admitted.started and not session.services.stopping:
            client.scope.cancel()
    if admitted.started:
        session.guard.follow(admitted.effect, baseline)
        await session.guard.check(admitted.effect)
    if isinstance(client.answer, RpcError):
        raise client.answer
    if isinstance(client.answer, dict):
        return client.answer
    return answers.of_effect(session, admitted.effect, admitted.repeated)


async def _look_at_files(session: Session, write: Write) -> None:
    """Reading files may be slow, so this is done before the gate takes the lock."""
    if write.undone_by_snapshot:
        await session.services.versions.ready()
    await session.watch.check()
    await session.watch.depend_on(write)


def _write_of(session: Session, request: ToolRequest, call: McpCall) -> Write:
    rule, server = request.match.rule, request.upstream.name
    kind = Kind(rule.effect)
    if kind is Kind.STAGED:
        _check_required_arguments(request.definition, call.arguments)
    root = str(session.services.settings.home.root)
    written = footprint(rule.writes, call.arguments, server, root)
    delivery = Delivery()
    if meta := without_hop_meta(request.params).get("_meta"):
        delivery["params"] = {"_meta": meta}
    if rule.undo is not None:
        delivery["undo"] = rule.undo.model_dump()
    write = Write(
        server,
        str(request.params["name"]),
        call.arguments,
        kind,
        reads=call.reads,
        writes=written,
        needs_approval=rule.approve,
        names=(*call.names, *file_names(written)),
        delivery=delivery,
        repeatable=request.match is AS_BEFORE,
    )
    by_snapshot = kind is Kind.UNDOABLE and rule.undo is None
    return session.files.versioned(write) if by_snapshot else write


def _check_required_arguments(definition: JsonObject, arguments: JsonObject) -> None:
    """The server would say so only at commit. Types are left to it, as many servers coerce them."""
    schema = definition.get("inputSchema")
    required = schema.get("required") if isinstance(schema, dict) else None
    if isinstance(required, list) and (missing := [n for n in required if n not in arguments]):
        raise Refused(Cause.INVALID, f"it lacks required arguments: {', '.join(map(str, missing))}")
