"""One execution of a node. Code inside a node finds it through a context variable."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import anyio

from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import JsonObject
from revise_proxy.workflow.tracking import plain


@dataclass(frozen=True, slots=True)
class Staged:
    call: partial[Any]
    undo: Callable[[Any], Any] | None
    context: Context = field(default_factory=copy_context)  # in which it was staged


@dataclass(eq=False, kw_only=True)
class Work:
    node: str
    run: object
    context: Context | None = None  # if not the run's
    attempt: str = ""  # the ledger's. Work that is taken up again gets a new one
    version: int = 0  # at which it began
    # These grow from any thread, and the run reads them when it needs to.
    reads: list[Selector] = field(default_factory=list)
    staged: list[Staged] = field(default_factory=list)
    usages: list[JsonObject] = field(default_factory=list)  # one for each model request
    on_cancel: list[Callable[[], object]] = field(default_factory=list)

    value: Any = None
    error: BaseException | None = None
    cancelled: bool = False
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    ended_at: int | None = None  # the version
    seconds: float = 0.0
    effects: list[str] = field(default_factory=list)

    @property
    def succeeded(self) -> bool:
        return self.ended.is_set() and self.error is None and not self.cancelled

    def cancel(self) -> None:
        if not (self.cancelled or self.ended.is_set()):
            self.cancelled = True
            for stop in self.on_cancel:
                stop()


current_work: ContextVar[Work | None] = ContextVar("revise_proxy.work", default=None)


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
    if (work := current_work.get()) is None or work.ended.is_set():
        if work is not None and work.cancelled:
            return  # a thread cannot be stopped, but what it stages is never sent
        raise RuntimeError("stage() works only while a node of a revisable run is running")
    if not callable(function):
        raise TypeError("stage() takes a function and its arguments, as in stage(send, mail)")
    work.staged.append(Staged(partial(function, *plain(args), **plain(kwargs)), undo))


async def call(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function of either kind. One that is not async gets a thread."""
    if inspect.iscoroutinefunction(function):
        return await function(*args)
    value = await anyio.to_thread.run_sync(function, *args, abandon_on_cancel=True)
    return await value if isinstance(value, Awaitable) else value
