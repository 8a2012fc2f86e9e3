"""`revise-proxy init`: from the agents' own MCP configs to a `revise.yaml`."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import indent

from pydantic import ValidationError
from ruamel.yaml import YAML

from revise_proxy.config.server import RESERVED_ARTIFACTS, ServerConfig
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.policy import presets
from revise_proxy.setup.agent_settings import read_file
from revise_proxy.setup.mcp_config import McpConfig, installed_mcp_configs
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
        """Read the project's files before the user's, as the agents give them precedence."""
        agents = installed_mcp_configs().values()
        files = [(agent, self.project / name) for agent in agents for name in agent.project_files]
        files += [(agent, file) for agent in agents for file in agent.user_files()]
        seen: dict[str, JsonObject] = {}
        for agent, file in files:
            for name, entry in self._entries(agent, file):
                where = f"{agent.title}'s {self._short(file)}"
                if name not in seen:
                    seen[name] = entry
                    self._add(name, entry, where)
                elif entry != seen[name]:
                    self.notes.append(f"`{name}` is different in {where}; the first one was taken")

    def render(self) -> str:
        return _HEAD + ("\n".join(map(self._section, self.servers)) or _NO_SERVERS)

    def _entries(self, agent: McpConfig, file: Path) -> Iterator[tuple[str, JsonObject]]:
        try:
            content = read_file(file)
        except (FileNotFoundError, NotADirectoryError):
            return
        except (OSError, ValueError, RecursionError) as error:
            self.notes.append(f"{self._short(file)} was skipped, as it cannot be read: {error}")
            return
        for name, entry in agent.entries(content, self.project):
            try:
                server = _as_server(agent.read_entry(entry))
            except (ValidationError, TypeError, AttributeError, IndexError):
                self.notes.append(f"`{name}` in {self._short(file)} has no usable command or URL")
                continue
            if not is_the_proxy(server):
                yield name, server

    def _add(self, name: str, server: JsonObject, where: str) -> None:
        listed = re.sub(r"[^\w.-]+", "-", name).lstrip(".-") or "server"
        while listed in RESERVED_ARTIFACTS or listed in self.servers:
            listed += "-server"
        server, redactor = dict(server), self.redactor
        if "url" in server:
            server["url"] = redactor.url(listed, server["url"])
            self.notes.append(f"`{listed}` is remote; if it signs in by OAuth, leave it direct")
        if "args" in server:
            server["args"] = list(redactor.arguments(listed, server["args"]))
        if "command" in server:
            [server["command"]] = redactor.arguments(listed, [server["command"]])
        for key in server.keys() & {"env", "headers"}:
            server[key] = {
                setting: redactor.setting(listed, setting, value, setting if key == "env" else None)
                for setting, value in server[key].items()
            }
        self.servers[listed], self.sources[listed] = server, where

    def _section(self, name: str) -> str:
        server = self.servers[name]
        preset = presets.detect(name) or preset_by_package(server)
        stream, yaml = io.StringIO(), YAML()
        yaml.width = 1000
        yaml.indent(sequence=4, offset=2)
        yaml.dump({name: server | ({"preset": preset} if preset else {})}, stream)
        hint = "" if preset else indent(_RULES_HINT, "  ")
        return indent(f"# From {self.sources[name]}\n{stream.getvalue()}{hint}", "  ")

    def _short(self, file: Path) -> str:
        if file.is_relative_to(self.project):
            return str(file.relative_to(self.project))
        if file.is_relative_to(Path.home()):
            return f"~/{file.relative_to(Path.home())}"
        return str(file)


def _as_server(entry: Json) -> JsonObject:
    """Translate an entry in the common format to a server in `revise.yaml`."""
    if url := entry.get("url") or entry.get("httpUrl"):
        server = {"url": url, "headers": {**entry.get("headers", {})}}
        if entry.get("type") == "sse":
            server["type"] = "sse"
    else:
        command = entry.get("command")
        words = [*(command if isinstance(command, list) else [command]), *entry.get("args", [])]
        env = {**entry.get("env", {})}
        server = {"command": words[0], "args": words[1:], "env": env, "cwd": entry.get("cwd")}
    server = {key: _with_our_references(value) for key, value in server.items() if value}
    if entry.get("disabled") is True or entry.get("enabled") is False:
        server["disabled"] = True
    # An agent's own block list must not be lost on the way.
    if blocked := entry.get("disabled_tools", []):
        server["tools"] = dict.fromkeys(blocked, "deny")
    checked = dict(server)
    if "${" in str(url):  # A URL with a variable can only be checked once that is set.
        checked["url"] = "http://checked.later"
    ServerConfig.model_validate(checked)
    return server


def _with_our_references(value: Json) -> Json:
    """Make each scalar a string, and each placeholder a `${NAME}` reference."""
    if isinstance(value, dict):
        return {key: _with_our_references(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_with_our_references(item) for item in value]
    text = str(value).lower() if isinstance(value, bool) else str(value)
    text = text.replace("${workspaceFolder}", ".").replace("${userHome}", "${HOME}")
    text = re.sub(r"\$\{env:(\w+)\}", r"${\1}", text)
    # A value that the agent would prompt for becomes a variable.
    return re.sub(
        r"\$\{input:([^}]+)\}",
        lambda match: "${MCP_" + re.sub(r"\W+", "_", match[1]).strip("_").upper() + "}",
        text,
    )


def is_the_proxy(server: JsonObject) -> bool:
    """Whether the entry already starts `revise-proxy mcp`."""
    words = [server.get("command", ""), *server.get("args", [])]
    return "mcp" in words and any(
        Path(word).name in ("revise-proxy", "revise_proxy") for word in words
    )


def preset_by_package(server: JsonObject) -> str | None:
    """The preset for the package or URL that a server's entry names."""
    words = " ".join([server.get("command", ""), *server.get("args", []), server.get("url", "")])
    known = re.search(
        r"(?:mcp.server.|/server-)(\w+)|(playwright)/mcp|(github)(?:-mcp|copilot)", words
    )
    name = known and next(filter(None, known.groups()))
    return name if name in presets.NAMES else None
