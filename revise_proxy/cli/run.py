import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

import click

from revise_proxy.cli import BadUsage, keeper, options
from revise_proxy.cli.consent import trusted_home
from revise_proxy.cli.foreground import (
    become,
    ended_by_interrupt,
    exit_as,
    run_in_foreground,
    terminal_restored_on_error,
)
from revise_proxy.cli.importing import without_collection
from revise_proxy.cli.input_relay import relayed
from revise_proxy.cli.planning import plan_for
from revise_proxy.cli.progress import progress
from revise_proxy.cli.registration import Registration
from revise_proxy.cli.style import styled
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.paths import Home
from revise_proxy.core.values import JsonObject
from revise_proxy.setup import scratch
from revise_proxy.setup.launcher import LaunchError, StepAside
from revise_proxy.setup.prepared_launch import (
    PreparedLaunch,
    describe_gaps,
    launcher_class,
)


@click.command(context_settings={"allow_interspersed_args": False})
@click.argument("command", metavar="-- AGENT [ARGS]...", nargs=-1, required=True)
@click.option(
    "--agent", metavar="NAME", help="Which agent it is.  [default: by the command's name]"
)
@click.option(
    "--no-model-route",
    is_flag=True,
    help="Leave the agent's model requests as they are, and use only hooks and MCP.",
)
@click.option(
    "--forbid",
    "rules",
    multiple=True,
    metavar="RULE",
    help="Refuse a command, a tool or changes to a file, for this run.",
)
@options.exit_when_idle
@options.config
@ended_by_interrupt()
def run(
    command: tuple[str, ...],
    agent: str | None,
    no_model_route: bool,
    rules: tuple[str, ...],
    exit_when_idle: float,
    config: Path | None,
) -> None:
    """Run an agent through the proxy.

    What you type mid-turn then takes effect at once.

    It needs no config, and changes none of the agent's files.

    \b
      revise-proxy run -- claude
      revise-proxy run -- codex resume --last
      revise-proxy run --forbid 'git push' -- claude
      alias claude='revise-proxy run -- claude'
    """
    if shutil.which(command[0]) is None:
        raise BadUsage(f"there is no program `{command[0]}`; install it, or give its path")
    try:
        with _settings_of(command[0]), without_collection():
            launcher = launcher_class(command[0], agent)
            if not launcher.starts_a_conversation(command):
                _pass_through(command, config)
            home = trusted_home(config)
            planner = partial(plan_for, home, config)
            launch = PreparedLaunch.make(launcher(command), planner, not no_model_route)
    except StepAside as reason:
        if rules:
            raise click.ClickException(f"`--forbid` cannot be enforced: {reason}") from None
        _tell(f"revise-proxy covers nothing: {reason}.")
        _pass_through(command, config)
    spec = launch.spec | ({"forbid": _checked(rules, home)} if rules else {})
    exit_as(_run(launch, spec, home, exit_when_idle))


def _checked(rules: Sequence[str], home: Home) -> list[str]:
    from revise_proxy.cli.locating import rule_from_here
    from revise_proxy.policy.forbid import mistake_in

    for mistake in filter(None, map(mistake_in, rules)):
        raise BadUsage(f"--forbid {mistake}")
    return [rule_from_here(rule, home.root) for rule in rules]


def _run(launch: PreparedLaunch, spec: JsonObject, home: Home, idle_seconds: float) -> int:
    launcher, program = launch.launcher, launch.launcher.command[0]
    registration = Registration(home, launch.id, spec, idle_seconds)
    with progress("Starting the proxy"):
        url = registration.address()
        if not launch.starts_early:
            registration.wait()
    scratch.sweep(home)
    with scratch.holding(home, launch.id) as folder, terminal_restored_on_error():
        with _settings_of(program):
            launch.wire(url, folder, is_early=launch.starts_early and registration.began_a_proxy)
        _tell(launch.summary())
        with _starting(program), relayed(launcher.input_reader, registration.report) as stdin:
            # If the proxy fails to start, the agent is ended. None of its requests was answered.
            status = run_in_foreground(
                launcher.command, launcher.env, registration.on_failure, stdin
            )
        registration.wait()
        if launcher.has_background_sessions(folder) and keeper.hand_over(
            home, launch.id, spec, idle_seconds
        ):
            _tell("revise-proxy stays on for the background sessions; see `revise-proxy status`.")
            return status
    ended = registration.end()
    foreseen = spec["gaps"]
    if missed := {part: why for part, why in ended["not_covered"].items() if part not in foreseen}:
        _tell(f"revise-proxy did not cover {describe_gaps(missed)}.")
    unsent = {session: effects for session, effects in ended["unsent"].items() if effects}
    if unsent:
        from revise_proxy.cli.unsent import show_unsent  # late, to keep it out of the start

        show_unsent(unsent)
    return status or int(bool(unsent))


def _pass_through(command: Sequence[str], config: Path | None) -> NoReturn:
    with suppress(ConfigError):
        # The command may wake a session of a launch that crashed. Nobody has been asked about
        # the config, so its `state_dir` could be any folder.
        if (home := Home.find(config)).was_served:
            scratch.sweep(home)
    with _starting(command[0]):
        become(command)


def _tell(line: str) -> None:
    """On stderr, since the agent may speak a protocol on stdout."""
    click.echo(styled(line, dim=True), err=True)


@contextmanager
def _starting(program: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise click.ClickException(f"`{program}` did not start: {error.strerror}") from None


@contextmanager
def _settings_of(agent: str) -> Iterator[None]:
    """An agent's settings have no schema here, so a wrong shape shows only when they are used."""
    try:
        yield
    except (StepAside, ConfigError):
        raise
    except LaunchError as error:
        raise BadUsage(str(error)) from None
    except (AttributeError, TypeError, ValueError, LookupError) as error:
        raise BadUsage(f"a setting of `{agent}` is malformed ({error!r}); mend it") from None
