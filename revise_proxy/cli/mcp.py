import os
import sys
from pathlib import Path
from urllib.parse import quote

import click

from revise_proxy.cli import options
from revise_proxy.cli.autostart import find_or_start
from revise_proxy.cli.bridge import Bridge, TunnelClient
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import Home


@click.command()
@click.argument("server", required=False)
@click.option(
    "--session",
    metavar="ID",
    envvar="REVISE_SESSION",
    help="Give each agent its own, if several work in one folder.",
)
@options.exit_when_idle
@options.config
def mcp(
    server: str | None, session: str | None, exit_when_idle: float, config: Path | None
) -> None:
    """Serve MCP over stdio, for an agent's config.

    With no SERVER it offers all of them. It starts the proxy if none is running.

    \b
      revise-proxy mcp tracker
    """
    prefix = f"/s/{quote(session, safe='')}" if session else ""
    path = f"{prefix}/mcp/{quote(server or '', safe='')}"
    # `revise-proxy run` sets these. With its key, a call is known to be its agent's.
    launched_at, launch_key = os.environ.get("REVISE_URL"), os.environ.get("REVISE_KEY")

    def connect() -> TunnelClient:
        if launched_at and launch_key and config is None:
            return TunnelClient(launched_at, path, launch_key)
        url = find_or_start(home := Home.find(config), exit_when_idle)
        key = launch_key if url == launched_at else None
        return TunnelClient(url, path, key or client_key(home, "agent"))

    Bridge(connect, sys.stdout.buffer).run(sys.stdin.buffer)
