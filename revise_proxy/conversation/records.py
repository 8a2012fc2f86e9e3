"""The conversation's events. They share the core's journal, so their fields are a file format."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from revise_proxy.core.selectors import Selector
from revise_proxy.models.codec import Cut, Message, ToolCall


@dataclass(frozen=True, slots=True)
class TurnOpened:
    """A turn has begun."""

    by_user: bool  # by a message, and not by a call that came with none


@dataclass(frozen=True, slots=True)
class Titled:
    """The first words of the message that began the current turn."""

    words: str


@dataclass(frozen=True, slots=True)
class TurnClosed:
    """The open turn has ended."""


@dataclass(frozen=True, slots=True)
class Heard:
    """A request of the main thread came, with user messages that had not been seen."""

    root: str
    has_tools: bool
    marks: tuple[str, ...]
    starts_over: bool = False  # so what an earlier chat had at these anchors is void
    spoken: int = 0  # how many user messages its history had
    last_said: str | None = None  # the anchor of the last of them


@dataclass(frozen=True, slots=True)
class Placed:
    """Text has its place in a history. With no `message`, the client put it there itself."""

    notice: str
    anchor: str
    message: Message | None = None
    version: int | None = None  # of the revision, if the client put that there


@dataclass(frozen=True, slots=True)
class Told:
    """The agent has been told of this many revisions, and of this many changes to effects."""

    version: int
    changes: int
    edits: int = 0  # and of this many outside edits


@dataclass(frozen=True, slots=True)
class Resolved:
    """The agent showed, by a token, that it knows of every revision up to this version."""

    version: int


@dataclass(frozen=True, slots=True)
class Prompted:
    """A prompt went to the model."""

    stored_as: ClassVar[str] = "Asked"

    attempt: str
    thread: str
    version: int
    answered: tuple[str, ...]  # the outstanding calls whose results it carries
    checkpoint: str | None = None  # of the main thread's history, to know a rewind by


@dataclass(frozen=True, slots=True)
class Released:
    """A reply was accepted, and its calls left the proxy."""

    attempt: str
    thread: str
    version: int
    anchor: str
    calls: tuple[ToolCall, ...]


@dataclass(frozen=True, slots=True)
class Claimed:
    """A released call arrived at the proxy's MCP endpoint."""

    request: str
    call: str
    attempt: str


@dataclass(frozen=True, slots=True)
class Trimmed:
    """The answer that follows this anchor has parts that later prompts must leave out."""

    anchor: str
    cut: Cut


@dataclass(frozen=True, slots=True)
class Narrated:
    """The proxy wrote this line into a reply, for the user. No prompt may have it."""

    line: str


@dataclass(frozen=True, slots=True)
class Compacting:
    """The agent has asked for a summary, so its next history may lack any of the old one."""


@dataclass(frozen=True, slots=True)
class Rewound:
    """The user has taken the conversation back to an earlier point."""

    version: int  # of the last prompt that is left
    revisions: tuple[str, ...]  # those that go with it
    anchors: tuple[str, ...]  # of the user's new messages, which may repeat lost ones


@dataclass(frozen=True, slots=True)
class Closing:
    """A final answer began a commit. If the client never gets it, it is not generated twice."""

    anchor: str
    attempt: str
    version: int
    text: str
    effects: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Answered:
    """The response that `Closing` stands for has been dealt with."""


@dataclass(frozen=True, slots=True)
class Joined:
    """The agent of this launch has taken up the conversation."""

    launch: str


@dataclass(frozen=True, slots=True)
class Located:
    """The conversation is in another project than the proxy's own."""

    project: str  # its root


@dataclass(frozen=True, slots=True)
class Identified:
    """A request or a hook has shown which agent this is."""

    agent: str  # the name of its profile


@dataclass(frozen=True, slots=True)
class Hooked:
    """The agent's hooks work, so they report the user's messages and gate built-in calls."""


@dataclass(frozen=True, slots=True)
class Queued:
    """A revision was typed into the agent, which has it waiting for a later request."""

    revision: str
    version: int
    text: str  # as it was typed


@dataclass(frozen=True, slots=True)
class Delivered:
    """The agent has sent a queued message. So the user took back any that was ahead of it."""

    revision: str


@dataclass(frozen=True, slots=True)
class Yielded:
    """The agent has had its one chance to send what it has queued up to this version."""

    version: int


@dataclass(frozen=True, slots=True)
class HandedOver:
    """The agent was allowed to run one of its built-in tools."""

    effect: str
    thread: str
    call: str


@dataclass(frozen=True, slots=True)
class CommandStaged:
    """The call by which the agent will be made to run a staged command."""

    effect: str
    call: ToolCall
    folder: str  # where it would have run


@dataclass(frozen=True, slots=True)
class Reread:
    """The agent has read these files again, or has been told to."""

    files: tuple[Selector, ...]


@dataclass(frozen=True, slots=True)
class Rewritten:
    """The proxy has undone or restored these files."""

    files: tuple[Selector, ...]


@dataclass(frozen=True, slots=True)
class Bypassed:
    """The agent has turned to a model that the proxy does not see."""


Record: TypeAlias = (
    TurnOpened
    | Titled
    | TurnClosed
    | Heard
    | Placed
    | Told
    | Resolved
    | Prompted
    | Released
    | Claimed
    | Trimmed
    | Narrated
    | Compacting
    | Rewound
    | Closing
    | Answered
    | Joined
    | Located
    | Identified
    | Hooked
    | Queued
    | Delivered
    | Yielded
    | HandedOver
    | CommandStaged
    | Bypassed
    | Reread
    | Rewritten
)
