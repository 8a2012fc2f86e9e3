"""The proxy's own lines in a model's response."""

from revise_proxy.conversation.connection import Via
from revise_proxy.models.codec import Response
from revise_proxy.receipts import lines
from revise_proxy.session.attempts import ResponseSink
from revise_proxy.session.exchange import Exchange
from revise_proxy.session.session import Session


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

    async def say(self, line: str) -> None:
        """Put a line, or just a break, between two legs."""
        if self._response.annotated and (text := self._paragraph(line)):
            await self._sink.send(self._response.say(text))
            self._response.keep_leg()

    async def end_with(self, line: str) -> None:
        await self._sink.send(self._response.finish_with(self._paragraph(line).rstrip()))

    async def announce(self, version: int) -> None:
        """Show the receipt in a stream that a revision has cut into."""
        session, since, self.announced = self._session, self.announced, version
        if since is not None and self._response.streams:
            withdrawn = session.transcript.inbox.withdrawn
            for revision in session.ledger.revisions.since(since)[: version - since]:
                if (revision.delta or revision.text) and revision.id not in withdrawn:
                    await self.say(lines.receipt(session, revision))

    async def mention_loose_ends(self) -> None:
        session = self._session
        # The hook is silent while a message waits, since it cannot tell a yield from an answer.
        if session.connection.tells_user is Via.HOOK and not session.transcript.inbox.waiting:
            return
        if self._response.annotated and (line := lines.loose_ends(session)):
            await self._exchange.note_last_line(line)
            self._response.keep_leg()
            await self._sink.send(self._response.say(self._paragraph(line).rstrip()))

    def _paragraph(self, line: str) -> str:
        shown = self._response.shown.before
        lead = "\n\n" if shown and not shown.endswith("\n\n") else ""
        return f"{lead}{line}\n\n" if line else lead
