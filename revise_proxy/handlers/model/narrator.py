"""The proxy's own lines in a model's response."""

from collections.abc import Awaitable, Callable

import anyio

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.threads import MAIN
from revise_proxy.models.codec import Response
from revise_proxy.receipts import lines
from revise_proxy.session.attempts import ResponseSink
from revise_proxy.session.exchange import Exchange
from revise_proxy.session.session import Session

PATIENCE_SECONDS = 2.0


class Narrator:
    """Writes to the user between the model's words. Later prompts leave those lines out."""

    def __init__(
        self, session: Session, exchange: Exchange, response: Response, sink: ResponseSink
    ) -> None:
        self.announced: int | None = None  # revisions up to here need no line in this response
        self._session = session
        self._exchange = exchange
        self._response = response
        self._sink = sink
        self._has_said_it_waits = False
        self._has_shown_a_receipt = False
        self._announced_here: set[str] = set()

    @property
    def has_a_reader(self) -> bool:
        """A sub-agent's text is read by the model that it works for, and not by the user."""
        return self._exchange.thread == MAIN or not self._session.connection.known_agent

    async def say(self, line: str) -> None:
        """Put a line, or just a break, after what has been shown."""
        if self._response.annotated and (text := await self._paragraph(line)):
            await self._sink.send(self._response.say(text))
            self._response.keep_leg()

    async def end_with(self, line: str) -> None:
        text = await self._paragraph(line)
        await self._sink.send(self._response.finish_with(text.rstrip()))

    async def wait_for(self, review: Callable[[], Awaitable[None]]) -> None:
        """Wait for a review, and say so if that takes long enough to look like a hang."""
        is_seen = self.has_a_reader and self._response.streams and self._session.reviewer.running
        if is_seen and not self._has_said_it_waits:
            with anyio.move_on_after(PATIENCE_SECONDS):
                await review()
                return
            self._has_said_it_waits = True
            await self.say(lines.waiting(self._session))
        await review()

    async def announce(self, version: int) -> None:
        """Show the receipts of the revisions that have cut into this response."""
        session, since = self._session, self.announced
        if pending := session.ledger.revisions.pending:  # those have no outcome to show yet
            version = min(version, pending[0].version - 1)
        self.announced = max(version, since or 0)
        if since is not None and self._response.streams:
            session.receipts_shown = max(session.receipts_shown, version)
            revisions = session.ledger.revisions.since(since)[: max(version - since, 0)]
            self._announced_here |= {revision.id for revision in revisions}
            for line in lines.receipts(session, revisions):
                self._has_shown_a_receipt = True
                await self.say(line)
        if breaches := lines.new_breaches(session):
            self._has_shown_a_receipt = True
            await self.say(breaches)

    async def mention_loose_ends(self) -> None:
        session = self._session
        if not session.profile.folds_steps:
            session.receipts_in_answer = self._announced_here
        # The hook is silent while a message waits, since it cannot tell a yield from an answer.
        if session.connection.tells_user is Via.HOOK and not session.transcript.inbox.waiting:
            return
        repeats_receipt = session.connection.known_agent and not self._has_shown_a_receipt
        line = lines.last_word(session) if repeats_receipt else lines.loose_ends(session)
        if self._response.annotated and line:
            self._response.keep_leg()
            text = await self._paragraph(line)
            await self._sink.send(self._response.say(text.rstrip()))

    async def _paragraph(self, line: str) -> str:
        if line:
            await self._exchange.note_own_line(line)
        shown = self._response.shown.before
        lead = "\n\n" if shown and not shown.endswith("\n\n") else ""
        return f"{lead}{line}\n\n" if line else lead
