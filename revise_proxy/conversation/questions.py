"""The review's question to the model, and the reading of its answer."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from revise_proxy.conversation.notices import TAG, shorten

REPLY = "reply"  # the id of the reply under way, and of all that the agent has yet to do

_RAN_RULE = "Already run; drop only what is not wanted at all, not to amend it:"
_RUNNING_RULE = "Running; drop, which ends it, only what is not wanted:"
_UNSENT_RULE = "Unsent; drop what is not wanted or must change:"
_RULES = (_RAN_RULE, _RUNNING_RULE, _UNSENT_RULE)
_REPLY_RULE = f"Keep {REPLY} only if the user takes back or limits nothing, done or to come:"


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

    @property
    def rule(self) -> str:
        """The heading that it is listed under."""
        if self.running:
            return _RUNNING_RULE
        return _RAN_RULE if self.ran else _UNSENT_RULE

    @property
    def line(self) -> str:
        remarks = ["the user had chosen to keep it" if self.kept_by_user else None, self.doubt]
        remark = "; ".join(filter(None, remarks))
        return f"- {self.id} {self.label}" + (f" ({remark})" if remark else "")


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
        lines = [f"{TAG} Call no tool. Judge:"]
        for rule in _RULES:
            if items := [item for item in self.items if item.rule == rule]:
                lines += [rule, *(item.line for item in items)]
        if self.about_the_reply:
            calls = "".join(f"; {call}" for call in self.next_calls)
            lines += [_REPLY_RULE, f"- {REPLY} what you are doing now, and will do next{calls}"]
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
