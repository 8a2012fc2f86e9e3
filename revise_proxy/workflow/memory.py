"""The calls that a run has made, kept so that a later pass need not make them again.

A call belongs to the caller that last claimed it, its *holder*. Once the current pass does not
want that holder, an equal call takes it over. So the n-th equal call of a pass gets the n-th
answer, and two equal calls in one pass stay two. A call in flight outlives a cancelled holder,
for as long as the pass may still claim it.

Callers are on the event loop and in threads, so one lock guards all of it.
"""

import asyncio
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from revise_proxy.core.values import JsonObject
from revise_proxy.workflow.work import Caller, Staged

# Calls that are made together arrive in any order. So a call that seems to have been replaced
# is given this long to be claimed.
GRACE_SECONDS = 0.25


class CallKind(Enum):
    MODEL = auto()
    TOOL = auto()  # it may act on the world
    FUNCTION = auto()


@dataclass(frozen=True, slots=True)
class Request:
    """What is asked. An earlier call answers it if their keys are equal and it `fits`."""

    kind: CallKind
    key: Hashable  # None if it is only to be counted
    details: Any = None  # for the `fits` of later requests
    fits: Callable[["Entry"], bool] = lambda earlier: True


@dataclass(eq=False, kw_only=True)
class Entry(Caller):
    """One call. It is also the caller of whatever its body calls or stages."""

    request: Request
    maker: Caller
    holder: Caller | None
    position: int  # among its holder's calls
    made_in: int  # the pass
    chunks: list[Any] = field(default_factory=list)  # of a stream, so far
    value: Any = None
    error: BaseException | None = None
    done: bool = False
    echoes: list[Callable[[], object]] = field(default_factory=list)  # run for each later holder
    usage: JsonObject = field(default_factory=dict)
    seconds: float = 0.0
    watchers: list[Callable[[], object]] = field(default_factory=list)  # of any change
    on_end: list[Callable[[], object]] = field(default_factory=list)
    _began: float = field(default_factory=time.monotonic)

    @property
    def is_running(self) -> bool:
        return not (self.cancelled or self.done)

    @property
    def is_good(self) -> bool:
        return not (self.cancelled or self.tied or self.error)

    def add_staged(self, staged: Staged) -> None:
        self.staged.append(staged)

    def tie(self) -> None:
        self.tied = True
        if self.holder is self.maker:
            self.maker.tie()
        else:  # it has used something of a pass that is gone, so its new holder must call again
            self.cancel()

    def may_be_next_for(self, caller: Caller) -> bool:
        """Whether a running caller has yet to make as many calls as had led up to this one."""
        return caller.is_running and len(caller.calls) <= self.position

    def add_chunk(self, chunk: Any) -> None:
        self.chunks.append(chunk)
        self._wake()

    def finish(self, error: BaseException | None = None) -> None:
        for note in self.on_end:
            note()
        self.error, self.seconds, self.done = error, time.monotonic() - self._began, True
        self.on_cancel.clear()
        self._wake()

    def _stop(self) -> None:
        super()._stop()
        self._wake()

    def _wake(self) -> None:
        for watcher in self.watchers[:]:
            watcher()


