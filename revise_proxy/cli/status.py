import time
from contextlib import suppress
from pathlib import Path

import click

from revise_proxy.cli import options, output
from revise_proxy.cli.control import Control, path_of
from revise_proxy.core.labels import total
from revise_proxy.core.values import JsonObject
from revise_proxy.receipts.shapes import AttemptView, SessionView
from revise_proxy.receipts.wording import Row, count, title

_WATCH_SECONDS = 0.3
_TOKENS = "{prompt_tokens} tokens in, {cached_tokens} of them cached; {completion_tokens} out"
_UNSETTLED = ("staged", "sending", "in_doubt", "undoing", "undo_failed")


@click.command()
@click.option("--watch", "-w", is_flag=True, help="Show it again at each change, until Ctrl-C.")
@options.session
@options.config
@options.as_json
def status(watch: bool, session: str | None, config: Path | None, as_json: bool) -> None:
    """Show the turn, its reads and its effects.

    \b
      revise-proxy status --watch
      revise-proxy status --json
    """
    control = Control.find(config)
    if not watch:
        _show(control, session, as_json)
        return
    if output.in_chat.get():
        raise click.UsageError("watch from another terminal, or use `revise-proxy console`")
    with suppress(KeyboardInterrupt):
        _watch(config, session, as_json)


def _watch(config: Path | None, session: str | None, as_json: bool) -> None:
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
                _show(control, session, as_json)
        except click.ClickException as error:
            if shown != error.message:
                shown = error.message
                output.show_rows([Row("waiting", error.message)], err=True)
        time.sleep(_WATCH_SECONDS)


def _show(control: Control, session: str | None, as_json: bool) -> None:
    sessions = [control.request("GET", path_of(name)) for name in control.candidates(session)]
    if as_json:
        output.show_json(sessions[0] if len(sessions) == 1 else sessions)
        return
    show_problems(control.request("GET", "/proxy"))
    if not sessions:
        click.echo(f"The proxy is running at {control.url}. No agent has called it yet.")
    for view in sessions:
        _show_session(view)
    shown = {view["id"] for view in sessions}
    for other in control.request("GET", "/sessions?summary"):
        if other["parked"] and other["unsent"] and other["id"] not in shown:
            left = count(other["unsent"], "unsent call")
            click.echo(f"An earlier agent left {left}: revise-proxy status --session {other['id']}")


def show_problems(proxy: JsonObject) -> None:
    parts = [*proxy["replicas"], *proxy["servers"]]
    rows = [Row("down", part["problem"]) for part in parts if part["problem"]]
    if proxy["config_problem"]:
        rows.append(Row("warning", proxy["config_problem"]))
    if proxy["workspace_problem"]:
        rows.append(Row("warning", f"files are not versioned: {proxy['workspace_problem']}"))
    if rows:
        output.heading("Proxy")
        output.show_rows(rows)


def _show_session(view: SessionView) -> None:
    turn = view["turn"]
    state = "open" if view["turn_open"] else "closed"
    output.heading(f"Session {view['id']}: " + (f"turn {turn}, {state}" if turn else "no turn yet"))
    attempts = [attempt for attempt in view["attempts"] if attempt["turn"] == turn]
    rows = [Row("forbidden", rule) for rule in view["forbidden"]]
    if view["stopped"]:
        rows.append(Row("stopped", "writes are refused until your next message"))
    # The revisions of this turn are those that its first attempt had not seen.
    first_version = min((attempt["version"] for attempt in attempts), default=0)
    rows += [
        Row("revised", title(r)) for r in view["revisions"][first_version:] if r["op"] != "control"
    ]
    rows += _work(attempts)
    effects = [
        e for e in view["effects"] if e["turn"] == turn or e["held_for"] or e["state"] in _UNSETTLED
    ]
    output.show_rows(rows + output.effect_rows(effects))


def _work(attempts: list[AttemptView]) -> list[Row]:
    rows = []
    if requests := [attempt for attempt in attempts if attempt["kind"] in ("model", "review")]:
        usages = [attempt["usage"] for attempt in requests if attempt["usage"]]
        running = ", generating now" if any(a["state"] == "running" for a in requests) else ""
        tokens = _TOKENS.format(**total(usages)) if usages else ""
        rows.append(Row("model", count(len(requests), "request") + running, tokens))
    reads = (attempt["reads"] for attempt in attempts if attempt["kind"] == "read")
    if paths := list(dict.fromkeys(path for each in reads for path in each)):
        more = f"and {len(paths) - 8} more" if len(paths) > 8 else ""
        rows.append(Row("read", ", ".join(paths[:8]), more))
    return rows
