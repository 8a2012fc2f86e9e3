from collections.abc import Callable
from pathlib import Path

import click
from click.decorators import FC

from revise_proxy.cli import suggestions

config = click.option(
    "--config",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    envvar="REVISE_CONFIG",
    help="The config file.  [default: revise.yaml, if present]",
)
session = click.option(
    "--session",
    metavar="ID",
    envvar="REVISE_SESSION",
    shell_complete=suggestions.sessions,
    help="The session.  [default: the only active one]",
)
exit_when_idle = click.option(
    "--exit-when-idle",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    default=600,
    show_default=True,
    help="If this starts the proxy: how long it stays once no client is connected.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def turn(meaning: str) -> Callable[[FC], FC]:
    return click.option("--turn", type=click.IntRange(min=1), metavar="N", help=meaning)
