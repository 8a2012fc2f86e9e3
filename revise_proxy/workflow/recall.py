"""Answering a call from the run's memory: awaited or blocking, whole or streamed.

Each way takes a `body`, which really makes the call and is run only if no equal call is free.
The body outlives a cancelled caller, so that the next pass can join it.
"""

import asyncio
import inspect
import threading
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import replace
from functools import partial, wraps
from types import MethodType
from typing import Any, TypeVar, cast, overload

from revise_proxy.workflow.fingerprints import Traits, fingerprint
from revise_proxy.workflow.memory import CallKind, Entry, Request, call_on
from revise_proxy.workflow.tracking import plain
from revise_proxy.workflow.values import Uncopyable, exact_copy, snapshot
from revise_proxy.workflow.work import Caller, current_caller

Function = TypeVar("Function", bound=Callable[..., Any])
# From an earlier call and a copy of its value, to the value for this call.
Adapt = Callable[[Entry, Any], Any]


def _unchanged(earlier: Entry, value: Any) -> Any:
    return value


async def answer(
    caller: Caller,
    request: Request,
    body: Callable[[Entry], Awaitable[Any]],
    adapt: Adapt = _unchanged,
) -> Any:
    async def make(entry: Entry) -> Any:
        with _making(entry):
            return _kept(entry, await body(entry))

    while True:
        entry, is_new = caller.memory.claim(caller, request)
        task = _spawn(entry, make(entry)) if is_new else None
        with _waiting(caller, entry, changed := _LoopEvent()):
            while entry.is_running:
                await changed.wait()
        if _take(caller, entry):
            return task.result() if task else adapt(entry, snapshot(entry.value))


def answer_blocking(
    caller: Caller, request: Request, body: Callable[[Entry], Any], adapt: Adapt = _unchanged
) -> Any:
    """The body runs in the caller's own thread, as it would outside a run."""
    while True:
        entry, is_new = caller.memory.claim(caller, request)
        value = None
        if is_new:
            with _making(entry):
                value = _kept(entry, body(entry))
        with _waiting(caller, entry, changed := _ThreadEvent()):
            while entry.is_running and not caller.cancelled:
                changed.wait()
        if _take(caller, entry):
            return value if is_new else adapt(entry, snapshot(entry.value))


async def stream(
    caller: Caller, request: Request, body: Callable[[Entry], AsyncIterator[Any]]
) -> AsyncGenerator[Any]:
    """A call that is joined gives the chunks so far, and then the rest as they come."""

    async def make(entry: Entry) -> None:
        with _making(entry):
            async for chunk in body(entry):
                entry.add_chunk(chunk)

    entry, is_new = caller.memory.claim(caller, request)
    if is_new:
        _spawn(entry, make(entry))
    given = 0
    with _waiting(caller, entry, changed := _LoopEvent()):
        while entry.is_running or given < len(entry.chunks):
            if given < len(entry.chunks):
                yield snapshot(entry.chunks[given])
                given += 1
            else:
                await changed.wait()
    _end_stream(caller, entry)


def stream_blocking(
    caller: Caller, request: Request, body: Callable[[Entry], Iterator[Any]]
) -> Generator[Any]:
    def make(entry: Entry) -> None:
        with _making(entry):
            for chunk in body(entry):
                if entry.cancelled:
                    break
                entry.add_chunk(chunk)

    entry, is_new = caller.memory.claim(caller, request)
    if is_new:
        threading.Thread(target=copy_context().run, args=(make, entry), daemon=True).start()
    given = 0
    with _waiting(caller, entry, changed := _ThreadEvent()):
        while (entry.is_running or given < len(entry.chunks)) and not caller.cancelled:
            if given < len(entry.chunks):
                yield snapshot(entry.chunks[given])
                given += 1
            else:
                changed.wait()
    _end_stream(caller, entry)


