"""Find the installed plugins by their entry points. No other module loads an entry point.

A broken plugin must not stop the proxy or any other agent. So `load_all` skips it with a
warning, and only `load`, which is asked for that plugin by name, raises an error.
"""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from platformdirs import user_state_path

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.start_cache import cached, stamp_of

if TYPE_CHECKING:
    from revise_proxy.conversation.profile import Profile

logger = logging.getLogger(__name__)

T = TypeVar("T")


class PluginError(ConfigError):
    """A plugin cannot be loaded. The message names the plugin, the cause and the fix."""


class _EntryPoint(NamedTuple):
    name: str
    value: str  # like `module:object`
    package: str


@dataclass(frozen=True, slots=True)
class PluginGroup(Generic[T]):
    """The plugins under one entry point group."""

    name: str
    build: Callable[[Any], T]  # makes a plugin of an entry point's object, or raises

    def load(self, name: str) -> T | None:
        """The plugin with this name, or None if none is installed. Raises `PluginError`."""
        # `run` waits for this. To install or remove a package changes a folder on the path.
        given = ("entry points", self.name, [stamp_of(folder) for folder in sys.path])
        # A command that only passes through makes no state folder.
        found = cached(self._scan, given, lasts=lambda _: user_state_path("revise-proxy").exists())
        points = {point[0]: _EntryPoint(*point) for point in found}
        if name not in points:
            return None
        return self._load(points[name])

    def load_all(self) -> list[tuple[str, T]]:
        """Each plugin that works, with the name of its entry point."""
        plugins = []
        for point in self._scan():
            try:
                plugins.append((point.name, self._load(point)))
            except PluginError as error:
                logger.warning("skipping a plugin: %s", error)
        return plugins

    def _scan(self) -> list[_EntryPoint]:
        from importlib.metadata import entry_points  # late, since it is slow to import

        return [
            _EntryPoint(each.name, f"{each.module}:{each.attr or ''}", (each.dist or each).name)
            for each in entry_points(group=self.name)
        ]

    def _load(self, point: _EntryPoint) -> T:
        try:
            return self.build(resolve_name(point.value))
        except (Exception, SystemExit) as error:  # importing a module can raise anything
            raise PluginError(
                f"`{point.name}` in {self.name} ({point.value}) cannot be loaded: "
                f"{type(error).__name__}: {error}; upgrade or uninstall the package {point.package}"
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
