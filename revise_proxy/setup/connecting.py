"""`revise-proxy connect`: what an agent needs in order to start `revise-proxy mcp`."""

import os
import sys
from pathlib import Path

from revise_proxy.config.document import Document
from revise_proxy.config.paths import Home
from revise_proxy.setup.mcp_config import McpCommand


def mcp_commands(document: Document) -> dict[str, McpCommand]:
    """A command for each server, under the server's name, so that its tools keep their names.

    The config's variables are not expanded, since they need only be set where the agent runs.
    """
    config = str(Home.of(document).config_file)
    # Agents start a server with few variables, and whichever entry comes first starts the proxy.
    variables = [name for name in document.variables() if name != "HOME"]
    env = {name: os.environ[name] for name in ("XDG_STATE_HOME",) if os.environ.get(name)}
    servers = document.data.get("servers") or document.data.get("mcpServers")
    return {
        name: McpCommand([*own_command(), "mcp", name, "--config", config], env, variables)
        for name, server in (servers if isinstance(servers, dict) else {}).items()
        if isinstance(server, dict) and not server.get("disabled")
    }


def own_command() -> list[str]:
    """The `revise-proxy` command by its full path, since a desktop agent has its own PATH."""
    script = Path(sys.executable).with_name("revise-proxy")
    return [str(script)] if script.exists() else [sys.executable, "-m", "revise_proxy"]
