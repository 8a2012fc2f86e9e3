import logging
import socket
from pathlib import Path
from typing import TYPE_CHECKING

import click

from revise_proxy.cli import options
from revise_proxy.cli.importing import without_collection

if TYPE_CHECKING:
    from revise_proxy.server.serve import Proxy


@click.command()
@options.config
@click.option(
    "--exit-when-idle",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="End once no client has been connected for this long.",
)
@click.option("--verbose", "-v", is_flag=True, help="Also log what MCP servers write to stderr.")
@click.option("--handover", type=(int, str), hidden=True)  # from `run`: a socket, and a launch
@click.option("--found", is_flag=True, hidden=True)  # The user did not name the config.
def serve(
    config: Path | None,
    exit_when_idle: float | None,
    verbose: bool,
    handover: tuple[int, str] | None,
    found: bool,
) -> None:
    """Run the proxy.

    \b
      revise-proxy serve --config team.yaml
    """
    from revise_proxy.config.load import load_settings
    from revise_proxy.config.paths import find_document
    from revise_proxy.config.trust import adopt

    settings = load_settings(config, found=found)
    if not found:
        adopt(find_document(config))  # or other commands would look for it without its powers

    with without_collection():
        from revise_proxy.cli.running import log_to_stderr, run
        from revise_proxy.journal.store import JournalError
        from revise_proxy.server import serve as server

    as_json = settings.config.telemetry.logs == "json"
    log_to_stderr(logging.DEBUG if verbose else logging.INFO, as_json)
    greet = _log_address if as_json else _greet
    handed = None
    if handover is not None:
        handed = server.Handover(socket.socket(fileno=handover[0]), handover[1])
        handed.listener.set_inheritable(False)  # or an MCP server could keep the port open
    run(
        lambda: server.serve(settings, exit_when_idle, greet, handed),
        server.StartError,
        JournalError,
    )


def _log_address(proxy: "Proxy") -> None:
    logging.getLogger(__name__).info("listening at %s", proxy.url)


def _greet(proxy: "Proxy") -> None:
    settings = proxy.registry.services.settings
    replicas = ", ".join(map(str, proxy.registry.services.pool.replicas))
    lines = [
        f"revise-proxy is listening at {proxy.url}",
        f"  model  {proxy.url}/v1  -> {replicas or 'none configured'}",
        f"  MCP    {proxy.url}/mcp -> {', '.join(settings.servers) or 'none configured'}",
        f"  state  {settings.home.state_dir}",
        "`revise-proxy connect` prints an agent's settings, with its key.",
    ]
    click.echo("\n".join(lines), err=True)
