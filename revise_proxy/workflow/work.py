"""One execution of a node. Code inside a node finds it through a context variable."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Hashable
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import anyio

from revise_proxy.core.selectors import Selector
from revise_proxy.workflow.tracking import plain

if TYPE_CHECKING:
    from revise_proxy.workflow.memory import Entry, Memory

_NO_NODE = "stage() works only while a node of a revisable run is running"


@dataclass(frozen=True, slots=True)
class Staged:
    """A call that a node has put off until the commit."""

    call: partial[Any]
    undo: Callable[[Any], Any] | None
    context: Context = field(default_factory=copy_context)  # in which it was staged


@dataclass(eq=False, kw_only=True)
class Caller:
    """Code that makes calls in a run: a node, a router, or the body of another call."""

    node: str
    memory: "Memory"
    scope: Hashable = None  # it shares remembered calls with callers of this scope; or of its node
    place: Hashable = None  # of equal calls, it prefers one that was made from the same place
    # These grow from any thread, and the run reads them when it needs to.
    calls: list["Entry"] = field(default_factory=list)
    staged: list[Staged] = field(default_factory=list)
    on_cancel: list[Callable[[], object]] = field(default_factory=list)
    cancelled: bool = False
    # It is good only for the pass that made it: it changed the state in place, say.
    tied: bool = False

    def __post_init__(self) -> None:
        if self.scope is None:
            self.scope = self.node

    @property
    def is_running(self) -> bool:
        return not self.cancelled

    def tie(self) -> None:
        self.tied = True

    def add_staged(self, staged: Staged) -> None:
        raise RuntimeError(_NO_NODE)

    def cancel(self) -> None:
        """From any thread."""
        if self.is_running:
            self.cancelled = True
            self.memory.on_the_loop(self._stop)

    def _stop(self) -> None:
        for stop in self.on_cancel[:]:
            stop()


@dataclass(eq=False, kw_only=True)
class Work(Caller):
    """One execution of a node."""

    context: Context | None = None  # if not the run's
    attempt: str = ""  # the ledger's. Work that is taken up again gets a new one
    version: int = 0  # at which it began
    reads: list[Selector] = field(default_factory=list)  # it grows from any thread

    value: Any = None
    error: BaseException | None = None
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    ended_at: int | None = None  # the version
    seconds: float = 0.0
    effects: list[str] = field(default_factory=list)

    @property
    def is_running(self) -> bool:
        return not (self.cancelled or self.ended.is_set())

    @property
    def succeeded(self) -> bool:
        return self.ended.is_set() and self.error is None and not self.cancelled

    def add_staged(self, staged: Staged) -> None:
        if self.is_running:
            self.staged.append(staged)
        elif not self.cancelled:  # a thread cannot be stopped, but what it stages is never sent
            raise RuntimeError(_NO_NODE)


current_caller: ContextVar[Caller | None] = ContextVar("revise_proxy.caller", default=None)


def stage(
    function: Callable[..., Any],
    /,
    *args: Any,
    undo: Callable[[Any], Any] | None = None,
    **kwargs: Any,
) -> None:
    """Call `function` once, when the run commits, if the calling node's work is still valid then.

    If a later call of that commit fails, `undo` is called with what this one returned.
    """
    if (caller := current_caller.get()) is None:
        raise RuntimeError(_NO_NODE)
    if not callable(function):
        raise TypeError("stage() takes a function and its arguments, as in stage(send, mail)")
    caller.add_staged(Staged(partial(function, *plain(args), **plain(kwargs)), undo))


async def call(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function of either kind. One that is not async gets a thread."""
    if inspect.iscoroutinefunction(function):
        return await function(*args)
    value = await anyio.to_thread.run_sync(function, *args, abandon_on_cancel=True)
    return await value if isinstance(value, Awaitable) else value
