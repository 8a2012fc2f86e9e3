"""MCP's two protocols, and the fields that belong to a single hop of either.

The *handshake* protocol (up to 2025-11-25) opens with `initialize`, and lets a server send
requests to its client. In the *stateless* one (2026-07-28), each request says who is asking.
A stateless server that needs input answers `input_required`, and is then called again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from mcp_types import (
    CLIENT_CAPABILITIES_META_KEY,
    CLIENT_INFO_META_KEY,
    LOG_LEVEL_META_KEY,
    PROTOCOL_VERSION_META_KEY,
    SERVER_INFO_META_KEY,
)

from revise_proxy import __version__
from revise_proxy.core.values import Json, JsonObject

PROXY_INFO = {"name": "revise-proxy", "version": __version__}
EFFECT_META = "revise-proxy/effect"  # in a result, for a client that shows effects
SUBSCRIPTION_ID = "io.modelcontextprotocol/subscriptionId"
PROGRESS_TOKEN = "progressToken"

# What a client must be capable of, for a server to ask it each thing.
NEEDS = {
    "roots/list": "roots",
    "sampling/createMessage": "sampling",
    "elicitation/create": "elicitation",
}
LIST_CHANGES = {
    "notifications/tools/list_changed": "toolsListChanged",
    "notifications/prompts/list_changed": "promptsListChanged",
    "notifications/resources/list_changed": "resourcesListChanged",
}
CANCELLED = "notifications/cancelled"
TOOLS_CHANGED = "notifications/tools/list_changed"
RESOURCE_UPDATED = "notifications/resources/updated"
LOG_MESSAGE = "notifications/message"
LOG_LEVELS = ("debug", "info", "notice", "warning", "error", "critical", "alert", "emergency")

_HOP_META = frozenset(
    {
        PROTOCOL_VERSION_META_KEY,
        CLIENT_INFO_META_KEY,
        CLIENT_CAPABILITIES_META_KEY,
        LOG_LEVEL_META_KEY,
        SERVER_INFO_META_KEY,
        SUBSCRIPTION_ID,
        PROGRESS_TOKEN,
    }
)
_HOP_RESULT_FIELDS = frozenset({"ttlMs", "cacheScope"})
# A task would return before its call had run, and so escape the gate's account of it.
_TASKS_EXTENSION = "io.modelcontextprotocol/tasks"


@dataclass(frozen=True, slots=True)
class Dialect:
    """A client's protocol and capabilities. A handshake server learns them once, at the start."""

    stateless: bool = False
    capabilities: JsonObject = field(default_factory=dict)


class Peer(Protocol):
    """A way back to a client: during one of its requests, or for as long as it is connected."""

    @property
    def client(self) -> object:
        """The same for every peer of one client, where that can be known."""

    @property
    def dialect(self) -> Dialect: ...

    @property
    def log_level(self) -> str | None:
        """The least severe messages that it wants, if it wants any."""

    def can_answer(self, method: str) -> bool: ...

    async def ask(self, method: str, params: JsonObject | None) -> JsonObject:
        """Raises `RpcError` if the client answers with one."""

    async def notify(self, method: str, params: JsonObject | None) -> None: ...


def notification(method: str, params: Mapping[str, Json] | None) -> JsonObject:
    """With an `id`, it is a request."""
    message: JsonObject = {"jsonrpc": "2.0", "method": method}
    return message if params is None else message | {"params": dict(params)}


def error_response(
    request_id: int | str | None, code: int, message: str, data: Json = None
) -> JsonObject:
    error = {"code": code, "message": message} | ({} if data is None else {"data": data})
    return {"jsonrpc": "2.0", "id": request_id, "error": error}


def without_hop_meta(message: JsonObject) -> JsonObject:
    meta = message.get("_meta")
    if not isinstance(meta, dict) or not _HOP_META & meta.keys():
        return message
    rest = {key: value for key, value in message.items() if key != "_meta"}
    kept = {key: value for key, value in meta.items() if key not in _HOP_META}
    return rest | {"_meta": kept} if kept else rest


def with_meta(message: JsonObject, entries: JsonObject) -> JsonObject:
    meta = message.get("_meta")
    return message | {"_meta": (meta if isinstance(meta, dict) else {}) | entries}


def bare_result(result: JsonObject) -> JsonObject:
    """A result without what the next hop will set for itself."""
    return {
        key: value
        for key, value in without_hop_meta(result).items()
        if key not in _HOP_RESULT_FIELDS and (key, value) != ("resultType", "complete")
    }


def needs_input(result: JsonObject) -> bool:
    return result.get("resultType") == "input_required"


def without_tasks(capabilities: JsonObject) -> JsonObject:
    rest = {key: value for key, value in capabilities.items() if key != "tasks"}
    if isinstance(extensions := rest.pop("extensions", None), dict):
        others = {key: value for key, value in extensions.items() if key != _TASKS_EXTENSION}
        return rest | {"extensions": others} if others else rest
    return rest


def wants_log(peer: Peer, level: object) -> bool:
    if peer.log_level not in LOG_LEVELS:
        return False
    return level not in LOG_LEVELS or level in LOG_LEVELS[LOG_LEVELS.index(peer.log_level) :]
