"""`keep`, `drop`, `restore` and `commit`."""

from pathlib import Path

import click

from revise_proxy.cli import options, output, suggestions
from revise_proxy.cli.control import Control
from revise_proxy.cli.progress import progress
from revise_proxy.receipts.wording import Row


def _verdict_command(name: str, summary: str) -> click.Command:
    @click.command(
        name,
        help=f"{summary}\n\n\b\n  revise-proxy {name} e1 e2\n  revise-proxy {name} e3 --path b.py",
    )
    @click.argument(
        "ids", metavar="ID...", nargs=-1, required=True, shell_complete=suggestions.effects
    )
    @click.option(
        "--path", "paths", multiple=True, metavar="PATH", help="Only these of one step's files."
    )
    @options.session
    @options.config
    @options.as_json
    def command(
        ids: tuple[str, ...],
        paths: tuple[str, ...],
        session: str | None,
        config: Path | None,
        as_json: bool,
    ) -> None:
        control = Control.find(config)
        route = f"{control.session_path(session)}/verdicts"
        with progress("Carrying it out"):
            answer = control.request("POST", route, {name: ids, "paths": paths})
        states = {effect["state"] for effect in answer["effects"]}
        if as_json:
            output.show_json(answer)
        else:
            output.show_rows(output.effect_rows(answer["effects"]))
            if "staged" in states and not output.in_chat.get():
                click.echo(
                    "Staged calls are sent when a turn ends, or now with `revise-proxy commit`."
                )
        if states & {"undo_failed", "in_doubt"} or (name == "restore" and "failed" in states):
            raise click.exceptions.Exit(1)

    return command


keep = _verdict_command("keep", "Keep or approve calls. Of one in doubt: it happened.")
drop = _verdict_command("drop", "Discard or undo calls. Of one in doubt: it did not happen.")
restore = _verdict_command("restore", "Bring back calls that were dropped, undone or failed.")


@click.command()
@options.session
@options.config
@options.as_json
def commit(session: str | None, config: Path | None, as_json: bool) -> None:
    """Send the staged calls now, in order.

    \b
      revise-proxy commit
    """
    control = Control.find(config)
    with progress("Sending"):
        answer = control.request("POST", f"{control.session_path(session)}/commit")
    if as_json:
        output.show_json(answer)
    else:
        rows = output.effect_rows(answer["effects"])
        for index, effect in enumerate(answer["effects"]):
            if rows[index].verb == "staged":
                why = answer["refused"].get(effect["id"]) or answer["failure"]
                rows[index] = rows[index]._replace(remark=f"not sent: {why}")
        output.show_rows(rows or [Row("nothing", "is staged")])
    if any(effect["state"] != "applied" for effect in answer["effects"]):
        raise click.exceptions.Exit(1)
