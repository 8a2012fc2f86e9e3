"""Data that callers attach to attempts and effects. The core stores it, and never reads it.

These are journalled, so their keys are a file format.
"""

from collections.abc import Sequence
from typing import Literal, NotRequired, TypeAlias

# pydantic, which decodes the journal, needs this one before Python 3.12.
from typing_extensions import TypedDict

from revise_proxy.core.errors import Cause
from revise_proxy.core.values import JsonObject

AttemptKind: TypeAlias = Literal["model", "review", "read", "write", "control"]


class Usage(TypedDict):
    """What one model request cost, in the same terms for every API."""

    prompt_tokens: int
    cached_tokens: int  # the part of the prompt that the server had cached
    completion_tokens: int


def total(usages: Sequence[Usage]) -> Usage:
    return Usage(
        prompt_tokens=sum(usage["prompt_tokens"] for usage in usages),
        cached_tokens=sum(usage["cached_tokens"] for usage in usages),
        completion_tokens=sum(usage["completion_tokens"] for usage in usages),
    )


class Labels(TypedDict, total=False):
    """What an attempt was, and what became of it."""

    kind: AttemptKind
    turn: int
    parents: list[str]  # the attempts that led to it; only shown, never used to invalidate
    node: str  # in a workflow

    # Of a model request:
    thread: str
    usage: Usage | None
    abort: str  # "sent", or why the abort failed
    discarded: list[str]  # the tools that its reply had begun to call when it was cut

    # Of a tool call or a resource read:
    server: str | None  # None for one of the agent's built-in tools
    tool: str
    resource: str
    coarse: bool  # its rule does not say what it reads
    reused: bool  # its result came from the read cache
    refused: Cause


class Delivery(TypedDict, total=False):
    """What is needed to send or show a write, beside its arguments."""

    params: JsonObject  # further members of its `tools/call` request
    undo: JsonObject  # its rule's `undo:`, as that was when the call was made
    command: str  # the command line, if it runs a shell
    cwd: str  # the folder that an agent's own tool runs in


class FileChange(TypedDict):
    """What a step did to one file."""

    path: str
    change: Literal["created", "changed", "deleted"]
    added: int  # lines
    removed: int


class FileUndo(TypedDict):
    """What an undo does to one file."""

    path: str
    action: Literal["revert", "delete", "recreate", "none", "leave"]  # none: it is as it was before
    why: str  # it is left, or what a forced undo overwrites
    forcible: bool  # it is left, but a forced undo would not leave it


class Trace(TypedDict):
    """What a write was seen to change in the workspace."""

    step: str  # the id of its snapshots
    count: int  # how many files can be put back; `files` lists only the first of them
    files: list[FileChange]
    uncovered: list[str]  # changed paths that cannot be put back, each with the reason
    unwatched: list[str]  # ignored paths, which it may have changed unseen
    git: list[str]  # the parts of git's own state that it moved
    declared: bool  # whether its rule named the files that it writes
    doubt: str | None  # why these changes may be someone else's
    worktree: NotRequired[str]  # where its paths are, if that is outside the workspace
    undone: NotRequired[int]  # how many of `count` are taken back at present
    left: NotRequired[list[FileUndo]]  # the first of the files that its latest undo left
