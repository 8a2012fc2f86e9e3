"""`say` and `stop`."""

from pathlib import Path

import click

from revise_proxy.cli import options, output
from revise_proxy.cli.control import Control
from revise_proxy.cli.progress import progress
from revise_proxy.core.values import JsonObject


@click.command()
@click.argument("text", nargs=-1, required=True)
@click.option("--about", multiple=True, metavar="PATH", help="Keep whatever does not touch PATH.")
@click.option("--append", is_flag=True, help="Add to the task, and take nothing back.")
@click.option("--no-wait", is_flag=True, help="Print the receipt at once, before the review.")
@options.session
@options.config
@options.as_json
def say(
    text: tuple[str, ...],
    about: tuple[str, ...],
    append: bool,
    no_wait: bool,
    session: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Correct the agent, and print the receipt.

    \b
      revise-proxy say "not issue 2"
      revise-proxy say "leave b.py alone" --about b.py
      revise-proxy say --append "and update the changelog"
    """
    body = {"text": " ".join(text), "op": "append" if append else "replace", "about": about}
    _revise(body, session, config, as_json, wait=not no_wait)


@click.command()
@options.session
@options.config
@options.as_json
def stop(session: str | None, config: Path | None, as_json: bool) -> None:
    """Stop the agent, and refuse writes until your next message.

    \b
      revise-proxy stop
    """
    _revise({"op": "cancel"}, session, config, as_json)


def _revise(
    body: JsonObject, session: str | None, config: Path | None, as_json: bool, wait: bool = True
) -> None:
    control = Control.find(config)
    if "about" in body:
        body = body | {"about": control.paths(body["about"])}
    revisions = f"{control.session_path(session)}/revisions"
    receipt = control.request("POST", revisions, body)
    if wait:
        with progress("In force. Reviewing the calls that it holds"):
            receipt = control.request("GET", f"{revisions}/{receipt['id']}?wait")
    (output.show_json if as_json else output.show_receipt)(receipt)
