"""Selectors name the part of an artifact that was read, written or changed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

# A collection's set of keys. It is a sibling of the members themselves, so
# changing one member's value does not overlap it.
MEMBERS = "#members"

ANY_ARTIFACT = "*"


class Use(StrEnum):
    """Whether a read supplied data, or decided what was to be done."""

    DATA = "data"
    CONTROL = "control"


@dataclass(frozen=True, slots=True)
class Selector:
    """A path in an artifact, such as `file:src/a.py`. An empty path is the whole artifact."""

    artifact: str
    path: tuple[str, ...] = ()
    use: Use = Use.DATA

    @classmethod
    def parse(cls, text: str, default_artifact: str | None = None) -> "Selector":
        """Read `artifact:a/b`. With no default, a bare name is a whole artifact."""
        artifact, colon, path = text.partition(":")
        if colon and "/" not in artifact:
            return cls(artifact or default_artifact or "").child(path)
        if default_artifact is None:
            return cls(text)
        return cls(default_artifact).child(text)

    def child(self, key: object) -> "Selector":
        # A key is split at its slashes, so that every path can be written as text.
        segments = tuple(segment for segment in str(key).split("/") if segment)
        return Selector(self.artifact, self.path + segments, self.use)

    def overlaps(self, other: "Selector") -> bool:
        """Whether one is the other, or its ancestor."""
        if self.artifact != other.artifact:
            return ANY_ARTIFACT in (self.artifact, other.artifact)
        shared = min(len(self.path), len(other.path))
        return self.path[:shared] == other.path[:shared]

    def __str__(self) -> str:
        return f"{self.artifact}:{'/'.join(self.path)}" if self.path else self.artifact


EVERYTHING = Selector(ANY_ARTIFACT)


def any_overlap(these: Iterable[Selector], those: Sequence[Selector]) -> bool:
    return any(this.overlaps(that) for this in these for that in those)
