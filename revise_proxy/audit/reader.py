"""What an agent's adapter implements, so that `revise-proxy audit` can read the agent's logs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path

from revise_proxy.audit.scanner import LogScanner
from revise_proxy.audit.timeline import Timeline
from revise_proxy.conversation.profile import GENERIC, Profile
from revise_proxy.discovery import PluginGroup, require_subclass


class LogReader(ABC):
    """Finds one agent's logs, and turns each session in them into a `Timeline`."""

    title: str  # the agent's name, as its users write it
    profile: Profile = GENERIC  # its rules say which of the agent's tools can write

    def __init__(self, scanner: LogScanner) -> None:
        self.scanner = scanner

    @property
    @abstractmethod
    def folder(self) -> Path:
        """Where the agent keeps its logs. The report shows it."""

    @abstractmethod
    def files(self) -> Iterable[Path]:
        """The logs, with each sub-agent's after its parent's. They need not exist."""

    @abstractmethod
    def read(self, file: Path) -> Iterable[Timeline]:
        """The sessions in one log. If this raises, the file is reported as unreadable."""


def _build(found: object) -> type[LogReader]:
    reader = require_subclass(found, LogReader)  # type: ignore[type-abstract]
    trial = reader(LogScanner())
    _ = trial.title, trial.folder, trial.profile.tools  # Fail now, and not in the report.
    return reader


LOG_READERS = PluginGroup("revise_proxy.log_readers", _build)
