from typing import NamedTuple

from revise_proxy.core.values import JsonObject
from revise_proxy.policy.footprint import tool_names
from revise_proxy.policy.matching import Match
from revise_proxy.tools.protocol import Peer
from revise_proxy.tools.upstream import Upstream


class Call(NamedTuple):
    """One `tools/call`, with the rule that applies to it."""

    upstream: Upstream
    definition: JsonObject  # the tool, as its server lists it
    listed_as: str  # the name that the client used
    params: JsonObject  # with the server's own name for the tool
    peer: Peer
    match: Match
    ids: tuple[str, ...] = ()  # by which the agent says which of the model's calls it is

    @property
    def names(self) -> tuple[str, ...]:
        """What a `forbid` rule is matched against."""
        return *tool_names(self.server, self.tool), *self.match.commands

    @property
    def server(self) -> str:
        return self.upstream.name

    @property
    def tool(self) -> str:
        return str(self.params["name"])

    @property
    def arguments(self) -> JsonObject:
        return self.params.get("arguments") or {}
