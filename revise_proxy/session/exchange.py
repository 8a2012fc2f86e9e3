"""The steps of one model request that change the session. Each takes the lock once.

`handlers.model.relay` puts them in order, and does the streaming in between. One request from
the agent may take several attempts, since a revision makes the proxy ask the model again.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from revise_proxy.conversation import notices, rewrite
from revise_proxy.conversation.advice import explain
from revise_proxy.conversation.classify import Arrival, Hints, classify
from revise_proxy.conversation.records import (
    Answered,
    Closing,
    Compacting,
    Narrated,
    Prompted,
    Released,
    Yielded,
)
from revise_proxy.conversation.rewinds import checkpoint_of
from revise_proxy.conversation.threads import MAIN, SIDE, is_branch
from revise_proxy.core.attempts import Attempt, Phase
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Labelled, Started
from revise_proxy.models.codec import Ending, Prompt, Reply, Response, ToolCall
from revise_proxy.models.generation import ModelRequest
from revise_proxy.runtime.commit import due
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import (
    admission,
    committing,
    hearing,
    messages,
    provenance,
    staged_commands,
    turns,
)
from revise_proxy.session.attempts import ResponseSink, finish, generate, next_attempt, running
from revise_proxy.session.calls import BuiltinCall
from revise_proxy.session.prompting import Prompter
from revise_proxy.session.session import OpenRequest, Session


@dataclass(frozen=True, slots=True)
class Acceptance:
    """What became of a reply that no revision had overtaken."""

    objections: list[str] = field(default_factory=list)  # why its calls may not leave, if so
    closing: Closing | None = None  # set if it is the turn's final answer


@dataclass(frozen=True, slots=True)
class AfterCommit:
    """What the response does once the final answer's commit is over."""

    goes_on: bool = False  # the model has more to hear
    yields: bool = False  # the agent has a message to send
    failure: str | None = None
    command: ToolCall | None = None  # a staged one, which the agent is now to run


