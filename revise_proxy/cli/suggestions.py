"""What the running proxy has, for the shell to complete. With none running, nothing."""

from contextlib import suppress

import click
from click.shell_completion import CompletionItem

from revise_proxy.cli.control import Control
from revise_proxy.config.errors import ConfigError


def sessions(context: click.Context, _: click.Parameter, begun: str) -> list[CompletionItem]:
    with suppress(click.ClickException, ConfigError):
        listed = Control.find(context.params.get("config")).request("GET", "/sessions?summary")
        return [CompletionItem(each["id"]) for each in listed if each["id"].startswith(begun)]
    return []


def effects(context: click.Context, _: click.Parameter, begun: str) -> list[CompletionItem]:
    from revise_proxy.cli.output import effect_rows, printable  # late, as `run` imports this module

    with suppress(click.ClickException, ConfigError):
        control = Control.find(context.params.get("config"))
        view = control.request("GET", control.session_path(context.params.get("session")))
        fitting = [effect for effect in view["effects"] if effect["id"].startswith(begun)]
        return [
            CompletionItem(effect["id"], help=printable(f"{row.verb} {row.subject}"))
            for effect, row in zip(fitting, effect_rows(fitting), strict=True)
        ]
    return []
