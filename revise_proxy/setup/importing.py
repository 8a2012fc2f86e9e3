"""`revise-proxy init`: from the agents' own MCP configs to a `revise.yaml`."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import indent

from ruamel.yaml import YAML

from revise_proxy.config.known_servers import preset_by_package
from revise_proxy.config.logins import why_left_direct
from revise_proxy.config.server import RESERVED_ARTIFACTS
from revise_proxy.core.values import JsonObject
from revise_proxy.policy import presets
from revise_proxy.setup.agents_servers import AgentsServer, AgentsServers
from revise_proxy.setup.secrets import Redactor

_HEAD = """\
# revise-proxy's config. `revise-proxy check` shows each tool's effect, and the rule behind it.
# Edits to the policy take effect at once. Secrets stay in the environment, as ${NAME}.

# Who judges the calls that a correction holds: model, drop or none.
review: model

# With MCP alone, staged calls are sent when the agent calls revise_commit, or you commit.
# commit_after_idle: 60s

# Route the model too, and a correction stops its reply at once.
# model:
#   kind: sglang
#   replicas: ["http://127.0.0.1:30000"]

servers:
"""
_RULES_HINT = """\
# A tool with no rule is a read if the server marks it so, and is staged otherwise.
# tools:
#   create_issue: immediate
#   "delete_*": deny
"""
_NO_SERVERS = """\
  # git:
  #   command: uvx
  #   args: [mcp-server-git]
"""


@dataclass(slots=True)
class ServerImport:
    """The servers that `init` finds in the agents' config files, and its notes for the user."""

    project: Path
    servers: dict[str, JsonObject] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    redactor: Redactor = field(default_factory=Redactor)

    def gather(self) -> None:
        agents = AgentsServers.read(self.project)
        self.notes += agents.notes
        for name, found in agents.found.items():
            self._add(name, self._usable_name(name, set(agents.found)), found)

    def render(self) -> str:
        return _HEAD + ("\n".join(map(self._section, self.servers)) or _NO_SERVERS)

    def _usable_name(self, name: str, taken: set[str]) -> str:
        listed = re.sub(r"[^\w.-]+", "-", name).lstrip(".-") or "server"
        while listed in {*RESERVED_ARTIFACTS, *self.servers, *(taken - {name})}:
            listed += "-server"
        return listed

    def _add(self, name: str, listed: str, found: AgentsServer) -> None:
        server = self.redactor.server(listed, found.server)
        if preset := _preset_of(name, found.server):
            server["preset"] = preset
        if listed != name:
            server["entry_name"] = name
            self.notes.append(f"`{name}` is called `{listed}` here; `connect` uses its own name")
        if found.left_behind:
            keys = ", ".join(f"`{key}`" for key in found.left_behind)
            self.notes.append(f"not carried over from `{name}`: {keys}; keep that in its entry")
        if "url" in server and not server.get("disabled") and why_left_direct(listed, found.server):
            self.notes.append(f"`{listed}` may need a login: `revise-proxy login {listed}`")
        self.servers[listed], self.sources[listed] = server, found.source

    def _section(self, name: str) -> str:
        server = self.servers[name]
        stream, yaml = io.StringIO(), YAML()
        yaml.width = 1000
        yaml.indent(sequence=4, offset=2)
        yaml.dump({name: server}, stream)
        has_rules = "tools" in server or server.get("preset", "none") != "none"
        hint = "" if has_rules else indent(_RULES_HINT, "  ")
        return indent(f"# From {self.sources[name]}\n{stream.getvalue()}{hint}", "  ")


def _preset_of(name: str, server: JsonObject) -> str | None:
    """By what the server is, or by its whole name. `none` stops a word in it from choosing."""
    if preset := preset_by_package(server):
        return preset
    if name.lower() in presets.NAMES:
        return name.lower()
    return "none" if presets.detect(name) else None
