"""One model request: ask, and ask again for as long as the user's word overtakes the answer."""

from dataclasses import replace

from revise_proxy.conversation import notices, rewrite
from revise_proxy.conversation.classify import SIDE, Arrival, Hints
from revise_proxy.conversation.history import History
from revise_proxy.conversation.profile import GENERIC
from revise_proxy.conversation.records import (
    Answered,
    Asked,
    Closing,
    Placed,
    Released,
    Yielded,
)
from revise_proxy.conversation.transcript import MAIN
from revise_proxy.core.attempts import Attempt, Phase
from revise_proxy.core.events import Labelled, Started
from revise_proxy.handlers.builtin import ends as builtin_ends
from revise_proxy.handlers.builtin import starts as builtins
from revise_proxy.handlers.model.narrator import Narrator
from revise_proxy.models.codec import Ending, Message, Prompt, Reply, Response, Role
from revise_proxy.models.generation import ModelRequest
from revise_proxy.receipts import lines
from revise_proxy.runtime.commit import commit, due
from revise_proxy.runtime.runtime import Step
from revise_proxy.session import provenance, turns
from revise_proxy.session.attempts import Client, finish, generate, next_attempt, running
from revise_proxy.session.session import OpenRequest, Session

_REFUSED_REPLIES = 3  # how often the model may choose calls that cannot be released


