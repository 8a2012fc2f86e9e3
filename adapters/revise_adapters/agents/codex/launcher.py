"""Launch Codex with `-c` options, which it merges into its config."""

import json
from collections.abc import Sequence

from revise_adapters.agents.codex import app_server
from revise_adapters.agents.codex.mcp_config import codex_home
from revise_adapters.agents.codex.profile import CodexProfile
from revise_proxy.plugin import (
    Found,
    Json,
    JsonObject,
    Launcher,
    LaunchError,
    Wiring,
    layered,
    own_command,
    read_settings,
)

_EVENTS = ("UserPromptSubmit", "PreToolUse", "PostToolUse", "Stop")
_KEY_HEADER = {"x-revise-key": "REVISE_KEY"}  # by its variable, to keep it off the command line
_BUILT_IN = "openai"


class CodexLauncher(Launcher):
    profile = CodexProfile()
    finds_servers = True

    def __init__(self, command: Sequence[str]) -> None:
        super().__init__(command)
        if self.values_of("--remote") or "--cloud" in self.command:
            raise LaunchError("that Codex would run on another machine; start the proxy there")
        self.folder = self.folder.joinpath(*self.values_of("-C", "--cd")[-1:])
        events = (*_EVENTS, "PreModelRequest") if "--oss" in self.command else _EVENTS
        self._hooks = {f"hooks.{e}": hook for e, hook in self.command_hooks(events).items()}

        given = self.options("-c", "--config", "--enable", "--disable")
        options = [self.command[at] for place, _ in given for at in place]
        here = str(self.folder)
        answers = app_server.ask(
            [self.command[0], *options, *_as_options(self._hooks)],
            self.env,
            self.folder,
            {"config/read": {"cwd": here}, "hooks/list": {"cwds": [here]}, "account/read": {}},
        )
        home = codex_home()
        profiles = (home / f"{name}.config.toml" for name in self.values_of("-p", "--profile"))
        self._config = layered(answers["config/read"]["config"], *map(read_settings, profiles))
        self._provider = self._config.get("model_provider") or _BUILT_IN
        account = answers["account/read"].get("account") or {}
        self._by_subscription = account.get("type") == "chatgpt"
        # Codex skips a hook that it was not told to trust. The user's own keep their standing.
        self._trusted = {
            hook["key"]: {"trusted_hash": hook["currentHash"]}
            for folder in answers["hooks/list"]["data"]
            for hook in folder["hooks"]
            if hook["source"] == "sessionFlags" and "hook.py" in hook.get("command", "")
        }
        self.hooks = len(self._trusted) == len(events)

    def find(self, replaced: bool) -> Found:
        found = Found()
        if base := self._base_url():
            found.models["default"] = base
        for name, entry in self._servers.items():
            if not entry.get("enabled", True):
                continue
            if entry.get("http_headers_helper") or entry.get("environment_id", "local") != "local":
                found.direct[name] = "only the agent can connect to it"
            elif "url" in entry:
                found.add_remote(name, {"url": entry["url"], "headers": self._headers(entry)})
            else:
                passed = [v for v in entry.get("env_vars") or () if isinstance(v, str)]
                found.servers[name] = {
                    "command": entry.get("command"),
                    "args": entry.get("args") or [],
                    "env": {v: self.env[v] for v in passed if v in self.env}
                    | (entry.get("env") or {}),
                    "cwd": str(self.folder / (entry.get("cwd") or ".")),
                }
        return found

    def wire(self, wiring: Wiring) -> None:
        settings = self._hooks | {"hooks.state": self._trusted}
        if wiring.models and self._provider == _BUILT_IN:
            # The built-in provider takes no extra header, so the key goes in the path.
            settings["openai_base_url"] = f"{wiring.url}/k/{wiring.model_key}/v1"
        elif wiring.models:
            # Keep the user's provider id, or their earlier sessions could not be resumed.
            ours = {"base_url": f"{wiring.url}/v1", "env_http_headers": _KEY_HEADER}
            settings[f"model_providers.{self._provider}"] = ours | {"supports_websockets": False}
        for name in wiring.servers:
            settings[f"mcp_servers.{name}"] = self._entry(name, wiring)
        # The last `-c` option wins, so ours go after the user's.
        at = max((place.stop for place, _ in self.options("-c", "--config")), default=1)
        self.command[at:at] = _as_options(settings)

    @property
    def _servers(self) -> JsonObject:
        return dict(self._config.get("mcp_servers") or {})

    def _base_url(self) -> str | None:
        if "--oss" in self.command:
            return None
        usual = "https://api.openai.com/v1"
        if self._by_subscription:
            usual = f"{self._config['chatgpt_base_url'].rstrip('/')}/codex"
        if self._provider == _BUILT_IN:
            return str(self._config.get("openai_base_url") or usual)
        provider = (self._config.get("model_providers") or {}).get(self._provider)
        return None if provider is None else str(provider.get("base_url") or usual)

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
