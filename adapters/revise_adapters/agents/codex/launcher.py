"""Launch Codex with `-c` options, which it merges into its config."""

import json
from collections.abc import Sequence
from pathlib import Path

from revise_adapters.agents.codex import app_server, steering
from revise_adapters.agents.codex.settings import (
    BUILT_IN,
    GRACE,
    QUESTIONS,
    CodexSettings,
    depends_on_files_alone,
    settings_files,
)
from revise_adapters.agents.launching import managed_preferences
from revise_proxy.plugin import (
    AcpAdapter,
    CommandLine,
    Found,
    Json,
    JsonObject,
    Launcher,
    StepAside,
    VsCodeSetting,
    Wiring,
    has_option,
    own_command,
    reads_in,
    sparing,
    start_limit,
)

_COMMAND_LINE = CommandLine(
    plain_subcommands=(
        *("a", "apply", "archive", "completion", "debug", "delete", "doctor", "exec-server"),
        *("features", "help", "login", "logout", "mcp", "migrate-nfs-db", "migrate-rollouts"),
        *("plugin", "queue", "sandbox", "unarchive", "update"),
    ),
    plain_options=("-h", "--help", "-V", "--version"),
    switches=(
        *("--dangerously-bypass-approvals-and-sandbox", "--dangerously-bypass-hook-trust"),
        *("--approve-for-me", "--no-alt-screen", "--no-daemon", "--oss", "--search"),
        *("--strict-config", "--worktree", "--yolo"),
    ),
)
_HEADLESS = ("exec", "e", "review")
_WHEN_UNROUTED = "PreModelRequest"  # the hook that stands in for the model route
_EVENTS = ("UserPromptSubmit", "PreToolUse", "PostToolUse", "Stop")
_OPTIONAL = "PermissionRequest"  # It only dates the start of a command. An older Codex lacks it.
_KEY_HEADER = {"x-revise-key": "REVISE_KEY"}  # by its variable, to keep it off the command line


