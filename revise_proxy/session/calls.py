"""A tool call as the session's operations see it, whichever way it came."""

from dataclasses import dataclass
from typing import Literal

from revise_proxy.core.effects import Write
from revise_proxy.core.errors import Refused
from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import ToolCall
from revise_proxy.policy.matching import Match
from revise_proxy.session.files import Snapshot
from revise_proxy.session.sender import Waiting
from revise_proxy.tools.upstream import Upstream


@dataclass(slots=True, kw_only=True)
class Call:
    """What MCP calls, built-in calls and the proxy's own tools have in common."""

    kind: Literal["read", "write", "control"]  # the `revise_*` tools are "control"
    tool: str  # as the agent named it; or a resource's URI
    arguments: JsonObject
    ids: tuple[str, ...] = ()  # the agent's ids for the model's call behind this one
    match: Match | None = None  # the rule that applies
    names: tuple[str, ...] = ()  # what a `forbid` rule is matched against
    reads: tuple[Selector, ...] = ()
    write: Write | None = None  # None for a read, and for a call that its rule denies


@dataclass(slots=True, kw_only=True)
class McpCall(Call):
    """A call that the proxy passes to an MCP server."""

    upstream: Upstream
    server_tool: str | None  # the server's own name for the tool; None for a resource
    client: Waiting


@dataclass(slots=True, kw_only=True)
class BuiltinCall(Call):
    """A call that the agent runs itself. The proxy only says whether it may start."""

    thread: str
    command: str | None  # if it runs a shell
    has_rule: bool
    folder: str = ""  # where it runs
    to_repeat: ToolCall | None = None  # for a staged command: the call that will run it
    wholly_staged: bool = False  # its line does nothing that the agent needs now
    refusal: Refused | None = None  # found before the gate, and raised there
    snapshot: Snapshot | None = None  # taken before the gate, and handed on if the call starts
