"""Run an attempt so that its end is recorded, even after an error or a cancellation."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Protocol

from revise_proxy.core.attempts import Phase
from revise_proxy.core.commands import Accept
from revise_proxy.core.events import Finished, Labelled
from revise_proxy.core.labels import Labels
from revise_proxy.core.ledger import Ledger
from revise_proxy.models.codec import Reply, Response
from revise_proxy.models.generation import Aborted, ModelRequest
from revise_proxy.models.pool import Pool
from revise_proxy.models.replicas import Affinity
from revise_proxy.runtime.runtime import Recorder, Runtime


class ResponseSink(Protocol):
    """Where a response goes."""

    def adopt(self, headers: Mapping[str, str]) -> None:
        """Use the upstream's headers, unless the response has begun."""

    async def send(self, data: bytes) -> None: ...


def next_attempt(ledger: Ledger) -> str:
    return f"a{len(ledger.attempts.by_id) + 1}"


def next_effect(ledger: Ledger) -> str:
    return f"e{len(ledger.effects.ordered) + 1}"


@asynccontextmanager
async def running(runtime: Runtime, attempt: str) -> AsyncIterator[None]:
    """Record the attempt as failed if the body raises or is cancelled."""
    try:
        yield
    except BaseException as error:
        if runtime.ledger.attempts[attempt].phase is Phase.RUNNING:
            cause = str(error) if isinstance(error, Exception) else "it was abandoned"
            await runtime.note(Finished(attempt, cause))
        raise


async def generate(
    pool: Pool,
    runtime: Runtime,
    attempt: str,
    request: ModelRequest,
    affinity: Affinity,
    response: Response,
    sink: ResponseSink | None = None,
) -> Reply:
    """Feed one upstream reply into `response`. If this is cancelled, the request is aborted."""

    async def note_abort(aborted: Aborted) -> None:
        labels = Labels(usage=aborted.usage, abort=aborted.problem or "sent")
        await runtime.note(Labelled(attempt, labels))

    response.begin_leg()
    async with pool.generate(request, affinity, note_abort) as generation:
        if sink is not None:
            sink.adopt(generation.headers)
        while not response.complete and (events := await generation.read()):
            flowing = []
            try:
                for event in events:
                    flowing.append(response.feed(event))
            finally:  # text that came before an error is still the client's
                if sink is not None:
                    await sink.send(b"".join(flowing))
        generation.ended = True
    return response.reply()


def finish(recorder: Recorder, attempt: str, reply: Reply) -> bool:
    """Revalidate a model's reply, and say whether it is accepted."""
    if reply.usage is not None:
        recorder.note(Labelled(attempt, {"usage": reply.usage}))
    return Accept(attempt) in recorder.note(Finished(attempt))
