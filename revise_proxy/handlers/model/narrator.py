"""The proxy's own lines in a model's response, and the record by which later prompts lose them."""

from dataclasses import replace

from revise_proxy.conversation.records import Trimmed
from revise_proxy.models.codec import Cut, Response
from revise_proxy.receipts import lines
from revise_proxy.runtime.runtime import Step
from revise_proxy.session.attempts import Client
from revise_proxy.session.session import Session


class Narrator:
    def __init__(self, session: Session, response: Response, client: Client, anchor: str) -> None:
        self.announced: int | None = None  # revisions up to here need no line in this response
        self._session = session
        self._response = response
        self._client = client
        self._anchor = anchor
        self._cut = Cut()

    async def say(self, line: str) -> None:
        """Put a line, or just a break, between two legs."""
        if self._response.annotated and (text := self._paragraph(line)):
            await self._client.send(self._response.say(text))
            self._response.keep_leg()

    async def end_with(self, line: str) -> None:
        await self._client.send(self._response.finish_with(self._paragraph(line).rstrip()))

    async def announce(self, version: int) -> None:
        """Show the receipt in a stream that a revision has cut into."""
        session, since, self.announced = self._session, self.announced, version
        if since is not None and self._response.streams:
            withdrawn = session.transcript.inbox.withdrawn
            for revision in session.ledger.revisions.since(since)[: version - since]:
                if (revision.delta or revision.text) and revision.id not in withdrawn:
                    await self.say(lines.receipt(session, revision))

    async def mention_loose_ends(self) -> None:
        session, transcript = self._session, self._session.transcript
        # The hook is silent while a message waits, since it cannot tell a yield from an answer.
        if transcript.hooked and session.profile.tells_by_hook and not transcript.inbox.waiting:
            return
        if self._response.annotated and (line := lines.loose_ends(session)):
            async with session.runtime.step() as step:
                self.note_cut(step, replace(self._cut, after=line))
            self._response.keep_leg()
            await self._client.send(self._response.say(self._paragraph(line).rstrip()))

    def note_cut(self, step: Step, cut: Cut) -> None:
        if cut != self._cut:
            self._cut = cut
            step.note(Trimmed(self._anchor, cut))

    def _paragraph(self, line: str) -> str:
        shown = self._response.shown.before
        lead = "\n\n" if shown and not shown.endswith("\n\n") else ""
        return f"{lead}{line}\n\n" if line else lead
