"""What an agent's profile needs to tell whether a process belongs to a call."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ProcessInfo:
    """A process on this machine. Its `argv` and `env` are empty if they may not be read."""

    pid: int
    parent: int
    argv: tuple[str, ...]
    env: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class ShellCall:
    """A call that runs a command line, as the agent's hook reported it."""

    id: str
    session: str  # the agent's own id for the conversation
    thread: str  # `MAIN`, or the agent's own id for a sub-agent
    line: str
