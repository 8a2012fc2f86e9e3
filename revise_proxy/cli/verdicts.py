"""`undo`, `keep`, `drop`, `restore` and `commit`."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

from revise_proxy.cli import options, output, suggestions
from revise_proxy.cli.autostart import control_of_the_past
from revise_proxy.cli.control import Control
from revise_proxy.cli.progress import progress
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.receipts import reports
from revise_proxy.receipts.wording import Row

Ids = tuple[str, ...]
Function = TypeVar("Function", bound=Callable[..., None])

_all_held = click.option("--all", "all_held", is_flag=True, help="Every call that is held.")
_dry_run = click.option("--dry-run", "-n", is_flag=True, help="Only show what it would do.")
_force = click.option(
    "--force", is_flag=True, help="Overwrite later changes that conflict. They can be restored."
)


def _names_calls(command: Function) -> Function:
    command = click.option(
        "--path", "paths", multiple=True, metavar="PATH", help="Only these of one step's files."
    )(command)
    return click.argument("ids", metavar="[ID]...", nargs=-1, shell_complete=suggestions.effects)(
        command
    )


@click.command()
@options.turn("The turn.  [default: the last that changed anything]")
@_dry_run
@_force
@options.session
@options.config
@options.as_json
def undo(
    turn: int | None,
    dry_run: bool,
    force: bool,
    session: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Take back a whole turn, and keep your own edits.

    \b
      revise-proxy undo
      revise-proxy undo --turn 2 --dry-run
    """
    _on_turn("undo", {"turn": turn, "dry_run": dry_run, "force": force}, session, config, as_json)


@click.command()
@_names_calls
@_all_held
@options.session
@options.config
@options.as_json
def keep(
    ids: Ids, paths: Ids, all_held: bool, session: str | None, config: Path | None, as_json: bool
) -> None:
    """Keep or approve calls. Of one in doubt: it is in effect.

    \b
      revise-proxy keep e1 e2
      revise-proxy keep e3 --path b.py
      revise-proxy keep --all
    """
    _on_calls(_chosen("keep", ids, paths, all_held), session, config, as_json)


@click.command()
@_names_calls
@_all_held
@_force
@options.session
@options.config
@options.as_json
def drop(
    ids: Ids,
    paths: Ids,
    all_held: bool,
    force: bool,
    session: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Discard or undo calls. Of one in doubt: it is not in effect.

    \b
      revise-proxy drop e1 e2
      revise-proxy drop e3 --path b.py
      revise-proxy drop --all
    """
    _on_calls(_chosen("drop", ids, paths, all_held) | {"force": force}, session, config, as_json)


@click.command()
@_names_calls
@options.turn("All that was taken back of this turn.  [default: the one undone last]")
@_dry_run
@options.session
@options.config
@options.as_json
def restore(
    ids: Ids,
    paths: Ids,
    turn: int | None,
    dry_run: bool,
    session: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Bring back calls that were dropped, undone or failed.

    \b
      revise-proxy restore e1 e2
      revise-proxy restore e3 --path b.py
      revise-proxy restore --turn 2
    """
    if not (ids or paths):
        _on_turn("restore", {"turn": turn, "dry_run": dry_run}, session, config, as_json)
    elif turn or dry_run:
        raise click.UsageError("--turn and --dry-run are for a whole turn, so name no call")
    else:
        _on_calls({"restore": ids, "paths": paths}, session, config, as_json)


@click.command()
@options.session
@options.config
@options.as_json
def commit(session: str | None, config: Path | None, as_json: bool) -> None:
    """Send the staged calls now, in order.

    \b
      revise-proxy commit
    """
    answer = _post(Control.find(config), session, "commit", {})
    if as_json:
        output.show_json(answer)
    elif answer["effects"]:
        output.show_report(reports.of_commit(answer))
    else:
        output.show_rows([Row("nothing", "is staged")])
    if any(effect["state"] != "applied" for effect in answer["effects"]):
        raise click.exceptions.Exit(1)


def _chosen(verdict: str, ids: Ids, paths: Ids, all_held: bool) -> JsonObject:
    if all_held == bool(ids):
        raise click.UsageError("name calls by the ids that `status` shows, or else give --all")
    if all_held:
        return {"all": verdict, "paths": paths}
    return {verdict: ids, "paths": paths}


def _on_calls(body: JsonObject, session: str | None, config: Path | None, as_json: bool) -> None:
    control = Control.find(config)
    body = body | {"paths": control.paths(body["paths"])}
    answer = _post(control, session, "verdicts", body)
    states = {effect["state"] for effect in answer["effects"]}
    if as_json:
        output.show_json(answer)
    elif not states:
        output.show_rows([Row("nothing", "is held")])
    else:
        output.show_report(reports.of_verdict(answer))
        if "staged" in states and not output.in_chat.get():
            click.echo("Staged calls are sent when a turn ends, or now with `revise-proxy commit`.")
    restore_failed = "restore" in body and ("failed" in states or answer["refused"])
    if restore_failed or states & {"undo_failed", "in_doubt"}:
        raise click.exceptions.Exit(1)


def _on_turn(
    route: str, body: JsonObject, session: str | None, config: Path | None, as_json: bool
) -> None:
    report = _post(control_of_the_past(config), session, route, body)
    if as_json:
        output.show_json(report)
    else:
        output.show_summary(reports.of_turn(report))
    if not (report["complete"] or report["dry_run"]):
        raise click.exceptions.Exit(1)


def _post(control: Control, session: str | None, route: str, body: JsonObject) -> Json:
    path = f"{control.session_path(session)}/{route}"
    with progress("Carrying it out"):
        return control.request("POST", path, body)