class Exchange:
    """One request from the agent, from its arrival until its response ends."""

    def __init__(
        self,
        session: Session,
        request: ModelRequest,
        prompt: Prompt,
        hints: Hints,
        response: Response,
    ) -> None:
        self._prompter = Prompter(session, request, prompt, response)
        self.history = self._prompter.history
        self.arrival = Arrival(MAIN)
        self.open = OpenRequest(MAIN, self.history.tail)
        self._session = session
        self._runtime, self._ledger = session.runtime, session.ledger
        self._has_tools = prompt.has_tools
        self._hints = hints
        self._response = response
        self._attempt: str | None = None  # the latest
        self._rewound = False
        self._commit_failed = False

    @property
    def thread(self) -> str:
        return self.arrival.thread

    @property
    def owes_a_yield(self) -> bool:
        return self.thread == MAIN and self._session.transcript.owes_a_yield

    @property
    def must_yield(self) -> bool:
        """Whether the agent has a correction queued. Other messages can wait for their turn."""
        transcript, revisions = self._session.transcript, self._ledger.revisions
        return self.thread == MAIN and any(
            queued.version > transcript.knowledge.yielded and revisions.by_id[queued.revision].delta
            for queued in transcript.inbox.waiting
        )

    @property
    def lacks_a_pending_message(self) -> bool:
        """If so, only the verdict can say whether this thread must be told of it."""
        pending = {revision.id for revision in self._ledger.revisions.pending}
        if self.thread != MAIN:
            return bool(pending) and (self.arrival.follows_instructions or self.arrival.compacts)
        return any(queued.revision in pending for queued in self._session.transcript.inbox.waiting)

    @asynccontextmanager
    async def arrived(self) -> AsyncIterator[None]:
        """Find the request's thread, and record any new message of the user's in it."""
        session, prompter = self._session, self._prompter
        async with self._runtime.locked() as recorder:
            busy = turns.main_is_busy(session) or bool(self._ledger.effects.staged)
            self.arrival = arrival = classify(
                session.transcript, self.history, self._has_tools, self._hints, busy
            )
            if arrival.compacts:
                recorder.note(Compacting())
            if self.thread == MAIN:
                prompter.follow(session.reviewer.last_request)
                if arrival.said or session.reviewer.last_request is None:
                    request = prompter.upstream_request()
                    session.reviewer.last_request = prompter.as_last_request(request)
                self._rewound = await hearing.in_request(session, recorder, self.history, arrival)
                session.reviewer.catch_up()
            self.open.thread = self.thread
            session.requests.append(self.open)
            self._overtake_earlier(duplicates_too=False)
        try:
            yield
        finally:
            session.requests.remove(self.open)

    async def start(self, version: int, pending: bool) -> tuple[Attempt, ModelRequest] | None:
        """Begin an attempt whose prompt has every revision.

        None if the session is no longer at `version`, or has had the verdict that was `pending`.
        """
        session, history, arrival = self._session, self.history, self.arrival
        async with self._runtime.locked() as recorder:
            if (self._ledger.version, bool(self._ledger.revisions.pending)) != (version, pending):
                return None
            self._attempt = attempt = next_attempt(self._ledger)
            certificate, labels = provenance.of_request(session, history, arrival, self._hints)
            if arrival.follows_instructions or arrival.compacts:
                self._prompter.add_news(recorder, arrival, certificate.reads, self._rewound)
                self._rewound = False
            recorder.note(Started(attempt, certificate, labels))
            over = history.answered_calls
            if session.connection.known_agent:
                over = {released.call.id for released in session.transcript.outstanding.calls}
            point = checkpoint_of(session.profile, history) if self.thread == MAIN else None
            recorder.note(Prompted(attempt, self.thread, certificate.version, tuple(over), point))
            self._prompter.begin_leg(recorder)
            request = self._prompter.upstream_request(arrival.compacts)
            if self.thread == MAIN:
                session.reviewer.last_request = self._prompter.as_last_request(request)
        return self._ledger.attempts[attempt], request

    @asynccontextmanager
    async def attempting(self, attempt: Attempt) -> AsyncIterator[None]:
        async with running(self._runtime, attempt.id):
            yield

    async def generate(
        self, attempt: Attempt, request: ModelRequest, sink: ResponseSink
    ) -> Reply | None:
        """Stream the model's reply. None if a revision cut it."""
        session = self._session
        with self._runtime.cancellable(attempt.id):
            pool, affinity = session.services.pool, session.affinity
            return await generate(
                pool, self._runtime, attempt.id, request, affinity, self._response, sink
            )
        return None

    async def outlasts_the_verdict(self, attempt: Attempt) -> bool:
        """Wait until the verdict on every pending message is carried out in full."""
        async with messages.locked_once_judged(self._session):
            return attempt.phase is Phase.RUNNING

    async def look_before_committing(self, reply: Reply | None) -> None:
        """An outside edit may hold a staged call, so look for one before the commit begins."""
        if reply is not None and reply.ending is Ending.ANSWERED and due(self._runtime):
            await self._session.watch.check()

    async def accept(
        self, attempt: Attempt, reply: Reply | None, gated: list[BuiltinCall]
    ) -> Acceptance | None:
        """Revalidate a reply, and release its calls. None if it is stale, and so discarded.

        While a message is pending this waits, and the calls stay buffered. `gated` are those
        that no hook will be asked about. They leave together or not at all.
        """
        discarded = Labelled(attempt.id, {"discarded": self._response.buffered_calls})
        waits = reply is not None and self.arrival.follows_instructions
        lock = messages.locked_once_judged(self._session) if waits else self._runtime.locked()
        async with lock as recorder:
            if reply is None or not finish(recorder, attempt.id, reply):
                recorder.note(discarded)
                return None
            if objections := await self._objections(recorder, attempt, gated):
                recorder.note(discarded)
                self._prompter.keep_shown_text(recorder, self.arrival)
                self._prompter.tell(recorder, "refusal", notices.of_refused_calls(objections))
                return Acceptance(objections)
            await self._release(recorder, attempt, reply, gated)
            if reply.ending is Ending.ANSWERED and self._ends_the_turn():
                return Acceptance(closing=self._begin_close(recorder, attempt, reply))
        return Acceptance()

    async def yield_to_user(self, line: str) -> None:
        async with self._runtime.locked() as recorder:
            if self.owes_a_yield:
                recorder.note(Yielded(self._ledger.version))
            self._prompter.end_with(recorder, line)

    async def note_own_line(self, line: str) -> None:
        """We are about to write a line into the response, which later prompts must leave out."""
        if line not in self._session.transcript.own_lines:
            await self._runtime.note(Narrated(line))

    def lost_answer(self) -> Closing | None:
        """The final answer to this same request, if its response was lost during its commit."""
        closing = self._session.transcript.closing
        if closing is None or self.thread == SIDE:
            return None
        is_repeat = (closing.anchor, closing.version) == (self.history.tail, self._ledger.version)
        return closing if is_repeat else None

    async def commit(self, closing: Closing) -> AfterCommit:
        """Commit the turn. If it cannot end here, prepare the prompt that will continue it."""
        committed = await committing.after_final_answer(self._session, self.open, closing)
        if committed.ended_turn and not self.owes_a_yield:
            return AfterCommit()
        failure, answer = committed.report.failure, self._ledger.attempts[closing.attempt]
        async with self._runtime.locked() as recorder:
            if self.owes_a_yield and not failure:
                recorder.note(Yielded(self._ledger.version))
                return AfterCommit(yields=True)
            untold = rewrite.undelivered(self._ledger, self._session.transcript, answer.certificate)
            if self.open.overtaken:
                return AfterCommit()
            if not (failure or untold):
                command = await self._issue(recorder, closing.attempt, at_turn_end=True)
                return AfterCommit(command=command)
            self._prompter.keep_answer(recorder, closing.text)
            if failure:
                self._commit_failed = True
                self._prompter.tell(recorder, "failure", notices.of_failed_commit(failure))
        return AfterCommit(goes_on=True, failure=failure)

    async def wanted_command(self) -> ToolCall | None:
        """A staged command that cannot wait for the turn's end, and so stands in for the reply."""
        transcript = self._session.transcript
        if not self._session.wanted_now:
            return None
        async with self._runtime.locked() as recorder:
            previous = self._attempt
            if previous is None and not self.arrival.said:
                previous = transcript.replies.get(transcript.last_answered or "")
            if previous is None or transcript.knowledge.told.version < self._ledger.version:
                return None  # the model has yet to hear something, and may then withdraw it
            return await self._issue(recorder, previous, at_turn_end=False)

    async def answered(self) -> None:
        """The final answer has reached the client, so a repeat of the request is a new one."""
        if self._session.transcript.closing is not None:
            await self._runtime.note(Answered())

    async def _issue(self, recorder: Recorder, request: str, at_turn_end: bool) -> ToolCall | None:
        session = self._session
        if self.thread != MAIN or self._commit_failed:
            return None
        if (effect := staged_commands.next_due(session, at_turn_end)) is None:
            return None
        return await staged_commands.issue(session, recorder, effect, request, self.history.tail)

    async def _objections(
        self, recorder: Recorder, attempt: Attempt, gated: list[BuiltinCall]
    ) -> list[str]:
        objections = []
        for call in gated:
            try:
                await admission.check(self._session, recorder, call, attempt.id)
            except Refused as refusal:
                if refusal.cause is Cause.JOURNAL:
                    raise
                command = f" `{notices.shorten(call.command, 200)}`" if call.command else ""
                objections.append(f"{call.tool}{command}: {explain(refusal)}")
        return objections

    async def _release(
        self, recorder: Recorder, attempt: Attempt, reply: Reply, gated: list[BuiltinCall]
    ) -> None:
        version = attempt.certificate.version
        released = Released(attempt.id, self.thread, version, self.history.tail, reply.calls)
        if reply.calls:  # a call that a crash forgot could pass for one that was chosen later
            await recorder.record(released)
        else:
            recorder.note(released)
        for call in gated:
            if call.has_rule:  # any other may yet turn out to be an MCP tool
                await admission.start_builtin(self._session, recorder, call)
        self._overtake_earlier(duplicates_too=True)
        if self.thread == MAIN:
            waiting = self._session.transcript.inbox.waiting
            self._session.early_reports.keep_only([q.text for q in waiting if q.version > version])

    def _ends_the_turn(self) -> bool:
        """Whether a final answer to this request is the end of the turn."""
        session, requests = self._session, self._session.requests
        if self.open.overtaken or session.profile.was_cut(self.history.messages):
            return False
        if self.thread == MAIN:
            return all(later.thread != MAIN for later in requests[requests.index(self.open) + 1 :])
        # A program's parallel branches are peers, so the last of them to finish ends the turn.
        threads = [other.thread for other in requests if other is not self.open]
        threads += [released.thread for released in session.transcript.outstanding.calls]
        peers_at_work = any(thread == MAIN or is_branch(thread) for thread in threads)
        return is_branch(self.thread) and not peers_at_work

    def _begin_close(self, recorder: Recorder, attempt: Attempt, reply: Reply) -> Closing:
        """Fix what the commit will cover, under the same lock that accepted the final answer."""
        commits = self._session.config.commit == "turn" and not self._commit_failed
        unheard = committing.has_more_to_hear(self._session, self.open, attempt.certificate)
        effects = tuple(e.id for e in due(self._runtime)) if commits and not unheard else ()
        version = attempt.certificate.version
        closing = Closing(self.history.tail, attempt.id, version, reply.text, effects)
        if effects:
            recorder.note(closing)  # on disk before the first `Sending` is
        return closing

    def _overtake_earlier(self, duplicates_too: bool) -> None:
        """The thread has moved on, so its older requests can no longer speak for it."""
        requests = self._session.requests
        for earlier in requests[: requests.index(self.open)]:
            if earlier.thread == self.thread and (duplicates_too or earlier.tail != self.open.tail):
                earlier.overtaken = True
