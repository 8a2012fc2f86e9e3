"""Claude Code's settings, layered as it layers them, and what they rule out for the proxy."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from revise_adapters.agents.claude.mcp_config import state_file
from revise_adapters.agents.launching import MANAGED, managed_folder, managed_preferences
from revise_proxy.plugin import JsonObject, Network, has_option, layered, read_settings

MANAGED_FOLDER = managed_folder("claude-code", "ClaudeCode")
VENDOR = "https://api.anthropic.com"

# With any of these set, the model's requests ignore the base URL, or need more than we can give.
_OTHER_ROUTES = (
    *("CLAUDE_CODE_USE_BEDROCK", "CLAUDE_CODE_USE_VERTEX", "CLAUDE_CODE_USE_FOUNDRY"),
    *("CLAUDE_CODE_USE_ANTHROPIC_AWS", "CLAUDE_CODE_USE_ANTHROPIC_GOOGLE_CLOUD"),
    *("CLAUDE_CODE_USE_MANTLE", "CLAUDE_CODE_USE_GATEWAY", "ANTHROPIC_UNIX_SOCKET"),
    *("CLAUDE_CODE_PROVIDER_MANAGED_BY_HOST", "CLAUDE_CODE_ENABLE_PROXY_AUTH_HELPER"),
)
_PROXY_VARIABLES = ("https_proxy", "HTTPS_PROXY", "http_proxy", "HTTP_PROXY")  # the first one wins
_MODES_WITHOUT_HOOKS = {"--bare": "CLAUDE_CODE_SIMPLE", "--safe-mode": "CLAUDE_CODE_SAFE_MODE"}
_FROM_ITS_FOLDER = re.compile(r"^(Read|Edit|Write|MultiEdit|NotebookEdit|Glob|Grep)\(/(?!/)")


class ClaudeSettings:
    """The settings of one command. `given` is what it had under `--settings`."""

    def __init__(
        self,
        command: Sequence[str],
        env: Mapping[str, str],
        sources: Sequence[str],
        given: JsonObject,
    ) -> None:
        self._command = command
        self.config_folder = Path(env.get("CLAUDE_CONFIG_DIR") or Path.home() / ".claude")
        self.state = read_settings(state_file())
        files = {
            "user": self.config_folder / "settings.json",
            "project": Path.cwd() / ".claude" / "settings.json",
            "local": Path.cwd() / ".claude" / "settings.local.json",
        }
        self._from_the_server = read_settings(self.config_folder / "remote-settings.json")
        self._managed = layered(*_managed_on_this_machine(), self._from_the_server)
        own = (read_settings(file) for name, file in files.items() if name in sources)
        self.merged = layered({"env": self.state.get("env", {})}, *own, given, self._managed)
        self.variables = {**env, **{k: str(v) for k, v in self.merged["env"].items()}}

    @property
    def base_url(self) -> str:
        return (self.variables.get("ANTHROPIC_BASE_URL") or VENDOR).rstrip("/")

    @property
    def network(self) -> Network:
        variables = self.variables
        proxy = next(filter(None, map(variables.get, _PROXY_VARIABLES)), None)  # for both schemes
        return replace(
            Network.of(variables),
            http_proxy=proxy,
            https_proxy=proxy,
            verify=variables.get("NODE_TLS_REJECT_UNAUTHORIZED") != "0",
            client_cert=self._path("CLAUDE_CODE_CLIENT_CERT"),
            client_key=self._path("CLAUDE_CODE_CLIENT_KEY"),
            passphrase=variables.get("CLAUDE_CODE_CLIENT_KEY_PASSPHRASE"),
        )

    @property
    def allows_plugin_folders(self) -> bool:
        return not self._managed.get("disableSideloadFlags")

    @property
    def trusts_the_folder(self) -> bool:
        """Whether the user has said yes in Claude Code's dialog, here or further up."""
        answers = self.state.get("projects", {})
        folders = _folders_that_share_trust(Path.cwd())
        return any(answers.get(str(f), {}).get("hasTrustDialogAccepted") for f in folders)

    def why_no_model_route(self, replaced: bool) -> str | None:
        if route := next(filter(self._is_on, _OTHER_ROUTES), None):
            return f"{route} is set"
        if "ANTHROPIC_BASE_URL" in self._managed.get("env", {}):
            return MANAGED
        if self.base_url == VENDOR and not replaced:
            # Claude Code turns these off at any other address.
            if self._from_the_server:
                return "your organisation's server-managed settings need the vendor's address"
            asked = has_option(self._command, "--remote-control", "--rc")
            if asked or self.merged.get("remoteControlAtStartup"):
                return "Remote Control needs the vendor's address"
        return self._why_loopback_is_out_of_reach()

    def why_no_hooks(self) -> str | None:
        for option, variable in _MODES_WITHOUT_HOOKS.items():
            if has_option(self._command, option) or self._is_on(variable):
                return f"{option} turns hooks off"
        if self._managed.get("allowManagedHooksOnly") or self._only_from_plugins("hooks"):
            return "a managed setting allows no hooks of ours"
        if self.merged.get("disableAllHooks"):
            return "disableAllHooks is set"
        return None

    def why_no_routed_servers(self) -> str | None:
        if has_option(self._command, "--safe-mode") or self._is_on("CLAUDE_CODE_SAFE_MODE"):
            return "--safe-mode turns MCP servers off"
        if (MANAGED_FOLDER / "managed-mcp.json").exists():
            return "managed-mcp.json allows no other entries"
        if self._managed.get("disableSideloadFlags") or self._only_from_plugins("mcp"):
            return "a managed setting allows no entries of ours"
        # These go by a server's command or URL. Ours would be blocked, or would evade the list.
        if self.merged.get("allowedMcpServers") is not None or self.merged.get("deniedMcpServers"):
            return "allowedMcpServers or deniedMcpServers must see its own entry"
        return self._why_loopback_is_out_of_reach()

    def _why_loopback_is_out_of_reach(self) -> str | None:
        """The agent's requests to us, keys included, must not go to its forward proxy."""
        managed = self._managed.get("env", {})
        lists = [str(managed[name]) for name in ("no_proxy", "NO_PROXY") if name in managed]
        spared = all(Network(no_proxy=hosts).exempts("http://127.0.0.1") for hosts in lists)
        if self.network.http_proxy and not spared:
            return "the managed NO_PROXY lacks 127.0.0.1"
        return None

    def _only_from_plugins(self, kind: str) -> bool:
        kinds = self._managed.get("strictPluginOnlyCustomization") or ()
        return kinds is True or kind in kinds

    def _is_on(self, variable: str) -> bool:
        return self.variables.get(variable, "").lower() not in ("", "0", "false", "no", "off")

    def _path(self, variable: str) -> str | None:
        value = self.variables.get(variable)
        return str(Path(value).absolute()) if value else None


