import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from revise_proxy.cli import BadUsage, options, output
from revise_proxy.cli.foreground import exit_as, run_in_foreground
from revise_proxy.cli.progress import progress
from revise_proxy.cli.registration import Registration
from revise_proxy.receipts.shapes import EffectView
from revise_proxy.receipts.wording import count


@click.command(context_settings={"allow_interspersed_args": False})
@click.argument("command", metavar="-- AGENT [ARGS]...", nargs=-1, required=True)
@click.option(
    "--agent", metavar="NAME", help="Which agent it is.  [default: by the command's name]"
)
@options.exit_when_idle
@options.config
def run(
    command: tuple[str, ...], agent: str | None, exit_when_idle: float, config: Path | None
) -> None:
    """Run an agent through the proxy, so that what you type mid-turn takes effect at once.

    It needs no config, and changes none of the agent's files.

    \b
      revise-proxy run -- claude
      revise-proxy run -- codex resume --last
      revise-proxy run -- opencode
    """
    from revise_proxy.config.load import load_settings
    from revise_proxy.setup.prepared_launch import PreparedLaunch, launcher_for

    if shutil.which(command[0]) is None:
        raise BadUsage(f"there is no program `{command[0]}`; install it, or give its path")
    settings = load_settings(config)
    with _settings_of(command[0]):
        launch = PreparedLaunch.make(launcher_for(command, agent), settings)

    with progress("Starting the proxy"):
        registration = Registration(settings.home, launch.id, launch.spec, exit_when_idle)
    with TemporaryDirectory(prefix="launch-", dir=settings.home.state_dir) as scratch:
        with _settings_of(command[0]):
            launch.wire(registration.url, Path(scratch))
        click.echo(output.styled(launch.summary(), dim=True), err=True)
        try:
            status = run_in_foreground(launch.launcher.command, launch.launcher.env)
        except OSError as error:
            raise click.ClickException(f"`{command[0]}` did not start: {error.strerror}") from None
    if unsent := registration.end():
        _show_unsent(unsent)
    exit_as(status or int(bool(unsent)))


@contextmanager
def _settings_of(agent: str) -> Iterator[None]:
    """An agent's settings have no schema here, so a wrong shape shows only when they are used."""
    from revise_proxy.setup.launcher import LaunchError

    try:
        yield
    except LaunchError as error:
        raise BadUsage(str(error)) from None
    except (AttributeError, TypeError, ValueError, LookupError) as error:
        raise BadUsage(f"a setting of `{agent}` is malformed ({error!r}); mend it") from None


def _show_unsent(unsent: dict[str, list[EffectView]]) -> None:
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
