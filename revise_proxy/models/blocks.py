"""The parts of a reply in Messages and Responses, and the events that carry them."""

from abc import ABC, abstractmethod
from hashlib import blake2b

from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import (
    ToolCall,
    parse_object,
)
from revise_proxy.wire.sse import SseEvent


def mark(identity: str) -> str:
    """A name for a block in `Cut.blocks`, short enough to journal."""
    return blake2b(identity.encode(errors="surrogatepass"), digest_size=8).hexdigest()


def strike(known: str, unmatched: list[str]) -> bool:
    """Whether a block is one that was cut. A mark serves once, since two legs may think alike."""
    if matched := known in unmatched:
        unmatched.remove(known)
    return matched


def typed_payload(event: SseEvent) -> JsonObject | None:
    payload = parse_object(event.data)
    if payload is None:
        return None
    unnamed = "error" if payload else "ping"
    kind = payload.setdefault("type", event.name.decode(errors="replace") or unnamed)
    return payload if isinstance(kind, str) and kind.isprintable() else None


def framed(payload: JsonObject) -> SseEvent:
    return SseEvent.of(payload, payload["type"])


class Block(ABC):
    """One part of a reply: a text, a thought, a call or a result."""

    def __init__(self, value: JsonObject) -> None:
        self.value = value  # what its events add up to
        self.whole = False
        self.cut_off = False  # the proxy ended it, before the model did
        self.index: int | None = None  # in the client's response, once it is there

    @property
    @abstractmethod
    def text(self) -> str: ...

    @property
    @abstractmethod
    def flows(self) -> bool:
        """Whether the client may have it now, though the leg might yet be discarded."""

    @property
    @abstractmethod
    def is_reasoning(self) -> bool: ...

    @property
    @abstractmethod
    def marks(self) -> list[str]: ...

    @property
    @abstractmethod
    def call(self) -> ToolCall | None:
        """What the client would run."""

    @abstractmethod
    def take(self, event: JsonObject) -> None: ...

    @abstractmethod
    def whole_events(self) -> list[JsonObject]:
        """The plainest events that add up to it, which every client reads in the same way."""

    @abstractmethod
    def closing_events(self) -> list[JsonObject]:
        """The events that end a text or a thought where it stands, if it may be ended there."""