class Memory:
    """One run's calls. Without `recalls`, as in the paper's baselines, it only counts them."""

    def __init__(
        self,
        wants: Callable[[Caller], bool],
        may_ask_again: Callable[[Entry], bool],
        recalls: bool,
    ) -> None:
        self.lock = threading.RLock()
        self.made: list[Entry] = []
        self.remembered: list[Entry] = []  # once for each time that it answered again
        self.current_pass = 0
        self.chores: set[asyncio.Future[Any]] = set()  # which the run awaits before it ends
        self._wants, self._may_ask_again, self._recalls = wants, may_ask_again, recalls
        self._by_key: defaultdict[Hashable, list[Entry]] = defaultdict(list)
        self._in_flight: list[Entry] = []
        self._deadlines: dict[Entry, asyncio.TimerHandle] = {}
        self._closed = False

    def open(self) -> None:
        self.loop = asyncio.get_running_loop()

    async def close(self) -> None:
        self._closed = True
        for entry in self._in_flight:
            entry.cancel()
        for deadline in self._deadlines.values():
            deadline.cancel()
        await asyncio.gather(*self.chores, return_exceptions=True)

    def on_the_loop(self, function: Callable[[], object]) -> None:
        call_on(self.loop, function)

    def attend(self, chore: "asyncio.Future[Any]") -> None:
        self.chores.add(chore)
        chore.add_done_callback(self.chores.discard)

    def is_wanted(self, caller: Caller | None) -> bool:
        while isinstance(caller, Entry):
            caller = caller.holder
        return caller is not None and self._wants(caller)

    def claim(self, caller: Caller, request: Request) -> tuple[Entry, bool]:
        """An equal call that is free, or else a new one for the caller to make; and which."""
        with self.lock:
            if self._closed or not self.is_wanted(caller):
                caller.cancel()  # if the pass does come to it, running it again is cheap
            if caller.cancelled:
                raise asyncio.CancelledError
            earlier = self._free_entry(caller, request)
            entry = earlier or self._new_entry(caller, request)
            entry.holder, entry.position, entry.place = caller, len(caller.calls), caller.place
            caller.calls.append(entry)
            if earlier is not None:
                self.remembered += with_inner_calls([entry])
        if any(other.holder is not caller for other in self._in_flight if other.is_running):
            self.on_the_loop(self.sweep)
        return entry, earlier is None

    def reclaim(self, caller: Caller) -> bool:
        """Give a node of an earlier pass its calls back, unless this pass has used one of them."""
        with self.lock:
            if not self._is_whole(caller):
                return False
            for each in (caller, *with_inner_calls(caller.calls)):
                for entry in each.calls:
                    entry.holder = each
            return True

    def give_up(self, caller: Caller, entry: Entry) -> None:
        """The caller has stopped waiting for this call."""
        with self.lock:
            if entry.holder is caller and self.is_wanted(caller):  # as after its own time-out
                entry.cancel()
        self.on_the_loop(self.sweep)

    def end_pass(self) -> None:
        """If this pass has run a tool, forget the tool calls that it did without.

        What those did or saw may have been overwritten.
        """
        with self.lock:
            tools = [entry for entry in self.made if entry.request.kind is CallKind.TOOL]
            if any(entry.made_in == self.current_pass for entry in tools):
                for entry in tools:
                    entry.tied |= entry.done and not self.is_wanted(entry.holder)
            self.current_pass += 1

    def sweep(self, at_once: bool = False) -> None:
        """Abort the calls in flight that no node waits for, and that the pass will not claim."""
        with self.lock:
            self._in_flight = [entry for entry in self._in_flight if entry.is_running]
            for entry in self._in_flight:
                if not _is_orphan(entry):
                    continue
                if at_once or not self._is_kept(entry):
                    entry.cancel()
                elif entry not in self._deadlines and not self._may_ask_again(entry):
                    self._deadlines[entry] = self.loop.call_later(
                        GRACE_SECONDS, self._expire, entry
                    )

    def _expire(self, entry: Entry) -> None:
        with self.lock:
            del self._deadlines[entry]
            if _is_orphan(entry) and not self._may_ask_again(entry):
                entry.cancel()
                self.sweep()

    def _is_kept(self, entry: Entry) -> bool:
        return self._recalls and entry.request.key is not None and entry.is_good

    def _is_whole(self, caller: Caller) -> bool:
        for entry in caller.calls:
            was_taken = entry.holder is not caller and self.is_wanted(entry.holder)
            if was_taken or entry.tied or not self._is_whole(entry):
                return False
        return True

    def _free_entry(self, caller: Caller, request: Request) -> Entry | None:
        equal = self._by_key.get((caller.scope, request.kind, request.key), ())
        free = (entry for entry in equal if entry.is_good and not self.is_wanted(entry.holder))
        for entry in sorted(free, key=lambda entry: entry.place != caller.place):
            if request.fits(entry) and self.reclaim(entry):
                if entry.holder is not None:
                    entry.holder.cancel()  # it may still be running, in the hope of being kept
                return entry
        return None

    def _new_entry(self, caller: Caller, request: Request) -> Entry:
        entry = Entry(
            node=caller.node,
            memory=self,
            scope=caller.scope,
            request=request,
            maker=caller,
            holder=caller,
            position=len(caller.calls),
            made_in=self.current_pass,
        )
        self.made.append(entry)
        self._in_flight.append(entry)
        if self._is_kept(entry):
            self._by_key[caller.scope, request.kind, request.key].append(entry)
        return entry


def call_on(loop: asyncio.AbstractEventLoop, function: Callable[[], object]) -> None:
    """From any thread. On the loop's own, at once."""
    if asyncio._get_running_loop() is loop:
        function()
    else:
        with suppress(RuntimeError):  # a thread may outlive the loop
            loop.call_soon_threadsafe(function)


def with_inner_calls(entries: list[Entry]) -> Iterator[Entry]:
    for entry in entries[:]:
        yield entry
        yield from with_inner_calls(entry.calls)


def _is_orphan(entry: Entry) -> bool:
    return entry.holder is None or entry.holder.cancelled
