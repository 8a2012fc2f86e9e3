"""What `run` says at the end, if its agent has left calls unsent."""

import click

from revise_proxy.cli import output
from revise_proxy.receipts.shapes import EffectView
from revise_proxy.receipts.wording import count


def show_unsent(unsent: dict[str, list[EffectView]]) -> None:
    for session, effects in unsent.items():
        heading = f"The agent left {count(len(effects), 'call')} unsent or in doubt."
        click.echo(output.styled(heading, bold=True), err=True)
        output.show_rows(
            (row._replace(command="") for row in output.effect_rows(effects)), err=True
        )
        ids, chosen = " ".join(effect["id"] for effect in effects), f"--session {session}"
        click.echo(
            f"To send: revise-proxy keep {ids} {chosen} && revise-proxy commit {chosen}\n"
            f"To discard: revise-proxy drop {ids} {chosen}",
            err=True,
        )
