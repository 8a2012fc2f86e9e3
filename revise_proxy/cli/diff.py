from pathlib import Path
from urllib.parse import quote

import click

from revise_proxy.cli import options, output, suggestions
from revise_proxy.cli.control import Control

_FILE_HEADINGS = ("--- a/", "+++ b/", "--- /dev/null", "+++ /dev/null")
_COLOURS = {"+": "green", "-": "red", "@": "cyan"}


@click.command()
@click.argument("effect", metavar="[ID]", required=False, shell_complete=suggestions.effects)
@options.session
@options.config
@options.as_json
def diff(effect: str | None, session: str | None, config: Path | None, as_json: bool) -> None:
    """Show what the turn's steps did to files, or what one step did.

    \b
      revise-proxy diff
      revise-proxy diff e3
    """
    control = Control.find(config)
    route = f"{control.session_path(session)}/diff" + (f"?effect={quote(effect)}" if effect else "")
    answer = control.request("GET", route)
    if as_json:
        output.show_json(answer)
        return
    for each in answer["effects"]:
        output.show_rows(output.effect_rows([each]))
        for line in each["diff"].split("\n")[:-1]:
            heads_a_file = line.startswith(_FILE_HEADINGS)
            colour = None if heads_a_file else _COLOURS.get(line[:1])
            click.echo(output.styled(line.removesuffix("\r"), colour, bold=heads_a_file))
    if not answer["effects"]:
        click.echo(answer["problem"] or "No step of this turn has changed a file.")
