"""Launch pi with `--extension`, which loads ours for this run only."""

import json
import re
import subprocess
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from revise_adapters.agents.pi.home import agent_folder
from revise_adapters.agents.pi.servers import find_servers
from revise_proxy.plugin import (
    Found,
    JsonObject,
    Launcher,
    LaunchError,
    Network,
    Wiring,
    has_option,
    read_settings,
    reads_in,
    sparing,
)

# The APIs that the proxy relays, and what pi adds to a base URL of each.
_APIS = {"openai-completions": "", "openai-responses": "", "anthropic-messages": "/v1"}
_SUBCOMMANDS = ("auth", "config", "install", "list", "mcp", "remove", "uninstall", "update")
_PLAIN_OPTIONS = ("-h", "--help", "-v", "--version", "--list-models", "--export")
_SECONDS = 60


class PiLauncher(Launcher):
    name = "pi"
    hooks = True
    takes_late_tools = True

    def __init__(self, command: Sequence[str]) -> None:
        super().__init__(command)
        self._home = agent_folder(*self.values_of("--agent-dir")[-1:])
        self._settings = read_settings(self._home / "settings.json")
        self._own_servers: list[str] = []
        self.finds_servers = self._uses_its_own_mcp()
        self.headless = has_option(command, "-p", "--print", "--mode")

    @classmethod
    def starts_a_conversation(cls, command: Sequence[str]) -> bool:
        words = list(command[1:])
        if words[:1] == ["--agent-dir"]:  # the one option that may come before a subcommand
            del words[:2]
        is_a_subcommand = bool(words) and words[0] in _SUBCOMMANDS
        return not (is_a_subcommand or has_option(command, *_PLAIN_OPTIONS))

    @property
    def read_only_tools(self) -> list[str]:
        return reads_in(Path(__file__).with_name("tools.yaml"))

    def find(self, replaced: bool) -> Found:
        found = Found(network=self._network())
        for model in self._endpoints():
            if model["api"] not in _APIS:
                found.direct_models[model["provider"]] = "the proxy does not relay its API"
            elif "{" in model["baseUrl"]:  # a placeholder, which pi fills in for each request
                found.direct_models[model["provider"]] = "it is not reached by a base URL we know"
            else:
                base = model["baseUrl"].rstrip("/") + _APIS[model["api"]]
                found.models[base] = base  # One provider may have several.
        if self.finds_servers:
            find_servers(found, self._home, self.folder, self.env, self._trusts_the_project())
            self._own_servers = list(found.servers)
        return found

    def wire(self, wiring: Wiring) -> None:
        for_extension = {
            "apis": list(_APIS),
            "models": list(wiring.models),
            "routes": {name: wiring.mcp_route(name) for name in wiring.servers},
            "added": [name for name in wiring.servers if name not in self._own_servers],
            "reads": self.read_only_tools,
        }
        self.env |= sparing(wiring.url, self._variables)
        self.env["REVISE_PI"] = json.dumps(for_extension)
        self.command[1:1] = ["--extension", str(Path(__file__).with_name("revise-proxy"))]
        if wiring.servers:
            self.command.insert(1, "--no-mcp")  # The extension starts it again: see mcp.js.

    def _network(self) -> Network:
        network = Network.of(self._variables)
        verify = self.env.get("NODE_TLS_REJECT_UNAUTHORIZED") != "0"
        # With no HTTPS_PROXY, pi's HTTP client uses HTTP_PROXY for both schemes.
        return replace(
            network, https_proxy=network.https_proxy or network.http_proxy, verify=verify
        )

    @property
    def _variables(self) -> dict[str, str]:
        """pi's `httpProxy` setting fills in the variables that the shell has not set."""
        proxy = (self._settings.get("httpProxy") or "").strip()
        return dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY"), proxy) | self.env

    def _endpoints(self) -> list[JsonObject]:
        """The provider, API and base URL of the models that the user can choose."""
        files = [self._home / name for name in ("auth.json", "models.json")]
        files.append(Path.home() / ".config/gcloud/application_default_credentials.json")
        return self.ask_once(self._ask_for_endpoints, self._downloaded_catalogue(), files)

    def _downloaded_catalogue(self) -> str:
        """Without the time of pi's last look for a newer one, which changes every few hours."""
        try:
            text = (self._home / "models-store.json").read_text(errors="replace")
        except OSError:
            return ""
        return re.sub(r'"checkedAt": *\d+', "", text)

    def _ask_for_endpoints(self) -> list[JsonObject]:
        keys = ("provider", "api", "baseUrl")
        distinct = dict.fromkeys(tuple(map(model.get, keys)) for model in self._available_models())
        return [dict(zip(keys, values, strict=True)) for values in distinct]

    def _available_models(self) -> list[JsonObject]:
        """Ask pi, which alone knows its catalogue and the user's logins."""
        from revise_proxy.plugin import parse_object  # late, since the answer is mostly cached

        command = [self.command[0], "--mode", "rpc", "--agent-dir", str(self._home)]
        command += ["--no-session", "--no-extensions", "--no-approve", "--offline"]
        question = b'{"type": "get_available_models"}\n'
        try:
            done = subprocess.run(
                command, input=question, env=self.env, capture_output=True, timeout=_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise LaunchError(f"pi could not list its models: {error}") from None
        for answer in filter(None, map(parse_object, done.stdout.splitlines())):
            if answer.get("command") == "get_available_models" and answer["success"]:
                return list(answer["data"]["models"])
        return []  # With no login yet, pi exits. It must still start, so that the user can log in.

    def _uses_its_own_mcp(self) -> bool:
        """False if the user has turned pi's MCP support off, or has replaced it."""
        extensions = self._settings.get("extensions", ())
        if has_option(self.command, "--no-mcp") or "-builtin:mcp" in extensions:
            return False
        if has_option(self.command, "--no-extensions", "-ne"):
            return "builtin:mcp" in self.values_of("--extension", "-e")
        return "pi-mcp-adapter" not in json.dumps(self._settings.get("packages"))

    def _trusts_the_project(self) -> bool:
        if has_option(self.command, "--no-approve", "-na"):
            return False
        if has_option(self.command, "--approve", "-a"):
            return True
        saved = read_settings(self._home / "trust.json")
        for folder in (self.folder, *self.folder.parents):
            if (decision := saved.get(str(folder))) is not None:
                return decision is True
        return self._settings.get("defaultProjectTrust") == "always"
