"""The state of one conversation. The package's docstring lists what can be done with it."""

import hmac
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import anyio

from revise_proxy.config.schema import Config
from revise_proxy.conversation.connection import Connection, connection_of
from revise_proxy.conversation.early_reports import EarlyReports
from revise_proxy.conversation.profile import GENERIC, Profile
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.ledger import Ledger
from revise_proxy.models.replicas import Affinity
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.commands import RunningCommands
from revise_proxy.session.file_guard import FileGuard
from revise_proxy.session.file_watch import FileWatch
from revise_proxy.session.files import Files
from revise_proxy.session.review import Reviewer
from revise_proxy.session.running import RunningCalls
from revise_proxy.session.sender import Sender
from revise_proxy.session.services import Services
from revise_proxy.session.toolbox import Toolbox
from revise_proxy.session.turn_changes import TurnChanges


@dataclass(slots=True, eq=False)
class OpenRequest:
    """A model request whose response has not ended."""

    thread: str
    tail: str  # the anchor that its history ends at
    overtaken: bool = False  # a later request of its thread has replaced it
    superseded: bool = False  # that later request brought a correction


@dataclass(slots=True, eq=False)
class Session:
    """The journal rebuilds `runtime`, `transcript` and `turn_changes`. All else is in memory."""

    name: str
    services: Services
    runtime: Runtime
    transcript: Transcript
    reviewer: Reviewer
    sender: Sender
    affinity: Affinity
    toolbox: Toolbox
    files: Files
    watch: FileWatch
    guard: FileGuard
    running: RunningCalls
    commands: RunningCommands
    turn_changes: TurnChanges
    requests: list[OpenRequest] = field(default_factory=list)
    early_reports: EarlyReports = field(default_factory=EarlyReports)
    agents_turn: str = ""  # the agent's own id for the turn of its latest hook
    follows_a_log: bool = False  # the agent's log of typed messages is being polled
    wanted_now: set[str] = field(default_factory=set)  # staged commands, for the next reply
    asked_to_split: str | None = None  # the last line refused for mixing staged and other commands
    receipts_shown: int = 0  # the latest version whose receipt a reply has had
    receipts_in_answer: set[str] = field(default_factory=set)  # revisions, in the last final answer
    idle_timer: anyio.CancelScope | None = None
    watchers: int = 0  # clients that follow its events, or have an MCP request or stream open
    leaving: anyio.Event = field(default_factory=anyio.Event)  # set when the session is evicted
    on_leaving: set[Callable[[], None]] = field(default_factory=set)

    @property
    def ledger(self) -> Ledger:
        return self.runtime.ledger

    @property
    def config(self) -> Config:
        return self.services.settings.config

    @property
    def profile(self) -> Profile:
        return self.services.profiles.get(self.transcript.agent, GENERIC)

    @property
    def connection(self) -> Connection:
        return connection_of(self.profile, self.transcript.model_route, self.transcript.hooked)

    @property
    def has_work_ahead(self) -> bool:
        """Whether something will yet happen in it without any request."""
        timed = self.idle_timer is not None and not self.idle_timer.cancel_called
        return timed or self.reviewer.running or self.ledger.interrupted

    @property
    def has_events(self) -> bool:
        return bool(self.transcript.turn or self.transcript.launch or self.ledger.version)

    @property
    def token(self) -> str:
        """Proof that an agent has read about the latest revision, since only then is it shown."""
        subject = f"{self.name}@{self.ledger.version}".encode()
        return hmac.digest(self.services.keys.user.encode(), subject, "sha256").hex()[:8]

    @contextmanager
    def watched(self) -> Iterator[None]:
        self.watchers += 1
        try:
            yield
        finally:
            self.watchers -= 1
