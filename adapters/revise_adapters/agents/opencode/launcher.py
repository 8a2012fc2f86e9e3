"""Launch OpenCode with `OPENCODE_CONFIG_CONTENT`, which it lays over its config files.

We read those files ourselves, because `opencode debug config` masks the servers' secrets.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import json5

from revise_adapters.agents.launching import (
    MANAGED,
    managed_folder,
    managed_preferences,
    registered_client,
)
from revise_adapters.agents.opencode.mcp_config import FILE_NAMES, config_folder
from revise_adapters.agents.opencode.shell import lasting_shell
from revise_proxy.plugin import (
    AcpSubcommand,
    CommandLine,
    Found,
    Json,
    JsonObject,
    Launcher,
    LaunchError,
    Network,
    StepAside,
    Wiring,
    has_option,
    layered,
    read_settings,
    reads_in,
    start_limit,
    with_strings,
)

MANAGED_FOLDER = managed_folder("opencode", "opencode")

_COMMAND_LINE = CommandLine(
    plain_subcommands=(
        *("agent", "auth", "completion", "db", "debug", "export", "import", "mcp", "models"),
        *("plug", "plugin", "providers", "session", "stats", "uninstall", "upgrade"),
    ),
    plain_options=("-h", "--help", "-v", "--version", "--get-yargs-completions"),
    switches=("--auto", "-c", "--continue", "--fork", "--mdns", "--print-logs", "--pure"),
)
_SERVES = ("acp", "serve", "web")
_CONVERSES = (*_SERVES, "github", "pr", "run")  # Any other first word is a project's folder.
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
    name = "opencode"
    finds_servers = True
    takes_late_tools = True
    no_hooks = "--pure turns plugins off"
    acp = AcpSubcommand(("acp",))

    def __init__(self, command: Sequence[str]) -> None:
        super().__init__(command)
        subcommand = _COMMAND_LINE.subcommand(command)
        if subcommand == "attach" or has_option(command, "--attach"):
            raise StepAside("that attaches to a server, which is covered only if `run` started it")
        self.headless = subcommand == "run"
        self.many_folders = subcommand in _SERVES
        named = [subcommand] if subcommand and subcommand not in _CONVERSES else []
        self.folder = self.folder.joinpath(*named, *self.values_of("--dir")[-1:]).resolve()
        try:
            self._content = dict(json5.loads(self.env.get(_CONTENT) or "{}"))
        except (ValueError, TypeError) as error:
            raise LaunchError(f"{_CONTENT} is not a JSON object: {error}") from None
        layers = [self._filled(read_settings(file), file.parent) for file in self._files()]
        managed = [read_settings(MANAGED_FOLDER / name) for name in FILE_NAMES]
        self._managed = layered(*managed, *managed_preferences("ai.opencode.managed"))
        layers += [
            self._filled(self._content, self.folder),
            self._filled(self._managed, MANAGED_FOLDER),
        ]
        self._config = layered(*layers)
        self.hooks = not (
            has_option(command, "--pure") or self.env.get("OPENCODE_PURE") in ("1", "true")
        )

    @classmethod
    def starts_a_conversation(cls, command: Sequence[str]) -> bool:
        return _COMMAND_LINE.starts_a_conversation(command)

    @property
    def read_only_tools(self) -> list[str]:
        return reads_in(Path(__file__).with_name("tools.yaml"))

    def find(self, replaced: bool) -> Found:
        verify = self.env.get("NODE_TLS_REJECT_UNAUTHORIZED") != "0"
        found = Found(network=replace(Network.of(self.env), verify=verify))
        data = Path(self.env.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
        logins = read_settings(data / "opencode" / "auth.json")
        configured = self._config.get("provider", {})
        by_key = [name for name in _WELL_KNOWN if f"{name.upper()}_API_KEY" in self.env]
        chosen = [*self.values_of("-m", "--model"), self._config.get("model", "")]
        named = [model.partition("/")[0] for model in chosen if "/" in model]
        for name in dict.fromkeys([*configured, *logins, *by_key, *named]):
            if logins.get(name, {}).get("type") == "oauth":
                found.direct_models[name] = "a subscription ignores the base URL"
            elif "baseURL" in self._managed.get("provider", {}).get(name, {}).get("options", {}):
                found.direct_models[name] = MANAGED
            elif self.many_folders and not self.hooks:
                found.direct_models[name] = "only our plugin can tell each folder's base URL"
            elif base := self._base_url(name):
                found.models[name] = base
            else:
                found.direct_models[name] = "it is not reached by a base URL we know"
        for name, entry in self._config.get("mcp", {}).items():
            if not entry.get("enabled", True):
                continue
            limit = start_limit(entry.get("timeout"), per_second=1000)
            if name in self._managed.get("mcp", {}):
                found.direct[name] = MANAGED
            elif entry.get("type") == "local":
                program, *arguments = entry.get("command") or [None]
                env, cwd = self.env | entry.get("environment", {}), entry.get("cwd", ".")
                server = {"command": program, "args": arguments, "env": env}
                found.servers[name] = server | limit | {"cwd": str(self.folder / cwd)}
            elif entry.get("type") == "remote":
                server = {"url": entry.get("url", ""), "headers": entry.get("headers", {})}
                server |= {"type": "sse"} if server["url"].endswith("/sse") else {}
                server |= limit | registered_client(entry.get("oauth"))
                found.add_remote(
                    name, server, entry["oauth"] is not False if "oauth" in entry else None
                )
        return found

    def wire(self, wiring: Wiring) -> None:
        base = f"{wiring.keyed_url}/v1"
        routes = {
            name: {"options": {"baseURL": base, "headers": {"x-revise-provider": name}}}
            for name in wiring.models
        }
        remote = {"type": "remote", "oauth": False}
        plugin = Path(__file__).with_name("plugin.js").as_uri()
        ours = {
            # Another folder may give a provider another address. The plugin sees each folder's.
            "provider": {} if self.many_folders else routes,
            "mcp": {
                name: remote | {"url": wiring.keyed_url + wiring.mcp_route(name)}
                for name in wiring.servers
            },
            "plugin": [*self._content.get("plugin", ()), plugin],
            "shell": str(lasting_shell(self._config.get("shell"), self.env, wiring.scratch)),
        }
        self.env[_CONTENT] = json.dumps(layered(self._content, ours))
        for_plugin: JsonObject = {"reads": self.read_only_tools, "providers": list(wiring.models)}
        if self.many_folders:
            own = self._config.get("provider", {})
            for_plugin["byFolder"] = {
                name: [_address(own.get(name, {})), routes[name]] for name in routes
            }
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


def _address(provider: JsonObject) -> list[Json]:
    """The settings that say where a provider's requests go. `plugin.js` reads the same ones."""
    return [provider.get("npm"), provider.get("api"), provider.get("options", {}).get("baseURL")]
