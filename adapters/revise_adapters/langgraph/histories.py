"""Long lists of messages, which every step of a graph is given again with a few more.

To walk one at each step would cost more than LangGraph itself does. So each message is copied
once, and whatever runs for each message at each step runs in C.
"""

from collections.abc import Callable
from operator import attrgetter, is_
from typing import Any
from weakref import WeakKeyDictionary

from langchain_core.messages import BaseMessage

from revise_adapters.langgraph.copies import are_messages, copy_of_message
from revise_proxy.workflow.memory import Memory

_LONG = 16
_LEVELS_SEARCHED = 3
_fields, _extras = attrgetter("__dict__"), attrgetter("__pydantic_extra__")

History = list[BaseMessage]


class MessageLog:
    """A copy of each message that a run has seen. No copy is ever changed."""

    def __init__(self) -> None:
        self._first: dict[int, BaseMessage] = {}  # by the message's id, as it was first seen
        self._latest: dict[int, BaseMessage] = {}
        self._messages: list[BaseMessage] = []  # so that their ids stay taken
        self._last: History = []

    def note(self, history: History) -> None:
        last = self._last
        for message in history[len(last) :] if all(map(is_, history, last)) else history:
            if (key := id(message)) not in self._first:
                self._messages.append(message)
                self._latest[key] = self._first[key] = copy_of_message(message)
        self._last = history[:]

    def is_intact(self, history: History) -> bool:
        """Whether none of these messages has been changed in place since it was first seen."""
        return are_equal(history, list(map(self._first.__getitem__, map(id, history))))

    def frozen(self, history: History) -> History:
        """Copies of the messages as they are now."""
        self.note(history)
        copies = list(map(self._latest.__getitem__, map(id, history)))
        if any(map(_extras, history)) or not _have_equal(_fields, history, copies):
            for at, message in enumerate(history):
                if not are_equal([message], [copies[at]]):
                    copies[at] = self._latest[id(message)] = copy_of_message(message)
        return copies


_logs = WeakKeyDictionary[Memory, MessageLog]()


def log_of(memory: Memory) -> MessageLog:
    """Each run has one."""
    return _logs.setdefault(memory, MessageLog())


def are_equal(left: History, right: History) -> bool:
    return all(_have_equal(aspect, left, right) for aspect in (type, _fields, _extras))


def _have_equal(aspect: Callable[[Any], Any], left: History, right: History) -> bool:
    try:
        return list(map(aspect, left)) == list(map(aspect, right))
    except Exception:  # as comparing two arrays does
        return False


def without_histories(value: Any, found: list[History], levels: int = _LEVELS_SEARCHED) -> Any:
    """With a mark in place of each long list of messages, which is added to `found`."""
    if not levels or type(value) not in (dict, list):
        return value
    if type(value) is dict:
        return {key: without_histories(item, found, levels - 1) for key, item in value.items()}
    if len(value) < _LONG:
        return [without_histories(item, found, levels - 1) for item in value]
    if not are_messages(value):
        return value
    found.append(value[:])
    return ...
