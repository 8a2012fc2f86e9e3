import re
from pathlib import Path
from urllib.parse import urlencode

import click

from revise_proxy.cli import options, output, suggestions
from revise_proxy.cli.control import Control

_HUNK = re.compile(r"@@ -\d+(?:,(\d+))? \+\d+(?:,(\d+))? @@")
_COLOURS = {"+": "green", "-": "red", "@": "cyan"}


@click.command()
@click.argument("effect", metavar="[ID]", required=False, shell_complete=suggestions.effects)
@options.turn("An earlier turn.  [default: the latest]")
@options.session
@options.config
@options.as_json
def diff(
    effect: str | None, turn: int | None, session: str | None, config: Path | None, as_json: bool
) -> None:
    """Show what the turn's steps did to files, or what one step did.

    \b
      revise-proxy diff
      revise-proxy diff e3
      revise-proxy diff --turn 2
    """
    if effect and turn:
        raise click.UsageError("name either a step or a turn")
    control = Control.find(config)
    query = urlencode({key: value for key, value in [("effect", effect), ("turn", turn)] if value})
    answer = control.request("GET", f"{control.session_path(session)}/diff?{query}")
    if as_json:
        output.show_json(answer)
        return
    for each in answer["effects"]:
        output.show_rows(output.effect_rows([each]))
        _show_diff(each["diff"])
    if not answer["effects"]:
        click.echo(answer["problem"] or "No step of this turn has changed a file.")


def _show_diff(text: str) -> None:
    """A removed line can look like a file's heading, so each hunk is counted out."""
    left = 0  # of the hunk's lines, on its two sides together
    for line in text.split("\n")[:-1]:
        heads_a_file = not left and line.startswith(("--- ", "+++ "))
        if left:
            left -= {" ": 2, "+": 1, "-": 1}.get(line[:1], 0)
        elif hunk := _HUNK.match(line):
            left = sum(map(int, hunk.groups("1")))
        colour = None if heads_a_file else _COLOURS.get(line[:1])
        click.echo(output.styled(line.removesuffix("\r"), colour, bold=heads_a_file))
