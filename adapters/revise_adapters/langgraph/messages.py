"""`add_messages` gives a new id to each message that lacks one, and would in each pass.

Every reader of the messages would then run again. So they are given theirs once, beforehand.
"""

from dataclasses import replace
from typing import Any
from uuid import uuid4

from langchain_core.messages import convert_to_messages
from langgraph.graph.message import add_messages
from langgraph.types import Command

from revise_adapters.langgraph import internals
from revise_proxy.workflow.values import equal


def with_ids(graph: internals.Graph, update: Any, earlier: list[tuple[Any, str]]) -> Any:
    """`earlier` has the messages that were given ids before. An equal one gets the same."""
    unused = list(earlier)

    def stamped(given: Any) -> Any:
        if getattr(given, "id", None) is not None:
            return given
        [message] = convert_to_messages([given])
        if message.id is not None:
            return given
        at = next((at for at, (known, _) in enumerate(unused) if equal(known, given)), None)
        if at is None:
            earlier.append((given, str(uuid4())))
        stamp = {"id": (earlier[-1] if at is None else unused.pop(at))[1]}
        return given | stamp if type(given) is dict else message.model_copy(update=stamp)

    def of_update(update: Any) -> Any:
        if isinstance(update, Command):
            return replace(update, update=of_update(update.update))
        if type(update) is not dict:
            return update
        return {key: of_channel(key, value) for key, value in update.items()}

    def of_channel(channel: str, value: Any) -> Any:
        if internals.reducer_of(graph, channel) is not add_messages:
            return value
        try:
            return [*map(stamped, value)] if isinstance(value, list) else stamped(value)
        except (ValueError, NotImplementedError, KeyError, TypeError):
            return value  # the reducer will say what is wrong with it, or knows what it is

    return of_update(update)
