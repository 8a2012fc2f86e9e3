"""The review: finds a verdict for held effects and pending messages, or says why there is none.

It starts when the user presses Enter. Its verdict then has three parts, each with its own time:

* Pending messages are cleared if it keeps everything, and upheld otherwise. That is at once.
* Its keeps take effect at once.
* Its drops wait until the agent has sent the message, since the user may yet withdraw that. Only
  a running command is ended before then, as the agent cannot send anything while it runs.

However a review ends, it leaves no message pending: calls at the gate are waiting for it.
"""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial

import anyio

from revise_proxy.conversation import notices
from revise_proxy.conversation.questions import REPLY, NoVerdict, Verdict
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.conversation.words import Intent, read_message
from revise_proxy.core.certificate import Certificate
from revise_proxy.core.commands import AskVerdict
from revise_proxy.core.effects import Activity, Decider, Effect
from revise_proxy.core.errors import Refused
from revise_proxy.core.events import Cleared, Judged, Started, Upheld
from revise_proxy.core.labels import Labels
from revise_proxy.models.codec import ModelError, Reply
from revise_proxy.models.fitness import UnfitModels
from revise_proxy.models.generation import ModelRequest
from revise_proxy.models.replicas import Affinity
from revise_proxy.runtime.runtime import Recorder, Runtime
from revise_proxy.session import asking, briefing
from revise_proxy.session.attempts import finish, generate, next_attempt, running
from revise_proxy.session.services import Services

logger = logging.getLogger(__name__)

_NOTHING = Verdict(keep=(), drop=())


@dataclass(slots=True)
class Review:
    """One search for a verdict, at one version."""

    version: int
    by: Decider
    messages: set[str] = field(default_factory=set)  # the revisions that its verdict rests on
    asked: set[str] = field(default_factory=set)  # the effects that it has had an answer on
    deferred: Verdict = _NOTHING  # drops that wait for the agent to send the message
    problem: str | None = None
    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    over: anyio.Event = field(default_factory=anyio.Event)


