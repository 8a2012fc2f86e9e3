"""Threads for a pass of its own, so that those of a cancelled pass cannot hold it up.

LangChain runs every function that is not async in the loop's default pool, which is small, and a
thread cannot be stopped. So the default pool becomes one that hands each pass's work to the pass.
"""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any
from weakref import WeakSet

_MOST_THREADS = 64

_pool_of_the_pass: ContextVar[ThreadPoolExecutor] = ContextVar("revise_adapters.pool")
_dispatching_loops = WeakSet[asyncio.AbstractEventLoop]()


class _Dispatcher(ThreadPoolExecutor):
    """Sends all other work to the pool that the loop had before."""

    def __init__(self, usual: ThreadPoolExecutor) -> None:
        super().__init__()
        self._usual = usual

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        with suppress(LookupError, RuntimeError):  # it is in no pass, or its pass is over
            return _pool_of_the_pass.get().submit(function, *args, **kwargs)
        return self._usual.submit(function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._usual.shutdown(wait, cancel_futures=cancel_futures)


@contextmanager
def own_threads() -> Iterator[None]:
    """For the current task, and those that it starts."""
    loop = asyncio.get_running_loop()
    usual = getattr(loop, "_default_executor", None)  # uvloop does not show it
    if not isinstance(usual, _Dispatcher) and (usual or loop not in _dispatching_loops):
        loop.set_default_executor(_Dispatcher(usual or ThreadPoolExecutor()))
        _dispatching_loops.add(loop)
    _pool_of_the_pass.set(pool := ThreadPoolExecutor(_MOST_THREADS, "revise"))
    try:
        yield
    finally:
        pool.shutdown(wait=False)


async def async_or_in_a_thread(target: Any, method: str, *args: Any) -> Any:
    """Call `a{method}`. Savers and stores that are made for `invoke` have only `method`."""
    with suppress(NotImplementedError):
        return await getattr(target, f"a{method}")(*args)
    return await asyncio.to_thread(getattr(target, method), *args)
