"""Applying a brief's replacements and additions, in the course of one pass."""

from collections import Counter
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeGuard

from langchain_core.messages import AIMessage, ToolMessage
from langgraph.types import Command

from revise_adapters.langgraph import internals
from revise_adapters.langgraph.briefs import Addition, Brief, Position, Write
from revise_adapters.langgraph.copies import copied
from revise_adapters.langgraph.internals import Invocation
from revise_adapters.langgraph.reading import Reading
from revise_proxy.workflow.patches import fields_of, patched


class Amendments:
    """What one pass has still to apply, and where it has applied the rest."""

    def __init__(self, brief: Brief) -> None:
        self.pending = list(brief.additions)
        self._replacements = list(brief.replacements)
        self._writes = Counter[tuple[str, str]]()
        self._step: tuple[Any, ...] = ()  # that in which the latest additions joined the state
        self._of_the_step: list[Addition] = []
        self._writer = ""  # the task that writes those, for all the nodes of its step

    def add_to(self, invocation: Invocation, position: Position) -> None:
        """Give a node the state with the additions that are due."""
        step = (*invocation.place[:-1], position)
        if invocation.is_sent:
            return
        due = [a for a in self.pending if a.position <= position and _can_take(invocation, a.key)]
        if due and step != self._step:
            self._step, self._of_the_step, self._writer = step, [], invocation.place[-1]
        self._of_the_step += due
        self.pending = [each for each in self.pending if each not in due]
        for addition in self._of_the_step if step == self._step else ():
            invocation.state = _with_addition(invocation.graph, invocation.state, addition)

    def write_for(self, invocation: Invocation, update: Any) -> None:
        """Write the additions ahead of the node's own update."""
        if invocation.place[-1] != self._writer:
            return
        writes, last_values = [], {}
        for addition in self._of_the_step:
            if not internals.is_overwritten(invocation.graph, key := addition.key):
                writes.append((key, copied(addition.patch)))
            elif key not in written_by(update):  # such a channel takes one write in a step
                last_values[key] = _fields(invocation.state).get(key)
        invocation.send([*writes, *last_values.items()])

    def put_back(self, invocation: Invocation) -> None:
        """The node has paused, or left its graph, and so writes nothing."""
        if invocation.place[-1] == self._writer:
            self.pending, self._of_the_step = [*self._of_the_step, *self.pending], []

    def next_turn(self, graph: internals.Graph, state: Any, is_saved: bool) -> dict[str, Any]:
        """The inputs that carry the earliest pending additions into a graph that has ended."""
        position = self.pending[0].position
        due = [each for each in self.pending if each.position == position]
        self.pending = self.pending[len(due) :]
        inputs = {} if is_saved else dict(state or {})
        for addition in due:
            if internals.is_overwritten(graph, addition.key):
                inputs.setdefault(addition.key, (state or {}).get(addition.key))
            inputs = _with_addition(graph, inputs, addition)
        return inputs

    def replaced(
        self, invocation: Invocation, reading: Reading, update: Any
    ) -> tuple[Any, dict[str, tuple[Write, Any]]]:
        """The node's update with the user's patches, and the writes that the user may patch."""
        writes = {}
        for key in written_by(update):
            if not invocation.shares(key):
                continue
            write = Write(invocation.node, self._writes[invocation.node, key])
            self._writes[invocation.node, key] += 1
            reads_it = any(seen.path[:1] in ((), (key,)) for seen in reading)
            for each in [
                r for r in self._replacements if r.key == key and r.write in (write, None)
            ]:
                self._replacements.remove(each)
                if not (each.unless_read and reads_it):
                    value = patched(written_by(update)[key], copied(each.patch), each.extends)
                    update = _with_key(update, key, value)
            writes[key] = write, written_by(update)[key]
        return update, writes


def written_by(update: Any) -> dict[str, Any]:
    """Of whatever a node may return."""
    if isinstance(update, Command):
        return dict(update.update) if _is_pairs(update.update) else written_by(update.update)
    if isinstance(update, list | tuple):
        return {key: value for item in update for key, value in written_by(item).items()}
    if (assigned := getattr(update, "model_fields_set", None)) is not None:
        return {key: value for key, value in _fields(update).items() if key in assigned}
    if is_dataclass(update):  # a field at its default has only been passed on
        defaults = {each.name: each.default for each in fields(update)}
        return {key: value for key, value in _fields(update).items() if value is not defaults[key]}
    return _fields(update)


def _is_pairs(update: Any) -> TypeGuard[Sequence[tuple[str, Any]]]:
    """As in `Command(update=[(key, value)])`."""
    return isinstance(update, list | tuple) and all(type(each) is tuple for each in update)


def _fields(state: Any) -> dict[str, Any]:
    return state if isinstance(state, dict) else fields_of(state) or {}


def _with_key(update: Any, key: str, value: Any) -> Any:
    if isinstance(update, Command) and _is_pairs(update.update):
        last = max(at for at, (name, _) in enumerate(update.update) if name == key)
        pairs = [*update.update[:last], (key, value), *update.update[last + 1 :]]
        return replace(update, update=pairs)
    if isinstance(update, Command):
        return replace(update, update=_with_key(update.update, key, value))
    if isinstance(update, list | tuple):
        last = max(at for at, item in enumerate(update) if key in written_by(item))
        return [*update[:last], _with_key(update[last], key, value), *update[last + 1 :]]
    if isinstance(update, dict):
        return update | {key: value}
    if hasattr(update, "model_copy"):
        return update.model_copy(update={key: value})
    object.__setattr__(update := copy(update), key, value)
    return update


def _with_addition(graph: internals.Graph, state: Any, addition: Addition) -> Any:
    key, patch = addition.key, copied(addition.patch)
    reducer: Callable[[Any, Any], Any] | None = internals.reducer_of(graph, key)
    old = _fields(state).get(key)
    if reducer is None or old is None:
        return _with_key(state, key, patched(old, patch, addition.extends))
    return _with_key(state, key, reducer(copy(old), patch))


def _can_take(invocation: Invocation, key: str) -> bool:
    state = invocation.state
    has_it = isinstance(state, dict) or key in _fields(state)
    return has_it and invocation.shares(key) and not _awaits_tools(_fields(state).get(key))


def _awaits_tools(messages: Any) -> bool:
    """Model APIs refuse a message between a tool call and its result."""
    answered = set()
    for message in reversed(messages) if isinstance(messages, list) else ():
        if not isinstance(message, ToolMessage):
            calls = message.tool_calls if isinstance(message, AIMessage) else []
            return any(call["id"] not in answered for call in calls)
        answered.add(message.tool_call_id)
    return False
