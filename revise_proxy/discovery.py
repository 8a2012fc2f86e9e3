"""Find the installed plugins by their entry points. No other module loads an entry point.

A broken plugin must not stop the proxy or any other agent. So `load_all` skips it with a
warning, and only `load`, which is asked for that plugin by name, raises an error.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from revise_proxy.config.errors import ConfigError

if TYPE_CHECKING:
    from revise_proxy.conversation.profile import Profile

logger = logging.getLogger(__name__)

T = TypeVar("T")


class PluginError(ConfigError):
    """A plugin cannot be loaded. The message names the plugin, the cause and the fix."""


@dataclass(frozen=True, slots=True)
class PluginGroup(Generic[T]):
    """The plugins under one entry point group."""

    name: str
    build: Callable[[Any], T]  # makes a plugin of an entry point's object, or raises

    def load(self, name: str) -> T | None:
        """The plugin with this name, or None if none is installed. Raises `PluginError`."""
        points = {point.name: point for point in entry_points(group=self.name)}
        if name not in points:
            return None
        return self._load(points[name])

    def load_all(self) -> list[tuple[str, T]]:
        """Each plugin that works, with the name of its entry point."""
        plugins = []
        for point in entry_points(group=self.name):
            try:
                plugins.append((point.name, self._load(point)))
            except PluginError as error:
                logger.warning("skipping a plugin: %s", error)
        return plugins

    def _load(self, point: EntryPoint) -> T:
        try:
            return self.build(point.load())
        except (Exception, SystemExit) as error:  # importing a module can raise anything
            package = point.dist.name if point.dist else point.module
            raise PluginError(
                f"`{point.name}` in {self.name} ({point.value}) cannot be loaded: "
                f"{type(error).__name__}: {error}; upgrade or uninstall the package {package}"
            ) from error


def require_subclass(found: object, base: type[T]) -> type[T]:
    if not (isinstance(found, type) and issubclass(found, base)):
        raise TypeError(f"{found!r} is not a subclass of revise_proxy.plugin.{base.__name__}")
    return found


def _build_profile(factory: Callable[[], "Profile"]) -> "Profile":
    from revise_proxy.conversation.profile import Profile  # Late, since `run` needs no profile.

    profile = factory()
    require_subclass(type(profile), Profile)
    _ = profile.tools  # Read the rules now, or a mistake in them would fail every tool call.
    return profile


PROFILES = PluginGroup("revise_proxy.profiles", _build_profile)


@cache
def installed_profiles() -> dict[str, "Profile"]:
    """Each profile that works, by its `name`."""
    return {profile.name: profile for _, profile in PROFILES.load_all()}
