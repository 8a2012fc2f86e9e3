import sys
from pathlib import Path
from urllib.parse import quote

import click

from revise_proxy.cli import options
from revise_proxy.cli.autostart import find_or_start
from revise_proxy.cli.bridge import Bridge, Tunnel
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import Home


@click.command()
@click.argument("server", required=False)
@click.option(
    "--session",
    metavar="ID",
    envvar="REVISE_SESSION",
    default="default",
    show_default=True,
    help="Give each agent its own, if several work in one folder.",
)
@click.option(
    "--exit-when-idle",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    default=600,
    show_default=True,
    help="If this starts the proxy: how long it stays once no client is connected.",
)
@options.config
def mcp(server: str | None, session: str, exit_when_idle: float, config: Path | None) -> None:
    """Serve MCP over stdio, for an agent's config.

    With no SERVER it offers all of them. It starts the proxy if none is running.
    """
    home = Home.find(config)
    path = f"/s/{quote(session, safe='')}/mcp/{quote(server or '', safe='')}"

    def connect() -> Tunnel:
        return Tunnel(find_or_start(home, exit_when_idle), path, client_key(home, "agent"))

    Bridge(connect, sys.stdout.buffer).run(sys.stdin.buffer)
