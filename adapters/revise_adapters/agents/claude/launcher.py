"""Launch Claude Code with `--settings` and `--mcp-config`, which outrank the user's files."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from revise_adapters.agents.claude.mcp_config import state_file
from revise_adapters.agents.claude.profile import ClaudeProfile
from revise_proxy.plugin import (
    Found,
    JsonObject,
    Launcher,
    LaunchError,
    Wiring,
    layered,
    read_settings,
    with_strings,
)

_EVENTS = ("UserPromptSubmit", "PreToolUse", "PostToolUse", "PostToolUseFailure", "Stop")
_CLOUDS = ("CLAUDE_CODE_USE_BEDROCK", "CLAUDE_CODE_USE_VERTEX", "CLAUDE_CODE_USE_FOUNDRY")
_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")


class ClaudeLauncher(Launcher):
    profile = ClaudeProfile()
    finds_servers = True

    def __init__(self, command: Sequence[str]) -> None:
        super().__init__(command)
        # A second use of either option would replace ours, so the user's are merged into them.
        self._given_settings = layered(*self._take("--settings"))
        self._given_servers = layered(*self._take("--mcp-config", many=True)).get("mcpServers", {})
        moved = self.env.get("CLAUDE_CONFIG_DIR")
        self._state = read_settings(state_file())
        files = {
            "user": Path(moved or Path.home() / ".claude") / "settings.json",
            "project": self.folder / ".claude" / "settings.json",
            "local": self.folder / ".claude" / "settings.local.json",
        }
        self._sources = ",".join(self.values_of("--setting-sources") or files).split(",")
        layers = (read_settings(file) for name, file in files.items() if name in self._sources)
        self._settings = layered(*layers, self._given_settings)
        self._variables = self.env | {k: str(v) for k, v in self._settings.get("env", {}).items()}
        self.hooks = not (self._settings.get("disableAllHooks") or "--bare" in self.command)

    def find(self, replaced: bool) -> Found:
        found = Found()
        if all(self._variables.get(cloud, "") in ("", "0", "false") for cloud in _CLOUDS):
            base = self._variables.get("ANTHROPIC_BASE_URL") or "https://api.anthropic.com"
            found.models["default"] = f"{base.rstrip('/')}/v1"
        for name, entry in self._servers(found).items():
            self._add_server(found, name, with_strings(entry, self._expanded))
        return found

    def wire(self, wiring: Wiring) -> None:
        events = _EVENTS if wiring.models else (*_EVENTS, "PostToolBatch")
        hooks = dict(self._given_settings.get("hooks", {}))
        for event, ours in self.command_hooks(events).items():
            hooks[event] = [*hooks.get(event, ()), *ours]
        env = {"ANTHROPIC_BASE_URL": wiring.keyed_url, "CLAUDE_CODE_GATEWAY_HINT_HEADERS": "1"}
        settings = layered(self._given_settings, {"env": env if wiring.models else {}})
        servers = self._given_servers | {
            name: {"type": "http", "url": wiring.keyed_url + wiring.mcp_route(name)}
            for name in wiring.servers
        }
        files = {"settings": settings | {"hooks": hooks}, "mcp-config": {"mcpServers": servers}}
        for option, content in files.items():
            (file := wiring.scratch / f"{option}.json").write_text(json.dumps(content))
            self.command.insert(1, f"--{option}={file}")

    def _take(self, option: str, many: bool = False) -> list[JsonObject]:
        """Remove an option from the command, and read its values: JSON, or files of it."""
        values = self.values_of(option, many=many)
        taken = {at for place, _ in self.options(option, many=many) for at in place}
        self.command = [word for at, word in enumerate(self.command) if at not in taken]
        try:
            texts = (v if v.lstrip().startswith("{") else Path(v).read_bytes() for v in values)
            return [dict(json.loads(text)) for text in texts]
        except (OSError, ValueError, TypeError) as error:
            raise LaunchError(f"{option} takes a JSON object, or a file of one: {error}") from None

    def _servers(self, found: Found) -> JsonObject:
        if "--strict-mcp-config" in self.command:
            return dict(self._given_servers)
        upwards = [self.folder, *self.folder.parents]
        repository = next((f for f in upwards if (f / ".git").exists()), self.folder)
        project = self._state.get("projects", {}).get(str(repository), {})
        choices = [project, self._settings]

        shared = {}
        for folder in reversed(upwards) if "project" in self._sources else ():
            for name, entry in read_settings(folder / ".mcp.json").get("mcpServers", {}).items():
                if any(name in c.get("disabledMcpjsonServers", ()) for c in choices):
                    continue
                # Routing a server that the user has not approved would approve it for them.
                if any(_approves(choice, name) for choice in choices):
                    shared[name] = entry
                else:
                    found.direct[name] = "it is not approved yet"
        scopes = {
            "user": self._state.get("mcpServers", {}),
            "project": shared,
            "local": project.get("mcpServers", {}),
        }
        servers = {
            n: e for s, each in scopes.items() if s in self._sources for n, e in each.items()
        }
        for name in project.get("disabledMcpServers", ()):
            servers.pop(name, None)
        return servers | dict(self._given_servers)

    def _add_server(self, found: Found, name: str, entry: JsonObject) -> None:
        found.direct.pop(name, None)
        kind = entry.get("type", "stdio")
        if kind == "stdio":
            env = self._variables | entry.get("env", {})
            command = {"command": entry.get("command"), "args": entry.get("args", [])}
            found.servers[name] = command | {"env": env, "cwd": str(self.folder)}
        elif kind in ("http", "sse", "streamable-http") and "headersHelper" not in entry:
            server = {
                "type": kind,
                "url": entry.get("url", ""),
                "headers": entry.get("headers", {}),
            }
            found.add_remote(name, server, True if "oauth" in entry else None)
        else:
            found.direct[name] = "only the agent can connect to it"

    def _expanded(self, text: str) -> str:
        def value(reference: re.Match[str]) -> str:
            name, default = reference.groups()
            return self._variables.get(name, reference[0] if default is None else default)

        return _VARIABLE.sub(value, text)


def _approves(choice: JsonObject, name: str) -> bool:
    everything = choice.get("enableAllProjectMcpServers")
    return bool(everything or name in choice.get("enabledMcpjsonServers", ()))
