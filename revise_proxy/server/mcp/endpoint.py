"""The requests that an endpoint answers, in either protocol and over any transport."""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from weakref import WeakKeyDictionary

from mcp.shared.inbound import validate_mcp_param_headers
from mcp_types import INVALID_PARAMS, METHOD_NOT_FOUND

from revise_proxy.conversation.profile import CallOrigin
from revise_proxy.core.values import JsonObject
from revise_proxy.handlers.mcp import answers, calls, own_tools
from revise_proxy.policy.rule_lint import LintedPolicy
from revise_proxy.server.mcp.directory import Directory
from revise_proxy.server.mcp.peers import ChannelPeer
from revise_proxy.server.mcp.suspended_calls import Operation, SuspendedCalls
from revise_proxy.session.session import Session
from revise_proxy.tools.catalog import is_read_only
from revise_proxy.tools.errors import Lost, NotSent, RpcError
from revise_proxy.tools.protocol import NEEDS, Peer
from revise_proxy.tools.upstream import LISTS, Upstream

# From a call's name, arguments and `_meta` to its session.
Place = Callable[[str, JsonObject, JsonObject], Awaitable[tuple[Session, CallOrigin]]]

_policies = WeakKeyDictionary[Upstream, LintedPolicy]()  # making one takes a look at every tool


class Endpoint:
    """Answers one request: finds its server and its session, and calls the handler."""

    def __init__(
        self,
        directory: Directory,
        place: Place,
        peer: ChannelPeer,
        suspended: SuspendedCalls,
        headers: Mapping[str, str] | None,
    ) -> None:
        self._directory = directory
        self._session = directory.session
        self._place = place
        self._peer = peer
        self._suspended = suspended
        self._headers = headers  # a stateless client over HTTP repeats some arguments in them

    async def answer(self, method: str, params: JsonObject) -> JsonObject:
        if method in LISTS:
            return await self._directory.listing(method)
        subject = self._session.name, method, params.get("name"), params.get("uri")
        if self._suspended.resumes(params):
            return await self._suspended.resume(subject, self._peer, params)
        match method:
            case "tools/call" if params["name"] in own_tools.NAMES:
                session, origin = await self._placed(params)
                arguments = params.get("arguments") or {}
                return await calls.call_own_tool(session, params["name"], arguments, origin.ids)
            case "tools/call":
                try:
                    upstream, operation = await self._tool_call(params)
                except (NotSent, Lost) as error:
                    return answers.error(str(error))
            case "resources/read":
                upstream = await self._directory.find_resource(params["uri"])
                session, _ = await self._placed(params)
                operation = partial(calls.read_resource, session, upstream, params)
            case "prompts/get":
                upstream, name = await self._directory.find("prompts/list", params["name"])
                operation = partial(upstream.request, method, params | {"name": name})
            case "completion/complete":
                return await self._complete(params)
            case _:
                # Not passed on, since a method that we do not know might write.
                raise RpcError(METHOD_NOT_FOUND, "Method not found", method)
        if self._may_be_asked_by(upstream):
            return await self._suspended.start(subject, self._peer, operation)
        return await operation(self._peer)

    async def _tool_call(self, params: JsonObject) -> tuple[Upstream, Operation]:
        upstream, name = await self._directory.find("tools/list", params["name"])
        tools = await upstream.tools()
        if (definition := tools.get(name)) is None:
            raise RpcError(INVALID_PARAMS, f"Unknown tool: {params['name']}")
        policy = self._session.toolbox.policy(upstream.name)
        arguments, read_only = params.get("arguments") or {}, is_read_only(definition)
        self._check_headers(definition, arguments)
        if (wary := _policies.get(upstream)) is None or not wary.is_of(policy, tools):
            _policies[upstream] = wary = LintedPolicy(policy, upstream.name, tools)
        match = wary.decide(name, arguments, read_only)
        forwarded = {key: value for key, value in params.items() if key != "task"} | {"name": name}

        async def operation(peer: Peer) -> JsonObject:
            session, origin = await self._placed(params)
            request = calls.ToolRequest(
                upstream, definition, params["name"], forwarded, peer, match, origin.ids
            )
            return await calls.call_tool(session, request)

        return upstream, operation

    def _check_headers(self, tool: JsonObject, arguments: JsonObject) -> None:
        """The SDK would, but its hook is not told which endpoint the call is for."""
        schema, headers = tool.get("inputSchema"), self._headers
        if headers is not None and (
            fault := validate_mcp_param_headers(schema, arguments, headers)
        ):
            raise RpcError(fault.code, fault.message, fault.data)

    async def _placed(self, params: JsonObject) -> tuple[Session, CallOrigin]:
        name = params.get("name") or params["uri"]
        return await self._place(name, params.get("arguments") or {}, params.get("_meta") or {})

    async def _complete(self, params: JsonObject) -> JsonObject:
        ref = params["ref"]
        if ref["type"] == "ref/prompt":
            upstream, name = await self._directory.find("prompts/list", ref["name"])
            params = params | {"ref": ref | {"name": name}}
        else:
            upstream = await self._directory.find_resource(ref["uri"])
        return await upstream.request("completion/complete", params, self._peer)

    def _may_be_asked_by(self, upstream: Upstream) -> bool:
        dialect = self._peer.dialect
        answers_questions = not dialect.capabilities.keys().isdisjoint(NEEDS.values())
        return dialect.stateless and answers_questions and not upstream.is_stateless
