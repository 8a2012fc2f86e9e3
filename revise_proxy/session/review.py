"""The review: finds a verdict for held effects, or leaves them held and says why."""

import json
import logging
import re
from dataclasses import dataclass, field, replace

import anyio

from revise_proxy.conversation import notices
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.certificate import Certificate
from revise_proxy.core.commands import AskVerdict
from revise_proxy.core.effects import Decider, Effect
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Judged, Started
from revise_proxy.core.labels import Labels
from revise_proxy.core.revisions import Op
from revise_proxy.models.codec import Ending, ModelError
from revise_proxy.models.generation import ModelRequest
from revise_proxy.models.replicas import Affinity
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.attempts import finish, generate, next_attempt, running
from revise_proxy.session.services import Services

logger = logging.getLogger(__name__)

PURPOSE_HEADER = "x-revise-purpose"


class NoVerdict(Exception):
    pass


@dataclass(slots=True)
class Review:
    version: int
    keeps_only: bool = False  # since the user may yet take the correction back
    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    over: anyio.Event = field(default_factory=anyio.Event)
    problem: str | None = None


class Reviewer:
    def __init__(
        self, services: Services, runtime: Runtime, transcript: Transcript, affinity: Affinity
    ) -> None:
        self.latest: Review | None = None
        # The review extends it, so that its prompt is already in the replica's cache.
        self.last_request: ModelRequest | None = None
        self._services = services
        self._runtime = runtime
        self._ledger = runtime.ledger
        self._transcript = transcript
        self._affinity = affinity

    @property
    def running(self) -> bool:
        return self.latest is not None and not self.latest.over.is_set()

    def ask(self, question: AskVerdict) -> None:
        self._begin(Review(question.version))

    def reconsider(self) -> None:
        """Review what is held, now that the agent has sent the message that it waited for."""
        if self._ledger.gate.held():
            self._begin(Review(self._ledger.version))

    def start_keep_only_review(self) -> None:
        """A sub-agent goes on before the message is sent, and should not wait on valid work."""
        latest, version = self.latest, self._ledger.version
        done = latest is not None and latest.keeps_only and latest.version == version
        if self._awaits_delivery and not done and self._ledger.gate.held():
            self._begin(Review(version, keeps_only=True))

    def catch_up(self) -> None:
        """Review what a restart left unjudged, now that there is a request to extend."""
        if self.latest is None and self._ledger.version:
            self.reconsider()

    def cancel(self) -> None:
        if self.latest is not None:
            self.latest.scope.cancel()

    async def settled(self) -> None:
        """Wait for the verdict and its undos, but not for ever."""
        with anyio.move_on_after(self._services.settings.config.review_timeout):
            while self.latest is not None and self.running:
                await self.latest.over.wait()
            await self._runtime.undone()

    @property
    def _awaits_delivery(self) -> bool:
        revisions = self._ledger.revisions.by_id
        return any(revisions[queued.revision].delta for queued in self._transcript.inbox.waiting)

    def _begin(self, review: Review) -> None:
        self.cancel()
        mode = self._services.settings.config.review
        if mode == "drop" or (mode == "model" and self.last_request is not None):
            self.latest = review
            self._services.tasks.start_soon(self._run, review, mode == "drop")

    async def _run(self, review: Review, drop_all: bool) -> None:
        seconds = self._services.settings.config.review_timeout
        try:
            with review.scope, anyio.fail_after(seconds):
                async with anyio.create_task_group() as race:
                    race.start_soon(self._cancel_when_moot, race.cancel_scope)
                    review.problem = await self._judge(drop_all)
                    race.cancel_scope.cancel()
        except TimeoutError:
            review.problem = "it ran out of time"
        except Exception as error:  # a failed review must cost no more than its verdict
            logger.exception("the review raised")
            review.problem = f"it raised {error!r}"
        finally:
            review.over.set()

    async def _cancel_when_moot(self, scope: anyio.CancelScope) -> None:
        await self._runtime.until(lambda: not self._held())
        scope.cancel()

    async def _judge(self, drop_all: bool) -> str | None:
        while held := self._held():
            await anyio.lowlevel.checkpoint_if_cancelled()  # or a superseded review would still ask
            ids = tuple(effect.id for effect in held)
            try:
                if drop_all:
                    verdict = Judged(Decider.EVIDENCE, self._ledger.version, drop=ids)
                else:
                    verdict = await self._ask_model(held)
                await anyio.lowlevel.checkpoint_if_cancelled()
                await self._runtime.record(
                    replace(verdict, drop=()) if self._awaits_delivery else verdict
                )
            except (NoVerdict, ModelError, Refused) as error:
                # An addition moves the version on without asking for a review of its own.
                if isinstance(error, Refused) and error.cause is Cause.WRONG_VERSION:
                    continue
                return str(error)
            unjudged = [e for e in ids if e not in verdict.keep + verdict.drop]
            return f"the model gave no verdict on {', '.join(unjudged)}" if unjudged else None
        return None

    def _held(self) -> list[Effect]:
        too_early = self._awaits_delivery and not (self.latest and self.latest.keeps_only)
        stopped = self._ledger.revisions.stopped_at is not None
        return [] if stopped or too_early else self._ledger.gate.held()

    async def _ask_model(self, held: list[Effect]) -> Judged:
        ledger, last = self._ledger, self.last_request
        assert last is not None
        version = ledger.version
        seen = min(max(ledger.attempts[e.attempt].certificate.version, e.kept_at) for e in held)
        said = (r for r in ledger.revisions.since(seen) if r.delta or r.op is Op.APPEND)
        revisions = [r for r in said if r.id not in self._transcript.inbox.withdrawn]
        question = notices.review_question(ledger.gate, revisions, held)
        inline = self._services.pool.config.corrections == "inline"
        body = last.api.question(last.body, question, inline)
        request = replace(last, body=body, headers={**last.headers, PURPOSE_HEADER: "review"})
        response = last.api.parse(body).response()

        async with self._runtime.locked() as recorder:
            attempt = next_attempt(ledger)
            labels = Labels(kind="review", turn=self._transcript.turn)
            recorder.note(Started(attempt, Certificate(version), labels))
        async with running(self._runtime, attempt):
            pool = self._services.pool
            reply = await generate(pool, self._runtime, attempt, request, self._affinity, response)
            async with self._runtime.locked() as recorder:
                finish(recorder, attempt, reply)
        if reply.ending is not Ending.ANSWERED:
            raise NoVerdict("the model's answer was not a verdict: it was cut short, or was a call")
        keep, drop = read_verdict(reply.text, {effect.id for effect in held})
        return Judged(Decider.MODEL, version, keep, drop)


def read_verdict(text: str, held: set[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The ids kept and dropped in a model's answer. One that is in both lists is in neither."""
    answer = text.rpartition("</think>")[2].partition("<think>")[0]
    for candidate in reversed(re.findall(r"\{[^{}]*\}", answer)):
        try:
            verdict = json.loads(candidate)
        except (ValueError, RecursionError):
            continue
        lists = [verdict.get(name, []) for name in ("keep", "drop")]
        if verdict.keys() & {"keep", "drop"} and all(isinstance(ids, list) for ids in lists):
            keep, drop = ({str(item) for item in ids} & held for ids in lists)
            return tuple(sorted(keep - drop)), tuple(sorted(drop - keep))
    raise NoVerdict(f"the model's answer was not a verdict: {notices.shorten(answer, 80)!r}")
