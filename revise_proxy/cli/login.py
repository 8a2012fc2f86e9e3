"""`login` and `logout`."""

import asyncio
import logging
import threading
import webbrowser
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from revise_proxy.cli import options, output
from revise_proxy.receipts.wording import count

if TYPE_CHECKING:
    from revise_proxy.config.server import ServerConfig
    from revise_proxy.tools.surroundings import Surroundings

_tenant = click.option("--tenant", metavar="NAME", default="", help="On a gateway: whose login.")


@click.command()
@click.argument("server")
@click.option("--print", "only_print", is_flag=True, help="Print the address, and open no browser.")
@_tenant
@options.config
def login(server: str, only_print: bool, tenant: str, config: Path | None) -> None:
    """Log in to a remote MCP server, by OAuth.

    SERVER is a name in revise.yaml or in an agent's MCP config, or else a URL. The login serves
    all your projects, and a proxy that is running. An agent that has started without the
    server's tools may need a restart.

    \b
      revise-proxy login linear
      revise-proxy login linear --print
    """
    from revise_proxy.cli.running import run
    from revise_proxy.setup.logging_in import LoginFailed, log_in
    from revise_proxy.tools.errors import UpstreamError

    remote, surroundings = _find(server, tenant, config)
    person = _AtTheTerminal(opens_browser=not only_print)
    done = run(
        lambda: log_in(server, remote, surroundings, person), LoginFailed, UpstreamError, OSError
    )
    tools = count(done.tools, "tool")
    if done.scopes is None:
        click.echo(f"{server} needs no login. It has {tools}, and `run` will now route it.")
    else:
        scopes = f" ({' '.join(done.scopes)})" if done.scopes else ""
        click.echo(output.printable(f"Logged in to {server}{scopes}. It has {tools}."))


@click.command()
@click.argument("server")
@_tenant
@options.config
def logout(server: str, tenant: str, config: Path | None) -> None:
    """Delete a remote MCP server's tokens, and revoke them.

    \b
      revise-proxy logout linear
    """
    from revise_proxy.cli.running import run
    from revise_proxy.setup.logging_in import LoginFailed, log_out

    remote, surroundings = _find(server, tenant, config)
    revoked = run(lambda: log_out(server, remote, surroundings), LoginFailed, OSError)
    if revoked is None:
        click.echo(f"There was no login to {server}.")
    elif revoked:
        click.echo(f"Logged out of {server}.")
    else:
        click.echo(
            f"Logged out of {server}. It did not revoke the tokens, so remove revise-proxy in "
            "your account's settings there too."
        )


def _find(server: str, tenant: str, config: Path | None) -> tuple["ServerConfig", "Surroundings"]:
    from revise_proxy.cli.running import log_to_stderr
    from revise_proxy.config.load import load_settings
    from revise_proxy.config.logins import Logins
    from revise_proxy.setup.remote_servers import find_remote
    from revise_proxy.tools.surroundings import Surroundings

    settings = load_settings(config)
    remote = find_remote(server, settings, tenant)
    log_to_stderr(logging.ERROR)
    return remote, Surroundings(settings.home.folder, Logins(tenant, settings.home.state_dir))


@dataclass(frozen=True, slots=True)
class _AtTheTerminal:
    """Shows the address, and takes the browser's last one from standard input."""

    opens_browser: bool

    async def visit(self, url: str, come_back: Callable[[str], Awaitable[bool]]) -> None:
        click.echo("Open this address to log in:", err=True)
        click.echo(output.printable(url))
        click.echo(
            "If the browser is on another machine, it will end at a page that does not load. "
            "Paste that page's address here.",
            err=True,
        )
        if self.opens_browser:
            _in_a_thread(lambda: webbrowser.open(url))
        pasted, loop = asyncio.Queue[bytes](), asyncio.get_running_loop()

        def read() -> None:
            # Unbuffered, since Python cannot exit while a thread holds `sys.stdin`'s lock.
            with suppress(OSError, RuntimeError), open(0, "rb", 0, closefd=False) as terminal:
                for line in terminal:
                    loop.call_soon_threadsafe(pasted.put_nowait, line)

        _in_a_thread(read)
        while True:
            address = (await pasted.get()).decode(errors="replace").strip().strip("'\"<>")
            if address and not await come_back(address):
                click.echo("That is not this login's last address. Paste all of it.", err=True)


def _in_a_thread(work: Callable[[], object]) -> None:
    """For what may block for ever. The command ends without waiting for it."""
    threading.Thread(target=work, daemon=True).start()
