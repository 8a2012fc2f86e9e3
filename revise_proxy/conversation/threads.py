"""The names of a session's threads. A sub-agent's thread has the name that its agent gives it."""

MAIN = "main"
SIDE = "side"  # a request that is no part of the turn, such as one for a title

_BRANCH = "branch:"


def branch_name(root: str) -> str:
    """The thread of one of a program's parallel conversations, named after its first message."""
    return f"{_BRANCH}{root[:8]}"


def is_branch(thread: str) -> bool:
    return thread.startswith(_BRANCH)