class CodexLauncher(Launcher):
    name = "codex"
    finds_servers = True
    takes_late_tools = True
    no_hooks = "Codex's settings allow no hooks of ours"
    vscode = VsCodeSetting("chatgpt.cliExecutable")
    acp = AcpAdapter("codex-acp", "@agentclientprotocol/codex-acp", "CODEX_PATH")

    def __init__(self, command: Sequence[str]) -> None:
        super().__init__(command)
        self._subcommand = _COMMAND_LINE.subcommand(command)
        if has_option(command, "--remote", "--cloud") or self._subcommand == "cloud":
            raise StepAside("that Codex runs on another machine")
        if self._subcommand in ("agents", "remote-control"):
            raise StepAside("those sessions run in Codex's shared background server")
        if has_option(command, "--ignore-user-config"):
            raise StepAside("Codex cannot tell its settings under --ignore-user-config")
        self.headless = self._subcommand in _HEADLESS
        if self._subcommand == "app-server":
            self.many_folders, self.input_reader = True, steering.message_in
        self.folder = self.folder.joinpath(*self.values_of("-C", "--cd")[-1:])
        hooks = self.command_hooks((*_EVENTS, _WHEN_UNROUTED, _OPTIONAL))
        self._hooks = {f"hooks.{event}": hook for event, hook in hooks.items()}

        given = self.options("-c", "--config", "--enable", "--disable")
        options = [self.command[at] for place, _ in given for at in place]
        here = str(self.folder)
        asked = [self.command[0], *options, *_as_options(self._hooks)]
        questions: JsonObject = {"config/read": {"cwd": here}, "hooks/list": {"cwds": [here]}}
        questions |= QUESTIONS
        answers = self.ask_once(
            lambda: _with_only_our_hooks(app_server.ask(asked, self.env, self.folder, questions)),
            given=(asked, questions, managed_preferences("com.openai.codex")),
            files=settings_files(self.folder),
            lasts=depends_on_files_alone,
        )
        self._settings = CodexSettings(answers, self.env, self.values_of("-p", "--profile"))
        # Codex skips a hook that it was not told to trust. The user's own keep their standing.
        ours = answers["hooks/list"]["ours"]
        self._trusted = {hook["key"]: {"trusted_hash": hook["currentHash"]} for hook in ours}
        listed = {hook["eventName"].lower() for hook in ours}  # Codex spells them `preToolUse`.
        self.hooks = all(event.lower() in listed for event in (*_EVENTS, _WHEN_UNROUTED))

    @classmethod
    def starts_a_conversation(cls, command: Sequence[str]) -> bool:
        return _COMMAND_LINE.starts_a_conversation(command)

    @property
    def read_only_tools(self) -> list[str]:
        return reads_in(Path(__file__).with_name("tools.yaml"))

    def find(self, replaced: bool) -> Found:
        settings = self._settings
        found = Found(network=settings.network, no_routed_servers=settings.why_no_routed_servers())
        if reason := settings.why_no_model_route():
            found.direct_models["default"] = reason
        elif "--oss" not in self.command and (base := settings.base_url()):
            found.models["default"], found.model_headers = settings.routed_for_the_workspace(base)
        for name, entry in self._servers.items():
            if not entry.get("enabled", True):
                continue
            limit = start_limit(entry.get("startup_timeout_ms"), per_second=1000)
            limit |= start_limit(entry.get("startup_timeout_sec"))
            if entry.get("http_headers_helper") or entry.get("environment_id", "local") != "local":
                found.direct[name] = "only the agent can connect to it"
            elif "url" in entry:
                server = {"url": entry["url"], "headers": self._headers(entry)}
                found.add_remote(name, server | limit)
            else:
                passed = [v for v in entry.get("env_vars") or () if isinstance(v, str)]
                found.servers[name] = limit | {
                    "command": entry.get("command"),
                    "args": entry.get("args") or [],
                    "env": {v: self.env[v] for v in passed if v in self.env}
                    | (entry.get("env") or {}),
                    "cwd": str(self.folder / (entry.get("cwd") or ".")),
                }
        return found

    def wire(self, wiring: Wiring) -> None:
        settings = self._hooks | {"hooks.state": self._trusted}
        self.env |= sparing(wiring.url, self._settings.variables)
        provider = self._settings.provider
        if wiring.models:
            del settings[f"hooks.{_WHEN_UNROUTED}"]
        if wiring.models and provider == BUILT_IN:
            # The built-in provider takes no extra header, so the key goes in the path.
            settings["openai_base_url"] = f"{wiring.url}/k/{wiring.model_key}/v1"
        elif wiring.models:
            # Keep the user's provider id, or their earlier sessions could not be resumed.
            ours = {"base_url": f"{wiring.url}/v1", "env_http_headers": _KEY_HEADER}
            settings[f"model_providers.{provider}"] = ours | {"supports_websockets": False}
        for name in wiring.servers:
            settings[f"mcp_servers.{name}"] = self._entry(name, wiring)
        # Codex chooses a turn's tools before it runs any hook, so it has to do the waiting itself.
        if wiring.servers and 0 < self._settings.grace_seconds < wiring.wait_seconds:
            settings[GRACE] = wiring.wait_seconds * 1000
        # The last `-c` option wins, so ours go after the user's.
        at = max((place.stop for place, _ in self.options("-c", "--config")), default=1)
        self.command[at:at] = _as_options(settings)
        if self._subcommand not in (*_HEADLESS, "app-server") and "--no-daemon" not in self.command:
            # With `-c` options Codex uses no shared server anyway, but warns of that.
            self.command.insert(1, "--no-daemon")

    @property
    def _servers(self) -> JsonObject:
        return dict(self._settings.config.get("mcp_servers") or {})

    def _headers(self, entry: JsonObject) -> dict[str, str]:
        by_variable = (entry.get("env_http_headers") or {}).items()
        headers = dict(entry.get("http_headers") or {})
        headers |= {name: self.env[v] for name, v in by_variable if v in self.env}
        if token := self.env.get(entry.get("bearer_token_env_var") or ""):
            headers["Authorization"] = f"Bearer {token}"
        return headers

    def _entry(self, name: str, wiring: Wiring) -> JsonObject:
        # Tables merge, so a server must keep its transport: a stdio one with a URL is an error.
        if "command" not in self._servers.get(name, {}):
            return {"url": wiring.url + wiring.mcp_route(name), "env_http_headers": _KEY_HEADER}
        program, *arguments = [*own_command(), "mcp", name]
        return {"command": program, "args": arguments, "env_vars": ["REVISE_URL", "REVISE_KEY"]}


def _with_only_our_hooks(answers: dict[str, JsonObject]) -> dict[str, JsonObject]:
    """The answers are cached, and a user's own hook may have a secret in its command."""
    ours = [
        hook
        for folder in answers["hooks/list"]["data"]
        for hook in folder["hooks"]
        if hook["source"] == "sessionFlags" and "hook.py" in hook.get("command", "")
    ]
    return answers | {"hooks/list": {"ours": ours}}


def _as_options(settings: JsonObject) -> list[str]:
    pairs = []
    for key, value in settings.items():
        by_member = isinstance(value, dict) and not key.startswith("hooks.")
        members = {f"{key}.{k}": v for k, v in value.items()} if by_member else {key: value}
        pairs += [f"{name}={_toml(member)}" for name, member in members.items()]
    return [word for pair in pairs for word in ("-c", pair)]


def _toml(value: Json) -> str:
    """On one line, which TOML writers do not offer."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{_toml(key)}={_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
