"""The review's question to the model, and the reading of its answer."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from revise_proxy.conversation.notices import TAG, shorten

REPLY = "reply"  # the id of the reply under way, and of all that the agent has yet to do


class NoVerdict(Exception):
    """The model's answer cannot be trusted as a verdict. The message says why, for the user."""


class Item(NamedTuple):
    """A held call, as the model is asked about it."""

    id: str
    label: str
    ran: bool
    kept_by_user: bool = False  # before their latest message
    doubt: str | None = None  # why it is held, apart from what the user said
    running: bool = False  # it is a command, which a drop ends


class Verdict(NamedTuple):
    keep: tuple[str, ...]
    drop: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Question:
    messages: Sequence[str]  # the user's, as the proxy words them for the model
    items: Sequence[Item]
    about_the_reply: bool = False
    next_calls: Sequence[str] = ()  # labels of the calls that the reply has made or begun

    @property
    def ids(self) -> tuple[str, ...]:
        calls = tuple(item.id for item in self.items)
        return (*calls, REPLY) if self.about_the_reply else calls

    @property
    def text(self) -> str:
        """The user waits for every word of this, so it has only the rules that its items need."""
        lines = [f"{TAG} Call no tool. Given that, judge:"]
        lines += [_line(item) for item in self.items]
        if self.about_the_reply:
            calls = "".join(f"; {call}" for call in self.next_calls)
            lines.append(f"- {REPLY} what you are doing now, and will do next{calls}")
        if any(item.ran for item in self.items):
            lines.append("Drop one that ran only if it is not wanted at all, not to amend it.")
        if any(item.running for item in self.items):
            lines.append("Drop a running one, to end it, only if it is not wanted.")
        if not all(item.ran or item.running for item in self.items):
            lines.append("Drop an unsent one if it is not wanted or must change.")
        if self.about_the_reply:
            lines.append(
                f"Keep {REPLY} only if the user takes back or limits nothing, done or to come."
            )
        lines.append('Answer only {"keep":[ids],"drop":[ids]}')
        return "\n\n".join([*self.messages, "\n".join(lines)])


def read_verdict(text: str, asked: Collection[str]) -> Verdict:
    """The last verdict in an answer. A model that invents an id, or repeats one, is confused."""
    answer = text.rpartition("</think>")[2].partition("<think>")[0]
    for candidate in reversed(re.findall(r"\{[^{}]*\}", answer)):
        try:
            given = json.loads(candidate)
        except (ValueError, RecursionError):
            continue
        keep, drop = given.get("keep", []), given.get("drop", [])
        if given.keys() & {"keep", "drop"} and isinstance(keep, list) and isinstance(drop, list):
            _check_ids([str(name) for name in keep + drop], asked)
            return Verdict(tuple(keep), tuple(drop))
    raise NoVerdict(f"the model's answer was not a verdict: {shorten(answer, 80)!r}")


def _check_ids(named: list[str], asked: Collection[str]) -> None:
    for position, name in enumerate(named):
        if name not in asked:
            raise NoVerdict(f"the model named {shorten(name, 40)!r}, which it was not asked about")
        if name in named[:position]:
            raise NoVerdict(f"the model named {name} twice")


def _line(item: Item) -> str:
    state = "ran" if item.ran else "unsent"
    if item.running:
        state = "running"
    if item.kept_by_user:
        state += "; the user had chosen to keep it"
    if item.doubt:
        state += f"; {item.doubt}"
    return f"- {item.id} {item.label} ({state})"
