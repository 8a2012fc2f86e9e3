"""Launch OpenCode with `OPENCODE_CONFIG_CONTENT`, which it lays over its config files.

We read those files ourselves, because `opencode debug config` masks the servers' secrets.
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import json5

from revise_adapters.agents.opencode.mcp_config import FILE_NAMES, config_folder
from revise_adapters.agents.opencode.profile import OpenCodeProfile
from revise_proxy.plugin import (
    Found,
    Json,
    JsonObject,
    Launcher,
    LaunchError,
    Wiring,
    layered,
    read_settings,
    with_strings,
)

_CONTENT = "OPENCODE_CONFIG_CONTENT"
_REFERENCE = re.compile(r"\{(env|file):([^}]+)\}")
# The SDKs whose APIs the proxy relays.
_RELAYED = (
    *("@ai-sdk/openai-compatible", "@ai-sdk/openai", "@ai-sdk/anthropic"),
    "@openrouter/ai-sdk-provider",
)
_WELL_KNOWN = {
    "anthropic": "https://api.anthropic.com/v1",
    "openai": "https://api.openai.com/v1",
    "openrouter": "https://openrouter.ai/api/v1",
}


class OpenCodeLauncher(Launcher):
    profile = OpenCodeProfile()
    finds_servers = True

    def __init__(self, command: Sequence[str]) -> None:
        super().__init__(command)
        if self.command[1:2] == ["attach"] or self.values_of("--attach"):
            raise LaunchError("that attaches to a server; start the server with `revise-proxy run`")
        named = [word for word in self.command[1:2] if word.startswith((".", "/"))]
        self.folder = self.folder.joinpath(*named, *self.values_of("--dir")[-1:]).resolve()
        try:
            self._content = dict(json5.loads(self.env.get(_CONTENT) or "{}"))
        except (ValueError, TypeError) as error:
            raise LaunchError(f"{_CONTENT} is not a JSON object: {error}") from None
        layers = [self._filled(read_settings(file), file.parent) for file in self._files()]
        self._config = layered(*layers, self._filled(self._content, self.folder))
        self.hooks = "--pure" not in self.command

    def find(self, replaced: bool) -> Found:
        found = Found()
        data = Path(self.env.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
        logins = read_settings(data / "opencode" / "auth.json")
        configured = self._config.get("provider", {})
        for name in {**configured, **_WELL_KNOWN}:
            in_use = name in configured or name in logins or f"{name.upper()}_API_KEY" in self.env
            # A subscription's plugin sends requests where it likes, whatever the base URL.
            subscribed = logins.get(name, {}).get("type") == "oauth"
            if in_use and not subscribed and (base := self._base_url(name)):
                found.models[name] = base
        for name, entry in self._config.get("mcp", {}).items():
            if not entry.get("enabled", True):
                continue
            if entry.get("type") == "local":
                program, *arguments = entry.get("command") or [None]
                env, cwd = self.env | entry.get("environment", {}), entry.get("cwd", ".")
                server = {"command": program, "args": arguments, "env": env}
                found.servers[name] = server | {"cwd": str(self.folder / cwd)}
            elif entry.get("type") == "remote":
                server = {"url": entry.get("url", ""), "headers": entry.get("headers", {})}
                server |= {"type": "sse"} if server["url"].endswith("/sse") else {}
                found.add_remote(
                    name, server, entry["oauth"] is not False if "oauth" in entry else None
                )
        return found

    def wire(self, wiring: Wiring) -> None:
        base = f"{wiring.keyed_url}/v1"
        remote = {"type": "remote", "oauth": False}
        plugin = Path(__file__).with_name("plugin.js").as_uri()
        ours = {
            "provider": {
                name: {"options": {"baseURL": base, "headers": {"x-revise-provider": name}}}
                for name in wiring.models
            },
            "mcp": {
                name: remote | {"url": wiring.keyed_url + wiring.mcp_route(name)}
                for name in wiring.servers
            },
            "plugin": [*self._content.get("plugin", ()), plugin],
        }
        self.env[_CONTENT] = json.dumps(layered(self._content, ours))
        for_plugin = {"reads": self.read_only_tools, "providers": list(wiring.models)}
        self.env["REVISE_PLUGIN"] = json.dumps(for_plugin)

    def _base_url(self, name: str) -> str | None:
        provider: JsonObject = self._config.get("provider", {}).get(name, {})
        # With no `npm`, it may be one of the built-in providers whose APIs are their own.
        if provider.get("npm") not in _RELAYED and (name not in _WELL_KNOWN or "npm" in provider):
            return None
        base = provider.get("options", {}).get("baseURL") or provider.get("api")
        return base or self.env.get(f"{name.upper()}_BASE_URL") or _WELL_KNOWN.get(name)

    def _files(self) -> list[Path]:
        """The config files. A later one overrides an earlier one."""
        files = [config_folder() / name for name in ("config.json", *FILE_NAMES)]
        if named := self.env.get("OPENCODE_CONFIG"):
            files.append(Path(named))
        upwards = []
        if not self.env.get("OPENCODE_DISABLE_PROJECT_CONFIG"):
            for folder in (self.folder, *self.folder.parents):
                upwards.append(folder)
                if (folder / ".git").exists():
                    break
        folders = [*reversed(upwards), *(f / ".opencode" for f in (*upwards, Path.home()))]
        if extra := self.env.get("OPENCODE_CONFIG_DIR"):
            folders.append(Path(extra))
        return files + [folder / name for folder in folders for name in FILE_NAMES]

    def _filled(self, value: Json, folder: Path) -> Json:
        def fill(reference: re.Match[str]) -> str:
            if reference[1] == "env":
                return self.env.get(reference[2], "")
            try:
                return (folder / Path(reference[2]).expanduser()).read_text().strip()
            except (OSError, ValueError) as error:
                raise LaunchError(f"OpenCode's config refers to {reference[0]}: {error}") from None

        return with_strings(value, lambda text: _REFERENCE.sub(fill, text))
