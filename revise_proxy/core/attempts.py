"""Attempts, and the graph that links them to their reads and their parents."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from enum import StrEnum

from revise_proxy.core.certificate import Certificate, Mode, Taint
from revise_proxy.core.labels import Labels
from revise_proxy.core.readers import ReaderIndex
from revise_proxy.core.revisions import Revisions
from revise_proxy.core.selectors import Selector, Use


class Phase(StrEnum):
    """Where an attempt is in its life."""

    PENDING = "pending"
    RUNNING = "running"
    ACCEPTED = "accepted"
    AVOIDED = "avoided"  # invalidated while pending
    CANCELLED = "cancelled"  # invalidated while running
    REJECTED = "rejected"  # found invalid when it finished
    OUTDATED = "outdated"  # invalidated after it was accepted
    FAILED = "failed"


VALID = frozenset({Phase.PENDING, Phase.RUNNING, Phase.ACCEPTED})


@dataclass(slots=True)
class Attempt:
    """One piece of work that a revision may invalidate: a model request, a call or a node."""

    id: str
    index: int  # its place in the order of declaration, which is topological
    certificate: Certificate
    phase: Phase = Phase.PENDING
    labels: Labels = field(default_factory=Labels)
    started_at: float | None = None
    finished_at: float | None = None
    error: str | None = None  # why it failed


class Attempts:
    """A session's attempts, indexed by id, by what they read and by their parents."""

    def __init__(self) -> None:
        self.by_id: dict[str, Attempt] = {}
        # What a revision can still affect: valid attempts that no seal has made final.
        self.live: dict[str, Attempt] = {}
        self.readers = ReaderIndex()
        self.children: defaultdict[str, list[str]] = defaultdict(list)

    def __getitem__(self, attempt_id: str) -> Attempt:
        return self.by_id[attempt_id]

    def declare(self, attempt_id: str, certificate: Certificate) -> Attempt:
        """Add an attempt, or give a pending one its certificate."""
        attempt = self.by_id.get(attempt_id)
        if attempt is None:
            attempt = Attempt(attempt_id, len(self.by_id), certificate)
            self.by_id[attempt_id] = self.live[attempt_id] = attempt
        attempt.certificate = certificate
        self._index(attempt)
        return attempt

    def add_reads(self, attempt: Attempt, reads: tuple[Selector, ...], mode: Mode) -> None:
        known = attempt.certificate
        weakest = max(known.mode, mode, key=list(Mode).index)
        attempt.certificate = replace(known, reads=known.reads + reads, mode=weakest)
        self.readers.add(attempt.id, reads, mode)

    def revalidate(self, attempt: Attempt, revisions: Revisions) -> Taint | None:
        """Check the final certificate, which may hold reads made after a revision."""
        certificate = attempt.certificate
        for revision in revisions.since(certificate.version):
            if taint := certificate.taint(revision):
                return taint
        for parent in certificate.parents:
            if (phase := self[parent].phase) is not Phase.ACCEPTED:
                return Taint(f"its parent {parent} is {phase}", proven=True)
        return None

    def end(self, attempt: Attempt, phase: Phase, at: float) -> None:
        attempt.phase = phase
        if attempt.finished_at is None:
            attempt.finished_at = at
        if phase not in VALID:
            self.live.pop(attempt.id, None)

    def outdate_reads(self, paths: tuple[Selector, ...], at: float) -> None:
        """End the attempts that did nothing but read one of these paths, and had finished."""
        for reader in self.readers.readers_of(paths):
            attempt = self[reader]
            reads = attempt.certificate.reads
            only_read = reads and all(read.use is Use.DATA for read in reads)
            if only_read and attempt.phase is Phase.ACCEPTED:
                self.end(attempt, Phase.OUTDATED, at)

    def seal(self) -> None:
        """Make accepted work final, so that later revisions cost nothing for it."""
        self.live = {a.id: a for a in self.live.values() if a.phase is not Phase.ACCEPTED}
        self.readers = ReaderIndex()
        self.children.clear()
        for attempt in self.live.values():
            self._index(attempt)

    def _index(self, attempt: Attempt) -> None:
        certificate = attempt.certificate
        self.readers.add(attempt.id, certificate.reads, certificate.mode)
        for parent in certificate.parents:
            self.children[parent].append(attempt.id)
