"""Reuse the result of an MCP read: one that is still running, or one that `cache:` keeps."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import anyio

from revise_proxy.core.effects import Write
from revise_proxy.core.selectors import Selector, any_overlap
from revise_proxy.core.values import JsonObject

_MAX_ENTRIES = 1000


class ReadCall(NamedTuple):
    """What the cache needs to know of a read."""

    identity: str  # of the session, the server, the tool and the arguments
    session: str
    server: str
    reads: tuple[Selector, ...]
    version: int  # of the session, when the call was made
    keep_for: float | None  # seconds, from the rule's `cache:`

    def overlaps(self, write: Write) -> bool:
        # A write that declares no path may change anything that the server reads, such as files.
        return Selector(self.server) in write.writes or any_overlap(self.reads, write.writes)


@dataclass(slots=True, eq=False)
class _Entry:
    """A read that is running or cached."""

    call: ReadCall
    done: anyio.Event = field(default_factory=anyio.Event)
    result: JsonObject | None = None
    expires: float = float("inf")


class ReadCache:
    """Shared by a tenant's sessions, so that a write in one invalidates the reads of all."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._writes: list[Write] = []

    async def read(
        self, call: ReadCall, fetch: Callable[[], Awaitable[JsonObject]]
    ) -> tuple[JsonObject, bool]:
        """The result, and whether it was reused."""
        while (known := self._usable(call)) is not None:
            await known.done.wait()
            if known.result is not None:
                return known.result, True
        entry = _Entry(call)
        if not any(call.overlaps(write) for write in self._writes):
            self._add(entry)
        try:
            result = await fetch()
            still_listed = self._entries.get(call.identity) is entry
            if still_listed and not result.get("isError") and "resultType" not in result:
                entry.result = result
                if call.keep_for:
                    entry.expires = anyio.current_time() + call.keep_for
            return result, False
        finally:
            entry.done.set()
            kept = entry.result is not None and call.keep_for
            if not kept and self._entries.get(call.identity) is entry:
                del self._entries[call.identity]

    @contextmanager
    def writing(self, write: Write) -> Iterator[None]:
        """While a write or its undo runs, no read that overlaps it is cached or shared."""
        self._forget(lambda entry: entry.call.overlaps(write))
        self._writes.append(write)
        try:
            yield
        finally:
            self._writes.remove(write)

    def forget_server(self, server: str) -> None:
        self._forget(lambda entry: entry.call.server == server)

    def forget_session(self, session: str) -> None:
        self._forget(lambda entry: entry.call.session == session)

    def clear(self) -> None:
        self._entries.clear()

    def _usable(self, call: ReadCall) -> _Entry | None:
        entry = self._entries.get(call.identity)
        if entry is None or entry.expires <= anyio.current_time():
            return None
        # Without `cache:`, a running read is shared only with its repeat after a revision.
        return entry if call.keep_for or entry.call.version < call.version else None

    def _add(self, entry: _Entry) -> None:
        if len(self._entries) >= _MAX_ENTRIES or entry.call.keep_for:
            now = anyio.current_time()
            self._forget(lambda other: other.expires <= now)
        if len(self._entries) >= _MAX_ENTRIES:
            del self._entries[next(iter(self._entries))]
        self._entries[entry.call.identity] = entry

    def _forget(self, condition: Callable[[_Entry], bool]) -> None:
        self._entries = {key: entry for key, entry in self._entries.items() if not condition(entry)}
