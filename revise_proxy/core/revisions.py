"""Revisions, and the versioned artifacts that they change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from revise_proxy.core.bans import first_ban
from revise_proxy.core.delta import diff
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import Json

# What the user has asked for, in free text. It has a version, but no value to diff.
INSTRUCTIONS = "instructions"


class Op(StrEnum):
    """The kind of a revision: a correction or patch, an addition, a stop, or a rule."""

    REPLACE = "replace"
    APPEND = "append"
    CANCEL = "cancel"
    CONTROL = "control"


@dataclass(frozen=True, slots=True)
class Revision:
    """One change by the user to an artifact. `delta` has the paths that it changed."""

    id: str
    version: int
    op: Op
    artifact: str = INSTRUCTIONS
    delta: tuple[Selector, ...] = ()
    value: Json = None
    text: str = ""
    # The user's word that effects disjoint from these paths are still wanted.
    about: tuple[Selector, ...] = ()
    forbid: str | None = None
    lift: str | None = None
    typed: bool = False  # a chat message, as against a command or a call to the API
    # It may be no correction at all. So it fences at once, but cancels nothing until it is
    # upheld. If it is cleared instead, it loses its delta, and stands as an addition.
    provisional: bool = False
    # Paths that the user gave for `about`, and that name nothing known. Nothing is then spared.
    unmatched: tuple[Selector, ...] = ()

    @property
    def exact(self) -> bool:
        """Whether the delta was computed. Free text may have changed anything."""
        return self.artifact != INSTRUCTIONS


@dataclass(frozen=True, slots=True)
class Artifact:
    """The current value of something that revisions change."""

    version: int  # its own, counting the revisions of this artifact alone
    value: Json


class Revisions:
    """Every revision so far. The version is their count."""

    def __init__(self) -> None:
        self.by_id: dict[str, Revision] = {}
        self.artifacts: dict[str, Artifact] = {}
        self.forbidden: list[str] = []  # the rules that these revisions have set
        # The rules that are kept elsewhere, each with its scope. They are never journalled.
        self.standing: Callable[[], Mapping[str, str]] = dict
        self.stopped_at: int | None = None
        self.pending: list[Revision] = []  # provisional, and neither cleared nor upheld
        self._log: list[Revision] = []

    @property
    def version(self) -> int:
        return len(self._log)

    @property
    def typed_artifacts(self) -> list[str]:
        return [name for name in self.artifacts if name != INSTRUCTIONS]

    @property
    def in_force(self) -> dict[str, str]:
        """Every `forbid` rule, with its scope."""
        return dict.fromkeys(self.forbidden, "session") | dict(self.standing())

    def since(self, version: int) -> Sequence[Revision]:
        return self._log[version:]

    def forbidding(self, names: Sequence[str]) -> str | None:
        """The first rule that forbids a call with these names."""
        return first_ban(self.in_force, names)

    def draft_text(
        self, revision_id: str, op: Op, text: str, about: tuple[Selector, ...] = ()
    ) -> Revision:
        """The next revision, in free text. An append takes nothing back, so it has no delta."""
        delta = () if op is Op.APPEND else (Selector(INSTRUCTIONS),)
        return Revision(revision_id, self.version + 1, op, delta=delta, text=text, about=about)

    def draft_value(
        self, revision_id: str, artifact: str, value: Json, op: Op = Op.REPLACE, text: str = ""
    ) -> Revision:
        """The next revision, which gives `artifact` a new value. Its first changes nothing."""
        old = self.artifacts.get(artifact)
        delta = () if old is None else tuple(diff(old.value, value, Selector(artifact)))
        return Revision(revision_id, self.version + 1, op, artifact, delta, value, text)

    def draft_rule(self, revision_id: str, forbid: str | None, lift: str | None) -> Revision:
        return Revision(revision_id, self.version + 1, Op.CONTROL, forbid=forbid, lift=lift)

    def require_current(self, version: int) -> None:
        if version != self.version:
            raise Refused(
                Cause.WRONG_VERSION,
                f"this was decided at version {version}, but the session is at version "
                f"{self.version}: look at it again, then retry",
            )

    def take_pending(self) -> list[Revision]:
        pending, self.pending = self.pending, []
        return pending

    def clear(self, revision: Revision) -> None:
        self._log[revision.version - 1] = self.by_id[revision.id] = replace(revision, delta=())

    def check(self, revision: Revision) -> None:
        self.require_current(revision.version - 1)
        if revision.id in self.by_id:
            raise Refused(Cause.INVALID, f"there is already a revision {revision.id!r}")
        if revision.lift is not None:
            self.require_forbidden(revision.lift)

    def require_forbidden(self, rule: str) -> None:
        """Raise unless the rule is one that a revision has set."""
        if rule in self.forbidden:
            return
        if scope := self.in_force.get(rule):
            raise Refused(
                Cause.DENIED, f"{rule!r} is a rule of the {scope}, and not of this session"
            )
        in_force = ", ".join(map(repr, self.in_force)) or "none"
        raise Refused(Cause.NOT_FOUND, f"{rule!r} is not forbidden (rules in force: {in_force})")

    def add(self, revision: Revision) -> None:
        self._log.append(revision)
        self.by_id[revision.id] = revision
        if revision.provisional:
            self.pending.append(revision)
        before = self.artifacts.get(revision.artifact, Artifact(0, None))
        self.artifacts[revision.artifact] = Artifact(before.version + 1, revision.value)
        if revision.forbid is not None and revision.forbid not in self.forbidden:
            self.forbidden.append(revision.forbid)
        if revision.lift is not None:
            self.forbidden.remove(revision.lift)
        # Only the user's own words end a stop: a rule or a patch may come from a program.
        if not revision.exact and revision.op is not Op.CONTROL:
            self.stopped_at = revision.version if revision.op is Op.CANCEL else None
