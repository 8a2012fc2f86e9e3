import time
from pathlib import Path

import click

from revise_proxy.cli import options, output
from revise_proxy.cli.autostart import control_of_the_past


@click.command()
@options.config
@options.as_json
def sessions(config: Path | None, as_json: bool) -> None:
    """List the sessions, newest first, with what waits in each.

    \b
      revise-proxy sessions
    """
    listed = control_of_the_past(config).request("GET", "/sessions?summary&older")
    listed.sort(key=lambda session: session["updated_at"], reverse=True)
    if as_json:
        output.show_json(listed)
        return
    # One with no turn and no rule is only the place where a launch waits for its conversation.
    used = [session for session in listed if session["turn"] or session["version"]]
    ids = [session["id"] for session in listed]
    for line in output.session_lines(used, ids, time.time()):
        click.echo(line)
    if not used:
        click.echo("No agent has had a turn yet.")