class Relay:
    def __init__(
        self,
        session: Session,
        request: ModelRequest,
        prompt: Prompt,
        hints: Hints,
        response: Response,
        client: Client,
    ) -> None:
        self._session = session
        self._request = request
        self._prompt = prompt
        self._hints = hints
        self._response = response
        self._client = client
        self._runtime, self._ledger = session.runtime, session.ledger
        self._history = History(session.profile.as_heard(prompt.messages))
        self._arrival = Arrival(MAIN)
        self._open = OpenRequest(MAIN, self._history.tail)
        self._narrator = Narrator(session, response, client, self._history.tail)
        self._commit_failed = False
        self._refused_replies = 0

    async def run(self) -> None:
        await self._arrive()
        try:
            await self._catch_up()
            ended = await self._resume_close()
            while not ended:
                ended = await self._try_to_answer()
        finally:
            self._session.requests.remove(self._open)

    async def _arrive(self) -> None:
        session = self._session
        async with self._runtime.step() as step:
            arrival = turns.place_request(
                session, self._history, self._prompt.has_tools, self._hints
            )
            if arrival.thread == MAIN:
                if arrival.said or session.reviewer.last_request is None:
                    session.reviewer.last_request = self._upstream_request()
                await turns.hear(session, step, self._history, arrival)
                session.reviewer.catch_up()
            self._arrival, self._open.thread = arrival, arrival.thread
            session.requests.append(self._open)
            turns.overtake_earlier(session, self._open, duplicates_too=False)

    async def _catch_up(self) -> None:
        session, thread = self._session, self._arrival.thread
        if thread != SIDE:
            await builtin_ends.catch_up(session, thread, self._history.answered_calls)
            await session.watch.check()
        if thread != MAIN or session.profile is GENERIC:
            return
        # An agent's window is where its user is, so it also shows what came between requests.
        self._narrator.announced = session.transcript.told.version
        launch, transcript = session.toolbox.launch, session.transcript
        expects_hooks = launch and launch.spec.hooks and launch.current == session.name
        if (
            expects_hooks
            and self._arrival.said
            and not (transcript.hooked or MAIN in transcript.prompted)
        ):
            await self._narrator.say(lines.NO_HOOKS)

    async def _try_to_answer(self) -> bool:
        """Make one upstream request. False means that the response goes on with another."""
        version = self._ledger.version
        if self._arrival.follows_instructions:
            if line := self._reason_to_yield():
                return await self._yield(line)
            if self._arrival.thread not in (MAIN, SIDE):
                self._session.reviewer.free_what_stays()
            await self._session.reviewer.settled()
            # A sub-agent's text is read by the model that it works for, and not by the user.
            if self._arrival.thread == MAIN or self._session.profile is GENERIC:
                await self._narrator.announce(version)

        async with self._runtime.step() as step:
            if self._ledger.version != version:
                return False  # the newer revision's review comes first
            attempt, request = self._start(step)

        async with running(self._runtime, attempt.id):
            reply = await self._generate(attempt, request)
            gated = builtins.to_be_gated(
                self._session, self._arrival.thread, reply.calls if reply else ()
            )
            if reply is not None and reply.ending is Ending.ANSWERED and due(self._runtime):
                await self._session.watch.check()
            async with builtins.prepared(self._session, gated), self._runtime.step() as step:
                if reply is None or not finish(step, attempt.id, reply):
                    step.note(Labelled(attempt.id, {"discarded": self._response.buffered_calls}))
                    return False
                objections = await self._release(step, attempt, reply, gated)
                final = reply.ending is Ending.ANSWERED
                closes = final and turns.may_close(self._session, self._open, self._history)
                closing = self._begin_close(step, attempt, reply) if closes else None
        if objections:
            self._refused_replies += 1
            if self._refused_replies == _REFUSED_REPLIES:
                return await self._yield(lines.gave_up(objections))
            await self._narrator.say(lines.refused(objections))
            return False
        if closing is not None:
            return await self._close(closing)
        if final and self._arrival.thread == MAIN and not self._open.overtaken:
            await self._narrator.mention_loose_ends()
        await self._client.send(self._response.finish())
        return True

    async def _release(
        self, step: Step, attempt: Attempt, reply: Reply, gated: list[builtins.Builtin]
    ) -> list[str]:
        """Let an accepted reply's calls leave, or tell the model why they may not."""
        session, thread = self._session, self._arrival.thread
        if objections := await builtins.objections(session, step, attempt.id, gated):
            step.note(Labelled(attempt.id, {"discarded": self._response.buffered_calls}))
            told = notices.of_refused_calls(objections)
            self._place(step, f"refusal-{attempt.id}", Role.USER, told)
            return objections
        version = attempt.certificate.version
        released = Released(attempt.id, thread, version, self._history.tail, reply.calls)
        if reply.calls:  # a call that a crash forgot could pass for one that was chosen later
            await step.record(released)
        else:
            step.note(released)
        await builtins.release(session, step, gated)
        turns.overtake_earlier(session, self._open, duplicates_too=True)
        return []

    def _reason_to_yield(self) -> str | None:
        if self._ledger.revisions.stopped_at is not None:
            return lines.STOPPED
        if self._open.superseded:
            return lines.SUPERSEDED
        return lines.PAUSED if self._agent_has_more_to_send() else None

    def _agent_has_more_to_send(self) -> bool:
        return self._arrival.thread == MAIN and self._session.transcript.inbox.calls_for_a_yield

    async def _yield(self, line: str) -> bool:
        """End the response with no call. It is never empty, or the agent would ask again."""
        async with self._runtime.step() as step:
            if self._agent_has_more_to_send():
                step.note(Yielded(self._ledger.version))
            self._narrator.note_cut(step, replace(self._response.shown, after=line))
        await self._narrator.end_with(line)
        return True

    def _start(self, step: Step) -> tuple[Attempt, ModelRequest]:
        session, history, thread = self._session, self._history, self._arrival.thread
        attempt = next_attempt(self._ledger)
        certificate, labels = provenance.of_request(session, history, self._arrival, self._hints)
        if self._arrival.follows_instructions or self._arrival.compacts:
            token = session.token if session.toolbox.servers else None
            for record in rewrite.new_text(
                self._ledger, session.transcript, history, self._arrival, certificate.reads, token
            ):
                step.note(record)
        step.note(Started(attempt, certificate, labels))
        over = history.answered_calls
        if session.profile is not GENERIC:  # it asks again only once all its calls have ended
            over = {known.call.id for known in session.transcript.outstanding.calls}
        step.note(Asked(attempt, thread, certificate.version, tuple(over)))
        self._narrator.note_cut(step, self._response.shown)

        request = self._upstream_request()
        if thread == MAIN:
            session.reviewer.last_request = request
        return self._ledger.attempts[attempt], request

    def _upstream_request(self) -> ModelRequest:
        edits = rewrite.edits_for(self._session.transcript, self._history)
        edits.inline = self._session.services.pool.config.corrections == "inline"
        return replace(self._request, body=self._prompt.edited(edits))

    async def _generate(self, attempt: Attempt, request: ModelRequest) -> Reply | None:
        session = self._session
        with self._runtime.cancellable(attempt.id):
            return await generate(
                session.services.pool,
                self._runtime,
                attempt.id,
                request,
                session.affinity,
                self._response,
                self._client,
            )
        return None

    def _begin_close(self, step: Step, attempt: Attempt, reply: Reply) -> Closing:
        """In the step that accepts a final answer, fix what its commit will cover."""
        commits = self._session.config.commit == "turn" and not self._commit_failed
        commits = commits and not rewrite.undelivered(self._ledger, attempt.certificate)
        effects = tuple(effect.id for effect in due(self._runtime)) if commits else ()
        version = attempt.certificate.version
        closing = Closing(self._history.tail, attempt.id, version, reply.text, effects)
        if effects:
            step.note(closing)  # on disk before the first `Sending` is
        return closing

    async def _resume_close(self) -> bool:
        """Answer the repeat of a request whose response was lost while its commit ran."""
        closing = self._session.transcript.closing
        here = (self._history.tail, self._ledger.version)
        if (
            closing is None
            or self._arrival.thread == SIDE
            or (closing.anchor, closing.version) != here
        ):
            return False
        self._narrator.announced = closing.version
        await self._client.send(self._response.replay(closing.text))
        return await self._close(closing)

    async def _close(self, closing: Closing) -> bool:
        session, ledger = self._session, self._ledger
        answer = ledger.attempts[closing.attempt]
        effects = [ledger.effects[effect] for effect in closing.effects]
        report = await commit(self._runtime, effects, lambda: answer.phase is Phase.ACCEPTED)

        async with self._runtime.step() as step:
            unfinished = bool(report.failure) or rewrite.undelivered(ledger, answer.certificate)
            if pauses := self._agent_has_more_to_send() and not report.failure:
                step.note(Yielded(ledger.version))
            goes_on = unfinished and not (self._open.overtaken or pauses)
            if goes_on:
                self._place(step, f"answer-{answer.id}", Role.ASSISTANT, closing.text)
            if goes_on and report.failure:
                failure = notices.of_failed_commit(report.failure)
                self._place(step, f"failure-{answer.id}", Role.USER, failure)
            awaits_user = session.config.commit == "manual" and ledger.effects.staged
            if not (unfinished or awaits_user or self._open.overtaken):
                turns.close_turn(session, step)
        if goes_on:
            self._response.keep_leg()
            self._commit_failed |= bool(report.failure)
            await self._narrator.say(lines.commit_failed(report.failure) if report.failure else "")
            return False

        if not pauses:
            await self._narrator.mention_loose_ends()
        await self._client.send(self._response.finish())
        if session.transcript.closing is not None:
            await self._runtime.note(Answered())
        return True

    def _place(self, step: Step, notice: str, role: Role, text: str) -> None:
        if text:
            step.note(Placed(notice, self._history.tail, Message(role, text)))
