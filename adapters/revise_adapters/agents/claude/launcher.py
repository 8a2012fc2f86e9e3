"""Launch Claude Code with `--settings` and `--mcp-config`, which outrank the user's files."""

import json
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from revise_adapters.agents.claude import background, stream_json
from revise_adapters.agents.claude.settings import ClaudeSettings, with_absolute_rules
from revise_adapters.agents.launching import registered_client
from revise_proxy.plugin import (
    AcpAdapter,
    CommandLine,
    Found,
    JsonObject,
    Launcher,
    LaunchError,
    StepAside,
    VsCodeSetting,
    Wiring,
    has_option,
    layered,
    read_settings,
    reads_in,
    sparing,
    start_limit,
    with_strings,
)

_COMMAND_LINE = CommandLine(
    plain_subcommands=(
        *("accept-program", "attach", "auth", "auto-mode", "config", "daemon", "doctor"),
        *("gateway", "import", "install", "kill", "logs", "mcp", "plugin", "plugins", "purge"),
        *("respawn", "rm", "setup-token", "stop", "ultrareview", "update", "upgrade"),
    ),
    plain_options=("-h", "--help", "-v", "-V", "--version", "--json"),
    switches=(
        "--dangerously-skip-permissions",
        "--allow-dangerously-skip-permissions",
        "--verbose",
    ),
    lists=(
        *("--add-dir", "--allowedTools", "--allowed-tools", "--disallowedTools"),
        *("--disallowed-tools", "--mcp-config", "--tools"),
    ),
)
_EVENTS = ("UserPromptSubmit", "PreToolUse", "PostToolUse", "PostToolUseFailure", "Stop")
_LOGIN_VARIABLES = (
    *("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN"),
    "ANTHROPIC_CUSTOM_HEADERS",
)
_SLASH_COMMAND = Path(__file__).with_name("plugin")  # which adds `/revise`
_SOURCES = ("user", "project", "local")
_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
_UNTRUSTED = "this folder sets its route, and Claude Code does not trust the folder yet"
_NO_LONGER_COVERED = (
    "revise-proxy no longer covers this session. To have it covered again, stop it, and resume it "
    "under revise-proxy run."
)