class Reviewer:
    """Runs a session's reviews, one at a time. A newer one takes the place of an older."""

    def __init__(
        self, services: Services, runtime: Runtime, transcript: Transcript, affinity: Affinity
    ) -> None:
        self.latest: Review | None = None
        self.last_request: briefing.LastRequest | None = None
        self.commands_ended: Callable[[], Awaitable[None]] | None = None
        self._services = services
        self._runtime = runtime
        self._ledger = runtime.ledger
        self._transcript = transcript
        self._affinity = affinity

    @property
    def running(self) -> bool:
        return self.latest is not None and not self.latest.over.is_set()

    @property
    def has_a_model(self) -> bool:
        """Whether a model could be asked now, and its answer trusted."""
        wanted = self._services.settings.config.review == "model"
        return wanted and self.last_request is not None and not self._is_unfit(self.last_request)

    def will_judge(self, effect: Effect) -> bool:
        """Whether a verdict on a held effect may be about to come."""
        return self.latest is not None and self.running and effect.id not in self.latest.asked

    def ask(self, question: AskVerdict) -> None:
        """The ledger has something new to be judged."""
        latest = self.latest
        if latest is None or not self._counts(latest):
            self._begin()
        elif not self.running:  # or it takes the newcomer up when it has its answer
            self._begin(
                Review(latest.version, latest.by, latest.messages, latest.asked, latest.deferred)
            )

    def catch_up(self) -> None:
        """Review what a restart left unjudged, now that there is a request to extend."""
        if self.latest is None and self._ledger.version and self._ledger.gate.held():
            self._begin()

    async def take_delivery(self, recorder: Recorder) -> None:
        """The agent has sent a message that it had queued, so drops on its account may go ahead."""
        review = self.latest
        if self._awaits_delivery or not (
            self._ledger.gate.held() or self._ledger.revisions.pending
        ):
            return
        if review is None or self._rests_on_a_withdrawal(review):
            self._begin()
        elif self._counts(review):
            await self._drop_deferred(recorder, review)
        elif not self.running:
            self._begin()

    def cancel(self) -> None:
        if self.latest is not None:
            self.latest.scope.cancel()

    async def settled(self) -> None:
        """Wait for the verdict and its undos, but not for ever."""
        with anyio.move_on_after(self._services.settings.config.review_timeout):
            while self.latest is not None and self.running:
                await self.latest.over.wait()
            if self.commands_ended is not None:
                await self.commands_ended()
            await self._runtime.undone()

    @property
    def _awaits_delivery(self) -> bool:
        revisions = self._ledger.revisions.by_id
        return any(revisions[queued.revision].delta for queued in self._transcript.inbox.waiting)

    def _rests_on_a_withdrawal(self, review: Review) -> bool:
        return bool(review.messages & self._transcript.inbox.withdrawn)

    def _counts(self, review: Review) -> bool:
        """Whether the user has said nothing since that could change its verdict."""
        return all(
            revision.typed
            and not revision.delta
            and read_message(revision.text).intent is Intent.ACKNOWLEDGEMENT
            for revision in self._ledger.revisions.since(review.version)
        )

    def _is_unfit(self, last: briefing.LastRequest) -> bool:
        server = self._affinity.replica or last.request.origin
        unfit = UnfitModels(self._services.settings.home.unfit_models)
        return unfit.includes(str(server), str(last.request.body.get("model")))

    def _begin(self, review: Review | None = None) -> None:
        self.cancel()
        mode = self._services.settings.config.review
        has_a_judge = mode == "drop" or (mode == "model" and self.last_request is not None)
        if has_a_judge or self._ledger.revisions.pending:
            by = Decider.EVIDENCE if mode == "drop" else Decider.MODEL
            self.latest = review or Review(self._ledger.version, by)
            self._services.tasks.start_soon(self._run, self.latest)

    async def _run(self, review: Review) -> None:
        seconds = self._services.settings.config.review_timeout
        try:
            with review.scope, anyio.fail_after(seconds):
                async with anyio.create_task_group() as race:
                    race.start_soon(self._cancel_when_moot, race.cancel_scope)
                    review.problem = await self._judge(review)
                    race.cancel_scope.cancel()
        except TimeoutError:
            review.problem = f"it ran out of time after {seconds:g} s"
        except Exception as error:  # a failed review must cost no more than its verdict
            logger.exception("the review raised")
            review.problem = f"it raised {error!r}"
        finally:
            async with self._runtime.locked() as recorder:
                if self.latest is review and self._ledger.revisions.pending:
                    recorder.note(Upheld())
                review.over.set()

    async def _cancel_when_moot(self, scope: anyio.CancelScope) -> None:
        await self._runtime.until(lambda: not (self._held() or self._ledger.revisions.pending))
        scope.cancel()

    def _held(self) -> list[Effect]:
        """After a stop there is nothing to judge by, until the user's next message."""
        return [] if self._ledger.revisions.stopped_at is not None else self._ledger.gate.held()

    def _left_to_ask(self, review: Review) -> list[Effect]:
        """A mere remark must not free a call that is held for a failure or an outside edit."""
        held = [effect for effect in self._held() if effect.id not in review.asked]
        revisions = self._ledger.revisions
        corrected = any(revisions.by_id[message].delta for message in review.messages)
        if revisions.pending or (review.messages and not corrected):
            return [effect for effect in held if effect.suspicion is None]
        return held

    async def _judge(self, review: Review) -> str | None:
        """Ask until nothing new is held. Returns why something is left unjudged, if it is."""
        unjudged: list[str] = []
        while True:
            await anyio.lowlevel.checkpoint_if_cancelled()  # or a superseded review would still ask
            if not self._counts(review):  # an addition asks for no review of its own
                review.version, review.asked = self._ledger.version, set()
                review.deferred, unjudged = _NOTHING, []
            held = self._left_to_ask(review)
            ids = [effect.id for effect in held] + [REPLY] * bool(self._ledger.revisions.pending)
            if not ids:
                return f"the model gave no verdict on {', '.join(unjudged)}" if unjudged else None
            try:
                verdict = await self._find_verdict(review, held, ids)
                await anyio.lowlevel.checkpoint_if_cancelled()
                async with self._runtime.locked() as recorder:
                    if self.latest is review and self._counts(review):
                        await self._carry_out(recorder, review, verdict, ids)
                        # A command that turned out to be protected is asked about again later.
                        protected = {e.id for e in held if e.activity is Activity.PROTECTED}
                        review.asked.update(set(ids) - protected)
                        unjudged += [
                            each for each in ids if each not in verdict.keep + verdict.drop
                        ]
            except (NoVerdict, ModelError, Refused) as error:
                return str(error)

    async def _find_verdict(self, review: Review, held: list[Effect], ids: list[str]) -> Verdict:
        ledger, transcript, last = self._ledger, self._transcript, self.last_request
        review.messages |= {r.id for r in briefing.messages_to_judge_by(ledger, transcript, held)}
        if review.by is Decider.EVIDENCE:
            return Verdict(keep=(), drop=tuple(ids))
        if last is None or self._services.settings.config.review != "model":
            raise NoVerdict("there is no model to ask")
        if self._is_unfit(last):
            raise NoVerdict(
                "this model failed `revise-proxy check --review`, so you or the agent must decide"
            )
        text = last.text_so_far()
        return await asking.ask(
            partial(self._send, ledger.version),
            last.request,
            briefing.question_about(ledger, transcript, last, held),
            shown=notices.of_unfinished_reply(text, last.inline) if text else None,
            inline=last.inline,
            constrain=self._services.pool.is_sglang,
        )

    async def _send(self, version: int, request: ModelRequest) -> Reply:
        response = request.api.parse(request.body).response()
        async with self._runtime.locked() as recorder:
            attempt = next_attempt(self._ledger)
            labels = Labels(kind="review", turn=self._transcript.turn)
            recorder.note(Started(attempt, Certificate(version), labels))
        async with running(self._runtime, attempt):
            pool = self._services.pool
            reply = await generate(pool, self._runtime, attempt, request, self._affinity, response)
            async with self._runtime.locked() as recorder:
                finish(recorder, attempt, reply)
        return reply

    async def _carry_out(
        self, recorder: Recorder, review: Review, verdict: Verdict, asked: list[str]
    ) -> None:
        ledger = self._ledger
        keep, drop = (tuple(each for each in ids if each != REPLY) for ids in verdict)
        if REPLY in asked and set(verdict.keep) == set(asked):
            await recorder.record(Cleared(ledger.version))
        elif REPLY in asked:
            recorder.note(Upheld(cancels_newer_work=bool(drop) and not self._awaits_delivery))
        review.deferred = Verdict(review.deferred.keep + keep, review.deferred.drop + drop)
        was_sent = not (self._awaits_delivery or self._rests_on_a_withdrawal(review))
        if was_sent and review.deferred.drop:
            await self._drop_deferred(recorder, review)
        elif still_held := tuple(e for e in keep if ledger.gate.why_held(ledger.effects[e])):
            await recorder.record(Judged(review.by, ledger.version, keep=still_held))

    async def _drop_deferred(self, recorder: Recorder, review: Review) -> None:
        # The keeps go with the drops, since an explicit keep limits what falls with a drop.
        (keep, drop), review.deferred = review.deferred, _NOTHING
        if drop:
            await recorder.record(Judged(review.by, self._ledger.version, keep, drop))
