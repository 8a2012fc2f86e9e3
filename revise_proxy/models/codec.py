"""What the rest of the proxy knows of a model API.

A codec relays its API as itself, with unknown fields intact. It shows the proxy a
neutral view of the history and of the reply, and applies the proxy's edits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject, too_deep
from revise_proxy.models.trimming import without_lead, without_paragraph
from revise_proxy.wire import json_bytes
from revise_proxy.wire.sse import SseEvent

# Stands in for an assistant message of which a cut leaves nothing: APIs refuse an empty one.
NOTHING_LEFT = "(interrupted)"
# A question keeps the client's own limit, since reasoning counts against it, but needs this much.
QUESTION_TOKENS = 1024


class ModelError(Exception):
    """A request failed. `body` is the upstream's own answer, to be passed on as it is."""

    def __init__(
        self,
        status: int,
        message: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.body = body
        self.headers = dict(headers or {})


class Role(StrEnum):
    SYSTEM = "system"
    USER = "user"
    ASSISTANT = "assistant"
    TOOL = "tool"


@dataclass(frozen=True, slots=True)
class Message:
    """A message of a history, in the same terms for every API."""

    role: Role
    text: str = ""
    call_ids: tuple[str, ...] = ()  # the calls that it makes, or answers
    inline: bool = False  # for text of ours: it joins the message before it, where it can
    reasoning: str | None = None  # for an answer that we put back, if the API wants that too
    paused: bool = False  # for a reply that the model's host has yet to go on with


@dataclass(frozen=True, slots=True)
class ToolCall:
    """A call that a model made, in the same terms for every API."""

    id: str
    name: str
    arguments: Json  # parsed if it is JSON, and text if not
    item: str = ""  # the id of the output item that holds it, in an API that has those
    kind: str = ""  # the API's name for its type, if it is not a plain function call
    namespace: str = ""  # with which `name` begins, in an API that groups tools


@dataclass(frozen=True, slots=True)
class Cut:
    """Parts of an assistant message that the client saw, but that the model must not."""

    before: str = ""
    after: str = ""
    reasoning: str = ""
    blocks: tuple[str, ...] = ()  # the marks of blocks that text does not identify
    lines: tuple[str, ...] = ()  # paragraphs of ours, wherever they stand
    stand_in: str = ""  # what the model is shown instead, if nothing else is left
    unfinished: tuple[str, ...] = ()  # those of `blocks` that no vendor takes back in any place

    def trim(self, text: str) -> str:
        return self.trim_parts([text])[0]

    def trim_parts(self, parts: list[str]) -> list[str]:
        """What is left of each part of a text, however the client has divided it."""
        mirrored = [part[::-1] for part in reversed(without_lead(parts, self.before))]
        left = [part[::-1] for part in reversed(without_lead(mirrored, self.after[::-1]))]
        for line in self.lines:
            left = [without_paragraph(part, line) for part in left]
        return left


@dataclass(slots=True)
class Edits:
    """Changes to a history. The keys are positions in `Prompt.messages`."""

    insert_after: dict[int, list[Message]] = field(default_factory=dict)
    cuts: dict[int, Cut] = field(default_factory=dict)
    inline: bool = False  # roles must alternate, so all text joins the message before it

    def __bool__(self) -> bool:
        return bool(self.insert_after or self.cuts)


class Ending(StrEnum):
    """Why a reply ended. Only `ANSWERED` ends a turn."""

    ANSWERED = "answered"  # the model chose to stop, and called nothing
    CALLED = "called"
    CUT_SHORT = "cut_short"  # by a length limit, a filter or a pause
    UNKNOWN = "unknown"  # by a word that is not known here, or by none


@dataclass(frozen=True, slots=True)
class Reply:
    """A model's finished reply."""

    text: str
    calls: tuple[ToolCall, ...]
    ending: Ending
    usage: Usage | None
    reason: str = ""  # the server's own word for the ending


class Response(Protocol):
    """One response to a client, made of one upstream reply or of several.

    Each upstream reply is a *leg*. A revision ends one leg, and the next continues the response.

    Each method returns the bytes to send now, which may be none.
    """

    content_type: str
    streams: bool  # whether anything may be sent before the end
    annotated: bool  # whether the proxy may add lines of its own

    @property
    def shown(self) -> Cut:
        """The text and reasoning that the client will have, even if this leg is discarded."""

    @property
    def reasoning(self) -> str | None:
        """The leg's reasoning, in an API that wants it back as text beside the answer."""

    @property
    def complete(self) -> bool:
        """Whether the leg's last event has come."""

    @property
    def buffered_calls(self) -> list[str]:
        """The names of the calls that the leg has begun."""

    def begin_leg(self) -> None:
        """Start on a new upstream reply, and discard whatever is buffered."""

    def feed(self, event: SseEvent) -> bytes:
        """Raises `ModelError` if the event reports one."""

    def reply(self) -> Reply:
        """The leg that has ended. Raises `ModelError` if it broke off."""

    def keep_leg(self) -> None:
        """Let the leg's text stand, though another leg will follow it."""

    def say(self, text: str) -> bytes: ...

    def replay(self, text: str) -> bytes:
        """Stand in for a leg that answered with `text`."""

    def finish(self) -> bytes:
        """Release what is buffered, and end as the leg did."""

    def finish_with_calls(self, calls: Sequence[ToolCall]) -> bytes:
        """Like `finish`, but the reply goes on to make these calls, from `own_calls.repeat_of`."""

    def finish_with(self, text: str) -> bytes:
        """Discard what is buffered, and end normally with `text` and no call."""

    def fail(self, error: ModelError) -> bytes:
        """End a stream that has begun, with the API's own error event."""

    def keep_alive(self) -> bytes: ...


class Prompt(Protocol):
    """A client's request."""

    messages: list[Message]
    has_tools: bool

    @property
    def has_open_reasoning(self) -> bool:
        """Whether it has unsigned reasoning since the user last spoke.

        Chat templates such as Qwen3's render reasoning only after the last user message, so
        one more such message would erase it, and change the prompt from the turn's start.
        """

    def edited(self, edits: Edits) -> JsonObject:
        """The upstream request, which always streams."""

    def response(self) -> Response: ...


class Api(Protocol):
    """One model API: how to read its requests, and how to add a question to one."""

    route: str  # below `/v1`

    def parse(self, body: JsonObject) -> Prompt:
        """Raises `ModelError` if the proxy could not protect such a request."""

    def question(self, request: JsonObject, added: Sequence[Message]) -> JsonObject:
        """`request` with these messages at its end, to be answered in free text."""

    def with_schema(self, request: JsonObject, schema: JsonObject) -> JsonObject:
        """`request`, to be answered with JSON that fits the schema."""

    def for_sglang(self, request: JsonObject, request_id: str) -> tuple[JsonObject, dict[str, str]]:
        """The body and extra headers that let SGLang abort the request by `request_id`."""

    def events_of(self, whole: Json) -> list[SseEvent]:
        """The stream that an upstream should have sent in place of this one JSON answer."""

    def only_opens(self, event: SseEvent) -> bool:
        """Whether the event may come before the server has taken the request on."""

    def error_in(self, event: SseEvent) -> ModelError | None: ...

    def usage_in(self, event: SseEvent) -> Usage | None: ...

    def error_body(self, error: ModelError) -> JsonObject: ...


def parse_object(data: bytes) -> JsonObject | None:
    try:
        value = json_bytes.loads(data)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def parse_arguments(text: str) -> Json:
    try:
        arguments = json_bytes.loads(text or "{}")
    except (ValueError, RecursionError):
        return text
    return text if too_deep(arguments) else arguments


def arguments_as_text(arguments: Json) -> str:
    """The reverse of `parse_arguments`."""
    return arguments if isinstance(arguments, str) else json_bytes.dumps(arguments).decode()


def count_in(usage: Json, name: str) -> int:
    count = usage.get(name) if isinstance(usage, dict) else None
    return count if isinstance(count, int) else 0


def object_in(value: Json, name: str) -> JsonObject:
    member = value.get(name) if isinstance(value, dict) else None
    return member if isinstance(member, dict) else {}


def objects_in(value: JsonObject, name: str) -> list[JsonObject]:
    members = value.get(name)
    return [m for m in members if isinstance(m, dict)] if isinstance(members, list) else []


def string_in(value: Json, name: str) -> str:
    member = value.get(name) if isinstance(value, dict) else None
    return member if isinstance(member, str) else ""


def without(value: JsonObject, *names: str) -> JsonObject:
    return {name: member for name, member in value.items() if name not in names}


def malformed(event: SseEvent) -> ModelError:
    return ModelError(502, f"the model server sent a malformed event: {event.data[:200]!r}")


def skip_if_a_ping(event: SseEvent) -> bytes:
    """For an event that cannot be read. A ping may hold any text, which clients never parse."""
    if event.name != b"ping":
        raise malformed(event)
    return b""


def broke_off() -> ModelError:
    return ModelError(502, "the model server's stream broke off before the reply ended")
