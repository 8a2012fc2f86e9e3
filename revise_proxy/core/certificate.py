"""A certificate records what an attempt relied on, so that it can be revalidated."""

from dataclasses import dataclass
from enum import StrEnum

from revise_proxy.core.revisions import Revision
from revise_proxy.core.selectors import Selector


class Mode(StrEnum):
    """How fully an attempt's reads are known."""

    COMPLETE = "complete"
    COARSE = "coarse"  # some reads are known only by artifact, and are recorded as all of it
    UNKNOWN = "unknown"  # it may have read anything


@dataclass(frozen=True, slots=True)
class Taint:
    """Evidence that a revision affects an attempt."""

    reason: str
    # False where the attempt is only suspected: that may hold an effect, but never drops it.
    proven: bool


@dataclass(frozen=True, slots=True)
class Certificate:
    """The version, the reads and the parents that an attempt relied on."""

    version: int  # the revisions that the attempt had seen when it started
    reads: tuple[Selector, ...] = ()
    parents: tuple[str, ...] = ()
    mode: Mode = Mode.COMPLETE

    def taint(self, revision: Revision) -> Taint | None:
        """How `revision` affects this attempt directly, if it does."""
        if revision.version <= self.version or not revision.delta:
            return None
        suspicion = None
        for read in self.reads:
            changed = next((path for path in revision.delta if read.overlaps(path)), None)
            if changed is None:
                continue
            if read.path or self.mode is Mode.COMPLETE:
                return Taint(f"read {read}, and {changed} changed", revision.exact)
            suspicion = Taint(f"may have read any of {read}, and {changed} changed", False)
        if suspicion is None and self.mode is Mode.UNKNOWN:
            return Taint("its reads are unknown", False)
        return suspicion
