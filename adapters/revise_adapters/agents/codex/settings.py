"""Codex's settings, as its app server reports them, and what they rule out for the proxy."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import urlsplit

from revise_adapters.agents.codex.home import codex_home
from revise_adapters.agents.launching import MANAGED
from revise_proxy.plugin import JsonObject, LaunchError, Network, layered, read_settings

BUILT_IN = "openai"
GRACE = "mcp_optional_startup_grace_ms"
QUESTIONS: dict[str, JsonObject] = {"account/read": {}, "configRequirements/read": {}}
REQUIREMENTS_FILE = Path("/etc/codex/requirements.toml")

_PERSONAL_PLANS = ("free", "go", "plus", "pro", "prolite", "promax")
_ROUTING_HEADER = "x-openai-account-routing-override"


class CodexSettings:
    """The app server's answers to `config/read` and `QUESTIONS`, with the chosen profiles."""

    def __init__(
        self, answers: dict[str, JsonObject], env: Mapping[str, str], profiles: Sequence[str]
    ) -> None:
        files = (codex_home() / f"{name}.config.toml" for name in profiles)
        self.config: JsonObject = layered(
            answers["config/read"]["config"], *map(read_settings, files)
        )
        self.provider: str = self.config.get("model_provider") or BUILT_IN
        self._account = answers["account/read"]
        self._required = answers["configRequirements/read"].get("requirements") or {}
        # Only these layers outrank a `-c` option.
        self._managed_keys = [
            key
            for key, origin in answers["config/read"].get("origins", {}).items()
            if origin["name"]["type"].startswith("legacyManaged")
        ]
        self._from_its_file = _variables_in(codex_home() / ".env")
        self.variables = {**env, **self._from_its_file}

    @property
    def network(self) -> Network:
        return Network.of(self.variables, "CODEX_CA_CERTIFICATE")

    @property
    def grace_seconds(self) -> float:
        """How long a first turn waits for MCP servers that are starting. Zero is without limit."""
        milliseconds = self.config.get(GRACE)
        return 1 if milliseconds is None else float(milliseconds) / 1000

    def base_url(self) -> str | None:
        usual = "https://api.openai.com/v1"
        if (self._account.get("account") or {}).get("type") == "chatgpt":
            usual = f"{self.config['chatgpt_base_url'].rstrip('/')}/codex"
        if self.provider == BUILT_IN:
            return str(self.config.get("openai_base_url") or usual)
        provider = (self.config.get("model_providers") or {}).get(self.provider)
        return None if provider is None else str(provider.get("base_url") or usual)

    def routed_for_the_workspace(self, base_url: str) -> tuple[str, dict[str, str]]:
        """The URL and the headers that Codex would use. A ChatGPT workspace may have a region."""
        routing, url = self._account.get("workspaceRouting"), urlsplit(base_url)
        if not routing:
            return base_url, {}
        backend = urlsplit(routing["backendOrigin"])
        if url.netloc not in (urlsplit(self.config["chatgpt_base_url"]).netloc, backend.netloc):
            return base_url, {}
        region = routing["accountRoutingOverride"]
        headers = {} if region == "NO_CONSTRAINT" else {_ROUTING_HEADER: region}
        return url._replace(scheme=backend.scheme, netloc=backend.netloc).geturl(), headers

    def why_no_model_route(self) -> str | None:
        key = f"model_providers.{self.provider}.base_url"
        if self.provider == BUILT_IN:
            key = "openai_base_url"
        if key in self._managed_keys or self.provider in (
            self._required.get("modelProviders") or {}
        ):
            return MANAGED
        return self._why_loopback_is_out_of_reach()

    def why_no_routed_servers(self) -> str | None:
        if any(key.startswith("mcp_servers.") for key in self._managed_keys):
            return MANAGED
        # That list goes by a server's command or URL, so Codex would turn our entries off.
        if "mcp_servers" in read_settings(REQUIREMENTS_FILE):
            return "requirements.toml must see its own entry"
        return self._why_loopback_is_out_of_reach()

    def _why_loopback_is_out_of_reach(self) -> str | None:
        """The file outranks the environment, so we cannot add to a list that is in it."""
        lists = [hosts for name, hosts in self._from_its_file.items() if name.lower() == "no_proxy"]
        spared = all(Network(no_proxy=hosts).exempts("http://127.0.0.1") for hosts in lists)
        if self.network.http_proxy and not spared:
            return f"NO_PROXY in {codex_home() / '.env'} lacks 127.0.0.1"
        return None


def settings_files(folder: Path) -> list[Path]:
    """The files that can change the app server's answers. A `.git` is where a project begins."""
    own = ("config.toml", "auth.json", ".env", "environments.toml")
    managed = ("config.toml", "managed_config.toml", "requirements.toml")
    upwards = dict.fromkeys(
        f for start in (folder, folder.resolve()) for f in (start, *start.parents)
    )
    return [
        *(codex_home() / name for name in own),
        *(REQUIREMENTS_FILE.with_name(name) for name in managed),
        *(each / name for each in upwards for name in (".codex/config.toml", ".git")),
    ]


def depends_on_files_alone(answers: dict[str, JsonObject]) -> bool:
    """Not with a login in a keyring, nor with an organisation's, which has settings online."""
    store = answers["config/read"]["config"].get("cli_auth_credentials_store") or "file"
    account = answers["account/read"].get("account") or {"type": "apiKey"}
    is_personal = account["type"] == "apiKey" or account.get("planType") in _PERSONAL_PLANS
    has_requirements = answers["configRequirements/read"].get("requirements")
    return store == "file" and is_personal and not has_requirements


def _variables_in(file: Path) -> dict[str, str]:
    """Codex loads this file at its start, but for the variables that would configure itself."""
    if not file.is_file():
        return {}
    from dotenv import dotenv_values  # late, since few users have the file

    try:
        pairs = dotenv_values(file, encoding="utf-8-sig").items()
    except (OSError, ValueError) as error:
        raise LaunchError(f"{file} cannot be read ({error}); mend it, then run again") from None
    return {name: value for name, value in pairs if value and not name.startswith("CODEX_")}
