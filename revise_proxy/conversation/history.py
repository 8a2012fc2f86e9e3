"""Anchors: names for places in a history that survive the way agents re-send it."""

from collections.abc import Sequence
from hashlib import blake2b

from revise_proxy.models.codec import Message, Role


def digest(*parts: str) -> str:
    return blake2b("\0".join(parts).encode(errors="surrogatepass"), digest_size=12).hexdigest()


class History:
    """A message's anchor is a hash of the conversation up to and including it.

    It covers only the user's words and the ids of calls. Agents change the rest as they
    go: they date the system prompt, shorten old results and strip white space.
    """

    def __init__(self, messages: Sequence[Message]) -> None:
        self.messages = messages
        self.anchors: dict[int, str] = {}  # by position; system messages have none
        anchor = ""
        for position, message in enumerate(messages):
            if message.role is not Role.SYSTEM:
                words = message.text.strip() if message.role is Role.USER else ""
                anchor = digest(anchor, message.role, words, *message.call_ids)
                self.anchors[position] = anchor
        if all(messages[position].role is Role.ASSISTANT for position in self.anchors):
            self.anchors = {0: digest(*(message.text for message in messages))}
        self.positions = {anchor: position for position, anchor in self.anchors.items()}

    @property
    def root(self) -> str:
        """The anchor of the first thing that the user said, which names the conversation."""
        said = (anchor for position, anchor in self.anchors.items() if self._by_user(position))
        return next(said, self.tail)

    @property
    def tail(self) -> str:
        """Where new text goes: last, except for an answer that the client has begun."""
        for position in reversed(self.anchors):
            message = self.messages[position]
            if message.role is not Role.ASSISTANT or message.paused:
                return self.anchors[position]
        return self.anchors[0]

    @property
    def last_answer(self) -> int:
        """The position of the model's latest message, or -1."""
        end = self.positions[self.tail]
        answers = (p for p in range(end, -1, -1) if self.messages[p].role is Role.ASSISTANT)
        return next(answers, -1)

    @property
    def answered_calls(self) -> set[str]:
        """The calls of the model's latest message whose results this history carries."""
        results = (m for m in self.messages[self.last_answer + 1 :] if m.role is Role.TOOL)
        return {call_id for message in results for call_id in message.call_ids}

    def anchor_before(self, position: int) -> str | None:
        return next(
            (anchor for at, anchor in reversed(self.anchors.items()) if at < position), None
        )

    def user_positions(self) -> list[int]:
        return [position for position in self.anchors if self._by_user(position)]

    def answer_after(self, anchor: str) -> int | None:
        """The position of the model's answer to the history that ends at `anchor`."""
        for position in range(self.positions[anchor] + 1, len(self.messages)):
            role = self.messages[position].role
            if role is not Role.SYSTEM:
                return position if role is Role.ASSISTANT else None
        return None

    def _by_user(self, position: int) -> bool:
        return self.messages[position].role is Role.USER