def with_absolute_rules(settings: JsonObject, folder: Path) -> JsonObject:
    """The settings, fit to move out of `folder`. A rule such as `Read(/secret)` starts there."""
    if "permissions" not in settings:
        return settings
    permissions = dict(settings["permissions"])
    root = re.sub(r"([*?[\]])", r"\\\1", str(folder).rstrip("/"))  # A rule's path is a glob.
    for kind in permissions.keys() & {"allow", "ask", "deny"}:
        permissions[kind] = [
            _FROM_ITS_FOLDER.sub(lambda rule: f"{rule[1]}(/{root}/", each)
            for each in permissions[kind]
        ]
    return {**settings, "permissions": permissions}


def _folders_that_share_trust(folder: Path) -> Iterator[Path]:
    """Up to the top of the repository. A linked worktree also goes by its main checkout."""
    for each in (folder, *folder.parents):
        yield each
        if (git := each / ".git").exists():
            with suppress(OSError, ValueError, IndexError):
                record = each / git.read_text().removeprefix("gitdir:").strip()
                if (record / (record / "gitdir").read_text().strip()).samefile(git):
                    yield record.resolve().parents[2]  # of MAIN/.git/worktrees/NAME
            return


def _managed_on_this_machine() -> list[JsonObject]:
    parts = sorted(MANAGED_FOLDER.glob("managed-settings.d/[!.]*.json"))
    files = map(read_settings, [MANAGED_FOLDER / "managed-settings.json", *parts])
    return [*files, *managed_preferences("com.anthropic.claudecode")]
