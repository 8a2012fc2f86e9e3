from enum import StrEnum

from revise_proxy.core.values import MAX_DEPTH, Json, too_deep


class Cause(StrEnum):
    """Why something was refused. These values reach clients, so they are fixed."""

    STALE = "stale"  # decided before a revision that affects it
    HELD = "held"
    STOPPED = "stopped"
    FORBIDDEN = "forbidden"
    DENIED = "denied"
    APPROVAL = "approval"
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


class Refused(Exception):
    """Something may not happen. The message is for a person or a model, and says why."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def require_shallow(value: Json) -> None:
    if too_deep(value):
        raise Refused(Cause.INVALID, f"a value is nested more than {MAX_DEPTH} deep: flatten it")
