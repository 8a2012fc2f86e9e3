import time
from contextlib import suppress
from pathlib import Path

import click

from revise_proxy.cli import options, output
from revise_proxy.cli.control import Control, path_of
from revise_proxy.cli.coverage import coverage_rows
from revise_proxy.core.values import JsonObject
from revise_proxy.receipts import overview
from revise_proxy.receipts.wording import Row, count

_WATCH_SECONDS = 0.3


@click.command()
@click.option("--watch", "-w", is_flag=True, help="Show it again at each change, until Ctrl-C.")
@options.turn("An earlier turn.  [default: the latest]")
@options.session
@options.config
@options.as_json
def status(
    watch: bool, turn: int | None, session: str | None, config: Path | None, as_json: bool
) -> None:
    """Show the turn, its reads and its effects.

    \b
      revise-proxy status --watch
      revise-proxy status --turn 2 --json
    """
    control = Control.find(config)
    if not watch:
        _show(control, session, turn, as_json)
        return
    if output.in_chat.get():
        raise click.UsageError("watch from another terminal, or use `revise-proxy console`")
    with suppress(KeyboardInterrupt):
        _watch(config, session, turn, as_json)


def _watch(config: Path | None, session: str | None, turn: int | None, as_json: bool) -> None:
    """By asking, since a replica's health and a new session are in no session's events."""
    shown: object = None
    while True:
        try:
            control = Control.find(config)
            now = [control.request("GET", route) for route in ("/sessions?summary", "/proxy")]
            if now != shown:
                shown = now
                if not as_json:
                    click.clear()
                _show(control, session, turn, as_json)
        except click.ClickException as error:
            if shown != error.message:
                shown = error.message
                output.show_rows([Row("waiting", error.message)], err=True)
        time.sleep(_WATCH_SECONDS)


def _show(control: Control, session: str | None, turn: int | None, as_json: bool) -> None:
    if turn is None:
        routes = [path_of(name) for name in control.candidates(session)]
    else:
        routes = [f"{control.session_path(session)}?turn={turn}"]
    sessions = [control.request("GET", route) for route in routes]
    if as_json:
        output.show_json(sessions[0] if len(sessions) == 1 else sessions)
        return
    show_problems(control.request("GET", "/proxy"))
    if not sessions:
        click.echo(f"The proxy is running at {control.url}. No agent has called it yet.")
    for view in sessions:
        report = overview.of_turn(view, turn)
        output.heading(f"Session {view['id']}: {report.title[0].lower()}{report.title[1:]}")
        output.show_rows([*coverage_rows(view["coverage"]), *report.rows])
    shown = {view["id"] for view in sessions}
    for other in control.request("GET", "/sessions?summary"):
        if other["parked"] and other["unsent"] and other["id"] not in shown:
            left = count(other["unsent"], "unsent call")
            click.echo(f"An earlier agent left {left}: revise-proxy status --session {other['id']}")


def show_problems(proxy: JsonObject) -> None:
    parts = [*proxy["replicas"], *proxy["servers"]]
    troubled = (part for part in parts if part["problem"])
    rows = [Row("login" if p.get("needs_login") else "down", p["problem"]) for p in troubled]
    problems = proxy["config_problem"], proxy.get("state_problem")
    rows += (Row("warning", problem) for problem in problems if problem)
    if proxy["workspace_problem"]:
        rows.append(Row("warning", f"files are not versioned: {proxy['workspace_problem']}"))
    if rows:
        output.heading("Proxy")
        output.show_rows(rows)
