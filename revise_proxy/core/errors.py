"""How the core says no."""

from collections.abc import Mapping, Sequence
from enum import Enum, StrEnum, auto

from revise_proxy.core.values import MAX_DEPTH, Json, too_deep


class Cause(StrEnum):
    """Why something was refused. These values reach clients, so they are fixed."""

    STALE = "stale"  # decided before a revision that affects it
    HELD = "held"
    STOPPED = "stopped"
    FORBIDDEN = "forbidden"
    DENIED = "denied"
    APPROVAL = "approval"
    STAGED = "staged"  # a command that is not to run now, but when the turn ends
    DEPENDENCY = "dependency"
    DROPPED = "dropped"
    IN_DOUBT = "in_doubt"
    OUTDATED = "outdated"  # it relies on a file that has changed since
    WRONG_STATE = "wrong_state"
    WRONG_VERSION = "wrong_version"
    NOT_FOUND = "not_found"
    INVALID = "invalid"
    JOURNAL = "journal"
    LIMIT = "limit"


class Remedy(Enum):
    """What the user can do to get past a refusal. The caller knows how to ask for it."""

    KEEP = auto()
    DROP = auto()
    RESTORE = auto()
    LIFT = auto()


class Refused(Exception):
    """Something may not happen. The message is for a person or a model, and says why."""

    def __init__(
        self, cause: Cause, message: str, remedies: Mapping[Remedy, Sequence[str]] | None = None
    ) -> None:
        super().__init__(message)
        self.cause = cause
        self.remedies = remedies or {}  # each with the effects, or the rule, to apply it to


def require_shallow(value: Json) -> None:
    if too_deep(value):
        raise Refused(Cause.INVALID, f"a value is nested more than {MAX_DEPTH} deep: flatten it")
