import os
import sys
import webbrowser
from pathlib import Path
from urllib.parse import urlencode

import click

from revise_proxy.cli import options
from revise_proxy.cli.control import Control

_EXAMPLES = """\b
Examples:
  revise-proxy console
  revise-proxy console --print   # over SSH, or for another browser
"""


@click.command(epilog=_EXAMPLES)
@click.option("--print", "only_print", is_flag=True, help="Print the address, and open nothing.")
@options.session
@options.config
def console(only_print: bool, session: str | None, config: Path | None) -> None:
    """Watch and correct the turn in your browser.

    The address signs one tab in, and is good for ten minutes.
    """
    control = Control.find(config)
    place = {"session": control.candidates(session)[0]} if session else {}
    # Not the key itself: an address shows in `ps`, and stays in the browser's history.
    place["ticket"] = control.request("POST", "/console/tickets")["ticket"]
    address = f"{control.url}/console/#{urlencode(place)}"
    if only_print:
        click.echo(address)
    elif _has_browser() and webbrowser.open(address):
        click.echo(f"The console is open in your browser, at {control.url}/console/")
    else:
        click.echo("No browser could be started here. Open this address in one:", err=True)
        click.echo(address)


def _has_browser() -> bool:
    """With no display, `webbrowser` would start a text browser, which cannot run the page."""
    settings = ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")
    return sys.platform == "darwin" or any(os.environ.get(name) for name in settings)
