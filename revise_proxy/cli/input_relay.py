"""Pass stdin on to the agent, and report each of the user's messages on the way.

An agent that an editor drives gets its messages as JSON lines. It runs its prompt hook only when
it takes one up, which may be after the write that the message was to prevent.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import click

from revise_proxy.setup.editors import InputMessage, InputReader

Reporter = Callable[[InputMessage], None]  # raises `click.ClickException`

_PATIENCE_SECONDS = 5  # for a proxy that is being started again
_RETRY_SECONDS = 0.1


@contextmanager
def relayed(read: InputReader | None, report: Reporter, source: int = 0) -> Iterator[int | None]:
    """The agent's stdin, which gives the bytes of `source` unchanged. None means our own."""
    if read is None:
        yield None
        return
    for_the_agent, sink = os.pipe()
    threading.Thread(target=_relay, args=(source, sink, read, report), daemon=True).start()
    try:
        yield for_the_agent
    finally:
        os.close(for_the_agent)


def _relay(source: int, sink: int, read: InputReader, report: Reporter) -> None:
    with suppress(OSError), open(sink, "wb") as agent, open(source, "rb", closefd=False) as lines:
        os.set_blocking(source, True)  # Otherwise a pause in the input would look like its end.
        for line in lines:
            if (message := _message_in(line, read)) is not None:
                # The report goes first, so the fence holds before the agent has the message. But
                # a hung proxy must not hold up the lines behind it, which may include a cancel.
                reporting = threading.Thread(target=_insist, args=(report, message), daemon=True)
                reporting.start()
                reporting.join(_PATIENCE_SECONDS)
            agent.write(line)
            agent.flush()


def _message_in(line: bytes, read: InputReader) -> InputMessage | None:
    """A malformed line is passed on all the same, for the agent to answer as it always does."""
    from revise_proxy.models.codec import parse_object  # late, since most launches relay nothing

    with suppress(AttributeError, TypeError, LookupError):
        if (parsed := parse_object(line)) is not None:
            return read(parsed)
    return None


def _insist(report: Reporter, message: InputMessage) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return report(message)
        except click.ClickException as error:
            if time.monotonic() > deadline:
                warning = f"A message counts only once the agent takes it up: {error.message}"
                return click.echo(f"[revise-proxy] {warning}", err=True)
            time.sleep(_RETRY_SECONDS)