@overload
def remembered(function: Function, /) -> Function: ...
@overload
def remembered(
    *, key: Callable[..., Any] | None = None, model: bool = False
) -> Callable[[Function], Function]: ...
def remembered(
    function: Any = None, /, *, key: Callable[..., Any] | None = None, model: bool = False
) -> Any:
    """Make a function's calls remembered for the length of a run. Outside a run it is unchanged.

    It may be async, a generator, or both, and its result must depend only on its arguments.
    `key` takes the same arguments, and returns the part of them that matters. With `model`,
    the report counts its calls as a model's.
    """
    if function is None:
        return partial(remembered, key=key, model=model)
    if not callable(function):
        raise TypeError(f"@remembered goes on a function, and not on {function!r}")
    kind = CallKind.MODEL if model else CallKind.FUNCTION

    is_a_method = inspect.isfunction(function) and function.__code__.co_varnames[:1] == ("self",)

    def through(way: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        if (caller := current_caller.get()) is None:
            return function(*args, **kwargs)
        args, kwargs = plain(args), plain(kwargs)  # so that the node has read them
        subject, own = function, args
        if is_a_method:  # its instance counts as what a function closes over does
            subject, own = MethodType(function, args[0]), args[1:]
        given = [*own, sorted(kwargs.items())] if key is None else key(*args, **kwargs)
        traits = Traits.of_function(subject)
        request = Request(kind, fingerprint(given), traits, partial(_has_traits, traits))

        def body(entry: Entry) -> Any:
            entry.on_end.append(traits.end_call)
            return function(*args, **kwargs)

        return way(caller, request, body)

    return wraps(function)(_of_the_same_sort(function, through))


def _has_traits(traits: Traits, earlier: Entry) -> bool:
    return isinstance(earlier.request.details, Traits) and traits.match(earlier.request.details)


def _of_the_same_sort(function: Any, through: Callable[..., Any]) -> Callable[..., Any]:
    """Frameworks look at a function to see whether it is async, or a generator."""

    async def awaited(*args: Any, **kwargs: Any) -> Any:
        return await through(answer, args, kwargs)

    async def streamed(*args: Any, **kwargs: Any) -> AsyncIterator[Any]:
        async for chunk in through(stream, args, kwargs):
            yield chunk

    def iterated(*args: Any, **kwargs: Any) -> Iterator[Any]:
        yield from through(stream_blocking, args, kwargs)

    def called(*args: Any, **kwargs: Any) -> Any:
        return through(answer_blocking, args, kwargs)

    # An async client's method is often wrapped in a plain function that checks its arguments.
    for each in (function, inspect.unwrap(function)):
        if inspect.iscoroutinefunction(each):
            return awaited
        if inspect.isasyncgenfunction(each):
            return streamed
    return cast("Callable[..., Any]", iterated if inspect.isgeneratorfunction(function) else called)


@contextmanager
def _making(entry: Entry) -> Iterator[None]:
    """Around the body. What it raises is raised to whoever holds the call by then."""
    token = current_caller.set(entry)
    try:
        yield
    except BaseException as error:
        entry.finish(error)
    else:
        entry.finish()
    finally:
        current_caller.reset(token)


def _kept(entry: Entry, value: Any) -> Any:
    try:
        entry.value = exact_copy(value)
    except Uncopyable:  # such as an open response, which only one caller can read
        entry.tie()
    return value


def _spawn(entry: Entry, coroutine: Any) -> "asyncio.Task[Any]":
    task = asyncio.create_task(coroutine)
    entry.on_cancel.append(partial(call_on, task.get_loop(), task.cancel))
    if task.get_loop() is entry.memory.loop:  # and not one that a node's thread runs
        entry.memory.attend(task)
    return task


@contextmanager
def _waiting(caller: Caller, entry: Entry, changed: "_LoopEvent | _ThreadEvent") -> Iterator[None]:
    entry.watchers.append(changed.set)
    caller.on_cancel.append(changed.set)
    try:
        yield
    finally:
        entry.watchers.remove(changed.set)
        with suppress(ValueError):  # it has ended
            caller.on_cancel.remove(changed.set)
        if entry.is_running:
            caller.memory.give_up(caller, entry)


def _take(caller: Caller, entry: Entry) -> bool:
    """Hand an ended call to its holder, or raise what it raised. False if it must be made again."""
    is_own = entry.maker is caller
    if caller.cancelled or (is_own and entry.cancelled):
        raise asyncio.CancelledError
    if not is_own and (entry.cancelled or entry.tied):
        with caller.memory.lock:
            entry.holder = None
            caller.calls.remove(entry)
        return False
    for staged in entry.staged:
        caller.add_staged(staged if is_own else replace(staged, context=copy_context()))
    if entry.error is not None:
        raise entry.error
    if not is_own:
        for echo in entry.echoes:
            echo()
    return True


def _end_stream(caller: Caller, entry: Entry) -> None:
    if not _take(caller, entry):
        raise RuntimeError("a stream that an earlier pass began was cut off: revise the run again")


class _LoopEvent:
    """Set from any thread, awaited on one loop, and cleared by each wait."""

    def __init__(self) -> None:
        self._loop, self._event = asyncio.get_running_loop(), asyncio.Event()

    def set(self) -> None:
        call_on(self._loop, self._event.set)

    async def wait(self) -> None:
        await self._event.wait()
        self._event.clear()


class _ThreadEvent:
    """The same for a thread."""

    def __init__(self) -> None:
        self._event = threading.Event()

    def set(self) -> None:
        self._event.set()

    def wait(self) -> None:
        self._event.wait()
        self._event.clear()
