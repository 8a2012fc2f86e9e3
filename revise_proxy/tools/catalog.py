"""The names that clients see. Calls are routed by this table, never by splitting a name."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

from revise_proxy.core.values import JsonObject

# Model providers refuse a tool name beyond 64 characters, and agents put their own
# `mcp__<server>__` before ours. This leaves room for a server name of 13.
_LONGEST_INVENTED_NAME = 44


class Route(NamedTuple):
    """A server, and that server's own name for a tool or a prompt."""

    server: str
    name: str


def name_table(
    offered: Mapping[str, Iterable[str]], reserved: Collection[str] = ()
) -> Mapping[str, Route]:
    """Keep each server's own names, except that a name which clashes gets its server's too."""
    return _table(tuple((s, tuple(names)) for s, names in offered.items()), frozenset(reserved))


@lru_cache(maxsize=256)
def _table(
    offered: tuple[tuple[str, tuple[str, ...]], ...], reserved: frozenset[str]
) -> Mapping[str, Route]:
    routes = list(dict.fromkeys(Route(s, name) for s, names in offered for name in names))
    uses = Counter([*reserved, *(route.name for route in routes)])
    prefixed = {route: _prefixed(route) for route in routes if uses[route.name] > 1}
    uses.update(prefixed.values())

    def public(route: Route) -> str:
        name = prefixed.get(route)
        if name is None:
            return route.name
        if uses[name] == 1 and len(name) <= _LONGEST_INVENTED_NAME:
            return name
        mark = sha256(repr(route).encode()).hexdigest()[:6]
        return f"{name[: _LONGEST_INVENTED_NAME - len(mark) - 1]}_{mark}"

    return {public(route): route for route in routes}


def is_read_only(tool: JsonObject) -> bool:
    annotations = tool.get("annotations")
    return isinstance(annotations, dict) and annotations.get("readOnlyHint") is True


def _prefixed(route: Route) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", f"{route.server}_{route.name}")
