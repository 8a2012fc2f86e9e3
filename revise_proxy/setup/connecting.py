"""`revise-proxy connect`: what an agent needs in order to start `revise-proxy mcp`."""

import os
from contextlib import suppress
from dataclasses import replace

from revise_proxy.config.document import Document
from revise_proxy.config.paths import Home
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.setup.command_line import own_command
from revise_proxy.setup.mcp_config import McpCommand


def mcp_commands(document: Document) -> dict[str, McpCommand]:
    """A command for each server, under the server's name, so that its tools keep their names.

    The config's variables are not expanded, since they need only be set where the agent runs.
    """
    config = str(Home.of(document).config_file)
    # Agents start a server with few variables, and whichever entry comes first starts the proxy.
    variables = [name for name in needed_variables(document) if name != "HOME"]
    env = {name: os.environ[name] for name in ("XDG_STATE_HOME",) if os.environ.get(name)}
    commands = {}
    for name, server in _enabled_servers(document).items():
        words = [*own_command(), "mcp", name, "--config", config]
        entry_name = server.get("entry_name") or name
        commands[entry_name] = McpCommand(words, env, variables, _timeout_of(server))
    return commands


def needed_variables(document: Document) -> dict[str, bool]:
    """Each variable that is in use, and whether it must be set. A disabled server uses none."""
    servers = _enabled_servers(document)
    in_use = replace(document, data=document.data | {"servers": servers, "mcpServers": None})
    passed_on = [name for server in servers.values() for name in _listed(server.get("pass_env"))]
    required = in_use.variables(only_required=True)
    return {name: name in required for name in [*in_use.variables(), *passed_on]}


def _enabled_servers(document: Document) -> dict[str, JsonObject]:
    servers = document.data.get("servers") or document.data.get("mcpServers")
    return {
        name: server
        for name, server in (servers if isinstance(servers, dict) else {}).items()
        if isinstance(server, dict) and not server.get("disabled")
    }


def _listed(names: Json) -> list[str]:
    return [
        name for name in (names if isinstance(names, list) else [names]) if isinstance(name, str)
    ]


def _timeout_of(server: JsonObject) -> float | None:
    """An agent has a limit of its own, which must not end a call that the config allows."""
    from pydantic import TypeAdapter, ValidationError  # slow to import, and `run` needs none

    from revise_proxy.policy.fields import Duration

    with suppress(ValidationError):
        return float(TypeAdapter(Duration).validate_python(server.get("timeout")))
    return None
