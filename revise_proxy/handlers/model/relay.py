"""One model request: ask, and ask again for as long as the user's word overtakes the answer."""

from functools import partial

from revise_proxy.conversation.classify import Hints
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.records import Closing
from revise_proxy.conversation.threads import MAIN, SIDE
from revise_proxy.handlers import builtins, idle
from revise_proxy.handlers.model import endings
from revise_proxy.handlers.model.narrator import Narrator
from revise_proxy.models.codec import Ending, Prompt, Response
from revise_proxy.models.generation import ModelRequest
from revise_proxy.receipts import commands, lines
from revise_proxy.session import messages
from revise_proxy.session.attempts import ResponseSink
from revise_proxy.session.exchange import Exchange
from revise_proxy.session.session import Session

_REFUSED_REPLIES = 3  # how often the model may choose calls that cannot be released


class Relay:
    """Answers one request. Its private steps return whether the response has ended."""

    def __init__(
        self,
        session: Session,
        request: ModelRequest,
        prompt: Prompt,
        hints: Hints,
        response: Response,
        sink: ResponseSink,
    ) -> None:
        self._session = session
        self._exchange = Exchange(session, request, prompt, hints, response)
        self._response = response
        self._sink = sink
        self._narrator = Narrator(session, self._exchange, response, sink)
        self._refused_replies = 0

    async def run(self) -> None:
        async with self._exchange.arrived():
            await self._catch_up()
            ended = await self._repeat_lost_answer()
            while not ended:
                ended = await self._try_to_answer()

    async def _catch_up(self) -> None:
        """Take in what happened between the thread's last request and this one."""
        session, exchange = self._session, self._exchange
        if exchange.thread != SIDE:
            idle.cancel(session)
            await builtins.catch_up(session, exchange.thread, exchange.history.answered_calls)
            await session.watch.check()
        if exchange.thread == MAIN and session.connection.known_agent:
            # An agent's window is where its user is, so it also shows what came between requests.
            told = session.transcript.knowledge.told.version
            self._narrator.announced = max(told, session.receipts_shown)
            if exchange.arrival.said and self._hooks_are_missing():
                await self._narrator.say(lines.NO_HOOKS)

    def _hooks_are_missing(self) -> bool:
        """Whether `run` set up hooks, and yet the first message came without one."""
        session, launch = self._session, self._session.toolbox.launch
        expected = launch is not None and launch.spec.hooks and launch.current == session.name
        is_first = MAIN not in session.transcript.knowledge.prompted
        return expected and is_first and session.connection.hears_messages is not Via.HOOK

    async def _try_to_answer(self) -> bool:
        """Make one upstream request."""
        session, exchange, response = self._session, self._exchange, self._response
        while exchange.lacks_a_pending_message:
            await self._wait_for_pending_messages()
        version, pending = session.ledger.version, bool(session.ledger.revisions.pending)
        if exchange.arrival.follows_instructions:
            if line := await self._reason_to_yield():
                return await self._yield(line)
            # After a cut the model waits to hear what was dropped. After a pending message it is
            # asked at once, and only its calls wait.
            if not pending:
                await self._narrator.wait_for(session.reviewer.settled)
            await self._announce(version)
            if command := await exchange.wanted_command():
                await self._sink.send(response.replay("") + response.finish_with_calls([command]))
                return True
        if (started := await exchange.start(version, pending)) is None:
            return False  # the newer revision, or the verdict, comes first
        attempt, request = started

        async with exchange.attempting(attempt):
            reply = await exchange.generate(attempt, request, self._sink)
            if reply is not None and exchange.arrival.follows_instructions:
                await self._wait_for_pending_messages()  # before any snapshot is taken
                # Not after `accept`: a line may wait for the lock, while a correction comes in.
                if pending and await exchange.outlasts_the_verdict(attempt):
                    await self._announce(version)
            gated = builtins.without_a_hook(session, exchange.thread, reply)
            await exchange.look_before_committing(reply)
            async with builtins.prepared(session, gated):
                accepted = await exchange.accept(attempt, reply, gated)
        if reply is None or accepted is None:
            return False
        if accepted.objections:
            return await self._refuse(accepted.objections)
        if accepted.closing is not None:
            return await self._close(accepted.closing)
        is_last_word = reply.ending is Ending.ANSWERED and not exchange.open.overtaken
        if is_last_word and exchange.thread == MAIN:
            await self._narrator.mention_loose_ends()
        elif exchange.thread == MAIN:
            await endings.mention_if_unknown(session, reply, response, self._narrator)
        await self._sink.send(response.finish())
        return True

    async def _wait_for_pending_messages(self) -> None:
        await self._narrator.wait_for(partial(messages.none_pending, self._session))

    async def _announce(self, version: int) -> None:
        if self._narrator.has_a_reader:
            await self._narrator.announce(version)

    async def _reason_to_yield(self) -> str | None:
        await self._session.commands.settled()  # so that the line can say what was ended
        if self._session.ledger.revisions.stopped_at is not None:
            return commands.stopped(self._session)
        if self._exchange.open.superseded:
            return lines.SUPERSEDED
        return lines.PAUSED if self._exchange.must_yield else None

    async def _yield(self, line: str) -> bool:
        """End the response with no call. It is never empty, or the agent would ask again."""
        await self._exchange.yield_to_user(line)
        await self._narrator.end_with(line)
        return True

    async def _refuse(self, objections: list[str]) -> bool:
        self._refused_replies += 1
        if self._refused_replies == _REFUSED_REPLIES:
            return await self._yield(lines.gave_up(objections))
        await self._narrator.say(lines.refused(objections))
        return False

    async def _repeat_lost_answer(self) -> bool:
        if (closing := self._exchange.lost_answer()) is None:
            return False
        self._narrator.announced = closing.version
        await self._sink.send(self._response.replay(closing.text))
        return await self._close(closing)

    async def _close(self, closing: Closing) -> bool:
        after = await self._exchange.commit(closing)
        if after.goes_on:
            self._response.keep_leg()
            await self._narrator.say(lines.commit_failed(after.failure) if after.failure else "")
            return False
        if after.command is not None:
            await self._sink.send(self._response.finish_with_calls([after.command]))
        else:
            if not after.yields:
                await self._narrator.mention_loose_ends()
            await self._sink.send(self._response.finish())
        await self._exchange.answered()
        return True
