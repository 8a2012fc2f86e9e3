"""What `run` needs to know of the config, at the least cost.

To import the config's models takes longer than all the rest of a start. So `run` asks a proxy that
is up. With none up, it loads the config itself only if the answer is not in the start cache.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from revise_proxy.cli.control import Control, running_at
from revise_proxy.config.keys import client_key
from revise_proxy.config.lasting import AcceptedConfig
from revise_proxy.config.logins import Logins
from revise_proxy.config.paths import Home
from revise_proxy.config.start_cache import cached
from revise_proxy.core.values import JsonObject
from revise_proxy.hosting.launch_plan import plan_launch
from revise_proxy.workspace.roots import objection_to

if TYPE_CHECKING:
    from revise_proxy.config.load import Settings

Answer = TypeVar("Answer")


def plan_for(home: Home, named: Path | None, servers: dict[str, JsonObject]) -> JsonObject:
    """The fields of a `Plan`, for the servers found in an agent's settings."""
    if url := running_at(home):
        # A proxy that refuses the config, or has just exited, leaves it to the code below.
        with suppress(click.ClickException):
            control = Control(url, client_key(home, "user"))
            return dict(control.request("POST", "/launches/plan", {"servers": servers}))
    bare = {name: _without_inherited_variables(server) for name, server in servers.items()}
    given = ("plan", bare, objection_to(home.root), Logins().challenges())
    plan = _from_the_config(home, named, lambda settings: plan_launch(home, settings, bare), given)
    for name, routed in plan.get("routed", {}).items():
        if "env" in routed:
            routed["env"] = servers[name]["env"]
    return plan


def listen_address(home: Home) -> tuple[str, int] | None:
    """The config's `listen:`, if it has one."""
    address = _from_the_config(home, None, lambda found: found and found.config.listen, "listen")
    return (address[0], address[1]) if address else None


def settings_if_any(home: Home, named: Path | None = None) -> "Settings | None":
    """None if there is no config, which spares the time that it takes to import its models."""
    if named is None and not home.config_file.exists():
        return None
    from revise_proxy.config.load import load_settings

    return load_settings(named or home.config_file, found=home.found)


def _from_the_config(
    home: Home, named: Path | None, read: Callable[["Settings | None"], Answer], given: object
) -> Answer:
    return cached(
        lambda: read(settings_if_any(home, named)),
        (given, home, named, home.config_stamp()),
        files=[home.config_file, AcceptedConfig.of(home.config_file).file],
    )


def _without_inherited_variables(server: JsonObject) -> JsonObject:
    """They cannot change a plan, and some differ in every terminal."""
    if not isinstance(env := server.get("env"), dict) or "url" in server:
        return server
    return server | {"env": {k: v for k, v in env.items() if (k, v) not in os.environ.items()}}
