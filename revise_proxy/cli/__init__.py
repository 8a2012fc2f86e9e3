"""The `revise-proxy` command. Each subcommand's module is loaded only when it is called.

`_MODULES` says where each command is. The other modules are what commands share:

    options, suggestions   common options, and their completion in the shell
    output, style          what is printed
    progress               a sign of life during long work
    control, autostart     asking the proxy, and starting one in the background
    importing              loading large modules sooner
    running                the event loop, for a command that does its work itself
    consent                for `run`: asking about a config that came with a repository
    planning               for `run`: what the config means for its launch
    registration           for `run`: keeping its launch registered with the proxy
    unsent                 for `run`: listing what the agent has left unsent
    foreground             for `run`: running the agent
    keeper                 for `run`: keeping a launch alive for background sessions
    coverage               for `status`: what is covered of a launch
    bridge                 for `mcp`: from stdio to the proxy
"""

import sys
from importlib import import_module
from typing import Any

import click

from revise_proxy import __version__
from revise_proxy.cli.importing import without_collection
from revise_proxy.config.errors import ConfigError

_MODULES = {
    "run": "run",
    "serve": "serve",
    "mcp": "mcp",
    "chat": "chat",
    "console": "console",
    "demo": "demo",
    "audit": "audit",
    "init": "setup",
    "connect": "setup",
    "check": "check",
    "login": "login",
    "logout": "login",
    "say": "revise",
    "stop": "revise",
    "forbid": "rules",
    "accept": "rules",
    "sessions": "sessions",
    "status": "status",
    "diff": "diff",
    "log": "log",
    "keep": "verdicts",
    "drop": "verdicts",
    "restore": "verdicts",
    "undo": "verdicts",
    "commit": "verdicts",
    "completion": "completion",
}


class BadUsage(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        if sys.platform == "win32":
            sys.exit("revise-proxy does not run on Windows itself; run it, and your agent, in WSL.")
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        with without_collection():
            module = import_module(f"{__name__}.{_MODULES[cmd_name]}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ConfigError as error:
            raise BadUsage(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="revise-proxy")
def main() -> None:
    """Correct a coding agent in the middle of its turn.

    \b
      revise-proxy demo              see what it does
      revise-proxy run -- claude     run an agent, and type corrections into it
      revise-proxy say "not that"    or correct it from another terminal

    Exit status: 0 done, 1 refused or failed, 2 bad usage or config.
    """