class ClaudeLauncher(Launcher):
    name = "claude"
    finds_servers = True
    takes_late_tools = True
    vscode = VsCodeSetting("claudeCode.claudeProcessWrapper", passes_the_program=True)
    acp = AcpAdapter(
        "claude-agent-acp", "@agentclientprotocol/claude-agent-acp", "CLAUDE_CODE_EXECUTABLE"
    )

    def __init__(self, command: Sequence[str]) -> None:
        super().__init__(command)
        self._subcommand = _COMMAND_LINE.subcommand(command)
        elsewhere = has_option(command, "--cloud", "--environment", "--desktop")
        if elsewhere or self._subcommand in ("remote-control", "rc"):
            raise StepAside("that session does not run in this command")
        self.headless = has_option(command, "-p", "--print", "--bg", "--background")
        if "stream-json" in self.values_of("--input-format"):
            self.headless, self.input_reader = True, stream_json.message_in
        # A second use of either option would replace ours, so the user's are merged into them.
        folders = map(_folder_of, self.values_of("--settings"))
        self._given_settings = layered(*map(with_absolute_rules, self._take("--settings"), folders))
        self._given_servers = layered(*self._take("--mcp-config", many=True)).get("mcpServers", {})
        self._sources = ",".join(self.values_of("--setting-sources") or _SOURCES).split(",")
        files = [] if has_option(command, "--restricted") else self._sources
        self._settings = ClaudeSettings(command, self.env, files, self._given_settings)
        users = [name for name in files if name == "user"]
        self._without_the_project = ClaudeSettings(command, self.env, users, self._given_settings)
        self._for_servers = self._settings.variables | {"CLAUDE_PROJECT_DIR": str(self.folder)}
        self.no_hooks = self._settings.why_no_hooks() or ""
        self.hooks = not self.no_hooks

    @classmethod
    def starts_a_conversation(cls, command: Sequence[str]) -> bool:
        return _COMMAND_LINE.starts_a_conversation(command)

    @classmethod
    def has_background_sessions(cls, scratch: Path) -> bool:
        return background.is_running(scratch)

    @classmethod
    def retire(cls, scratch: Path) -> bool:
        return background.retire(scratch)

    @property
    def read_only_tools(self) -> list[str]:
        return reads_in(Path(__file__).with_name("tools.yaml"))

    def find(self, replaced: bool) -> Found:
        settings = self._settings
        found = Found(network=settings.network, no_routed_servers=settings.why_no_routed_servers())
        if reason := settings.why_no_model_route(replaced):
            found.direct_models["default"] = reason
        elif not replaced and self._route_awaits_trust():
            found.direct_models["default"] = _UNTRUSTED
        else:
            found.models["default"] = f"{settings.base_url}/v1"
        for name, entry in self._servers(found).items():
            self._add_server(found, name, with_strings(entry, self._expanded))
        return found

    def wire(self, wiring: Wiring) -> None:
        # The daemon of background sessions keeps the environment of whoever first needed it, and
        # gives it to every later session. So our variables go only in the settings.
        for name in wiring.env:
            del self.env[name]
        events = _EVENTS if wiring.models else (*_EVENTS, "PostToolBatch")
        hooks = self.command_hooks(events, process="CLAUDE_PID")
        ours = layered(self._with_hooks(hooks), {"env": self._variables_for(wiring)})
        notice = shlex.join(["echo", json.dumps({"systemMessage": _NO_LONGER_COVERED})])
        at_start = {"SessionStart": [{"hooks": [{"type": "command", "command": notice}]}]}
        files, plain = {"settings.json": ours}, {"settings.json": self._with_hooks(at_start)}
        routed = {
            name: {"type": "http", "url": wiring.keyed_url + wiring.mcp_route(name)}
            for name in wiring.servers
        }
        if servers := self._given_servers | routed:  # Some managed settings refuse the option.
            files["mcp-config.json"] = {"mcpServers": servers}
            plain["mcp-config.json"] = {"mcpServers": self._given_servers}
        background.prepare(wiring.scratch, self._settings.config_folder, plain)
        at = self.command.index("agents") + 1 if self._subcommand == "agents" else 1
        for name, content in files.items():
            (file := wiring.scratch / name).touch(mode=0o600)
            file.write_text(json.dumps(content))
            self.command.insert(at, f"--{file.stem}={file}")
        has_a_box = not self.headless and self._subcommand != "agents"
        if has_a_box and self.hooks and self._settings.allows_plugin_folders:
            self.command.insert(at, f"--plugin-dir={_SLASH_COMMAND}")

    def _route_awaits_trust(self) -> bool:
        """Claude Code takes the project's route only once it has asked, after we have chosen."""
        settings, before = self._settings, self._without_the_project
        if not settings.base_url.lower().startswith(("http://", "https://")):
            return False  # `run` reports that as a mistake.
        is_changed = (settings.base_url, settings.network) != (before.base_url, before.network)
        return is_changed and not self.headless and not settings.trusts_the_folder

    def _variables_for(self, wiring: Wiring) -> dict[str, str]:
        variables = wiring.env | sparing(wiring.url, self._settings.variables)
        if wiring.models:
            variables["ANTHROPIC_BASE_URL"] = wiring.keyed_url
            variables["CLAUDE_CODE_GATEWAY_HINT_HEADERS"] = "1"
        if wiring.models and not self.headless:
            # A session that moves to the background gets the shell's login only at the shell's
            # base URL. The proxy sends it on to that URL, so it goes in the settings with ours.
            own = self._settings.variables
            variables |= {name: own[name] for name in _LOGIN_VARIABLES if name in self.env}
        return variables

    def _with_hooks(self, added: JsonObject) -> JsonObject:
        """The user's `--settings`, with more hooks."""
        hooks = dict(self._given_settings.get("hooks", {}))
        for event, ours in added.items():
            hooks[event] = [*hooks.get(event, ()), *ours]
        return {**self._given_settings, "hooks": hooks}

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
        project = self._settings.state.get("projects", {}).get(str(repository), {})
        choices = [project, self._settings.merged]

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
            "user": self._settings.state.get("mcpServers", {}),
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
        limit = start_limit(self._settings.variables.get("MCP_TIMEOUT"), per_second=1000)
        if kind == "stdio":
            env = self._for_servers | entry.get("env", {})
            command = {"command": entry.get("command"), "args": entry.get("args", [])}
            found.servers[name] = command | limit | {"env": env, "cwd": str(self.folder)}
        elif kind in ("http", "sse", "streamable-http") and "headersHelper" not in entry:
            server = {
                "type": kind,
                "url": entry.get("url", ""),
                "headers": entry.get("headers", {}),
            }
            server |= limit | registered_client(entry.get("oauth"))
            found.add_remote(name, server, True if "oauth" in entry else None)
        else:
            found.direct[name] = "only the agent can connect to it"

    def _expanded(self, text: str) -> str:
        def value(reference: re.Match[str]) -> str:
            name, default = reference.groups()
            return self._for_servers.get(name, reference[0] if default is None else default)

        return _VARIABLE.sub(value, text)


def _folder_of(settings: str) -> Path:
    """Where the paths start in a value of `--settings`: JSON, or a file of it."""
    return Path.cwd() if settings.lstrip().startswith("{") else Path(settings).absolute().parent


def _approves(choice: JsonObject, name: str) -> bool:
    everything = choice.get("enableAllProjectMcpServers")
    return bool(everything or name in choice.get("enabledMcpjsonServers", ()))
