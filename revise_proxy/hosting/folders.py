"""The other projects that one proxy serves, for an agent whose conversations each have a folder.

An editor starts one app server, in a folder that may be no project at all, and its model and MCP
traffic can go to only one proxy. So that proxy versions each conversation's own workspace, and
applies that project's rules. Connections to models and servers stay the proxy's.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.load import Settings, load_settings
from revise_proxy.config.paths import DEFAULT_FILE, Home, workspace_root
from revise_proxy.core.effects import IN_FLIGHT
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.session.services import Services
from revise_proxy.session.session import Session
from revise_proxy.workspace.versions import Versions


class Folders:
    """The `Services` of the proxy's own workspace, and of each other project that is in use."""

    def __init__(self, own: Services) -> None:
        self._own = own
        self._others: dict[str, Services] = {}

    def __iter__(self) -> Iterator[Services]:
        return iter([self._own, *self._others.values()])

    def served_at(self, cwd: str) -> str | None:
        """The other project in use that holds a folder, as the nearest of its parents."""
        folder = Path(cwd)
        roots = {str(self._own.settings.home.root): None} | {root: root for root in self._others}
        return next((roots[str(f)] for f in (folder, *folder.parents) if str(f) in roots), None)

    def project_of(self, cwd: str) -> str | None:
        """The root of the project that holds a folder. None if that is the proxy's own."""
        settings, folder = self._own.settings, Path(cwd)
        if not (folder.is_absolute() and folder.is_dir()):
            return None
        home, root = settings.home, workspace_root(folder.resolve())
        was_chosen = "workspace" in settings.config.model_fields_set
        if root in (home.root, home.folder) or (was_chosen and root.is_relative_to(home.root)):
            return None
        return str(root)

    def services_of(self, project: str | None) -> Services:
        """Never fails, since an old session must open whatever has become of its project."""
        if project is None:
            return self._own
        if project not in self._others:
            own, root = self._own, Path(project)
            settings, problem = self._load(root, fallback=self._as_the_proxys(root))
            limits = replace(own.settings, config=settings.config)
            versions = Versions(limits, own.tasks, settings.home.root)
            self._others[project] = replace(
                own, settings=settings, versions=versions, config_problem=problem, host=own
            )
            own.settings.home.leave_signpost(root)
        return self._others[project]

    def check_config(self, project: str) -> None:
        """Refuse to begin a conversation without the project's rules, as `run` would."""
        try:
            self._settings_of(Path(project))
        except ConfigError as error:
            raise Refused(Cause.INVALID, str(error)) from None

    def reload(self, project: str, sessions: Iterable[Session]) -> None:
        """Take on an edit to a project's config, unless it is broken or may be an agent's."""
        services = self.services_of(project)
        effects = (e for s in sessions if s.services is services for e in s.ledger.effects.open)
        if not any(effect.state in IN_FLIGHT for effect in effects):
            loaded = self._load(Path(project), fallback=services.settings)
            services.settings, services.config_problem = loaded

    def _load(self, project: Path, fallback: Settings) -> tuple[Settings, str | None]:
        """The settings, and why they are not those in the file."""
        try:
            settings = self._settings_of(project)
        except ConfigError as error:
            return fallback, f"the edit was not loaded, and the old policy stays: {error}"
        return settings, settings.notice

    def _settings_of(self, project: Path) -> Settings:
        if not (project / DEFAULT_FILE).exists():
            return self._as_the_proxys(project)
        own, theirs = self._own.settings, load_settings(project / DEFAULT_FILE)
        config = theirs.config.model_copy(update={"servers": own.servers | theirs.servers})
        home = replace(theirs.home, state_dir=own.home.state_dir)
        return replace(theirs, config=config, home=home)

    def _as_the_proxys(self, project: Path) -> Settings:
        own = self._own.settings
        return Settings(own.config, Home(project / DEFAULT_FILE, project, own.home.state_dir))
