"""Copies of a graph's values, which are mostly messages and may hold models and stores."""

from collections.abc import Iterable
from copy import copy
from typing import Any

from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.embeddings import Embeddings
from langchain_core.messages import BaseMessage
from langchain_core.runnables import Runnable
from langchain_core.vectorstores import VectorStore
from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.store.base import BaseStore

from revise_proxy.workflow.fingerprints import is_service
from revise_proxy.workflow.patches import fields_of
from revise_proxy.workflow.values import snapshot

_ATOMS = frozenset({str, bytes, int, float, bool, type(None)})

for _kind in (
    Runnable,
    BaseCallbackHandler,
    Embeddings,
    VectorStore,
    BaseStore,
    BaseCheckpointSaver,
):
    is_service.register(_kind, lambda _: True)


def are_messages(values: Iterable[Any]) -> bool:
    return all(BaseMessage in kind.__mro__ for kind in set(map(type, values)))


def parts_of(value: Any, _within: tuple[int, ...] = ()) -> list[Any]:
    """It and each object in its containers and records. Equal values list theirs in one order."""
    if type(value) in _ATOMS or id(value) in _within:
        return []
    if BaseMessage in type(value).__mro__:  # `isinstance` is slow on pydantic models
        return [value]
    parts, members = [value], _members(value)
    if are_messages(members):
        return [*parts, *members]
    for member in members:
        parts += parts_of(member, (*_within, id(value)))
    return parts


def copy_memo(value: Any, known: dict[int, Any] | None = None) -> dict[int, Any]:
    """A memo for `deepcopy`, by which services are shared and messages are copied quickly."""
    memo = dict(known or {})
    for part in parts_of(value):
        if id(part) in memo:
            continue
        if BaseMessage in type(part).__mro__:
            memo[id(part)] = copy_of_message(part)
        elif is_service(part):
            memo[id(part)] = part
    return memo


def copied(value: Any, known: dict[int, Any] | None = None) -> Any:
    return snapshot(value, copy_memo(value, known))


def _members(value: Any) -> Iterable[Any]:
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, dict):
        return list(value.values())
    if is_service(value):
        return ()
    return list((fields_of(value) or {}).values())


def copy_of_message(message: BaseMessage) -> BaseMessage:
    fields = vars(twin := copy(message))
    for name, field in fields.items():
        if (kind := type(field)) in (dict, list) and not field:
            fields[name] = kind()
        elif kind not in _ATOMS:
            fields[name] = snapshot(field)
    return twin
