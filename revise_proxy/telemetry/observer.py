"""From one session's events to counts, spans and log lines. A turn is a trace."""

import logging
from dataclasses import dataclass

from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.trace import INVALID_SPAN, Span, StatusCode

from revise_proxy.conversation.records import TurnClosed, TurnOpened
from revise_proxy.core.attempts import Phase
from revise_proxy.core.effects import IN_FLIGHT, Effect, State
from revise_proxy.core.events import Finished, Labelled, Revised, Started, Upheld
from revise_proxy.core.labels import Labels
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.revisions import Revision
from revise_proxy.core.values import JsonObject
from revise_proxy.telemetry.logs import FIELDS
from revise_proxy.telemetry.metrics import Metrics

logger = logging.getLogger(__name__)

_TROUBLE = (State.FAILED, State.IN_DOUBT, State.UNDO_FAILED)
_TOKENS = ("prompt", "cached", "completion")


@dataclass(frozen=True, slots=True)
class Telemetry:
    metrics: Metrics
    tracer: trace.Tracer


class Observer:
    """Follows a session's events as they happen. It sees none of a replay."""

    def __init__(self, telemetry: Telemetry, tenant: str, session: str, ledger: Ledger) -> None:
        self._metrics, self._tracer = telemetry.metrics, telemetry.tracer
        self._tenant, self._session, self._ledger = tenant, session, ledger
        self._turn: Span | None = None
        self._running: dict[str, Span] = {}  # by attempt
        self._sending: dict[str, Span] = {}  # by effect
        self._states = {effect.id: effect.state for effect in ledger.effects.ordered}
        self._changes = len(ledger.effects.changes)

    def apply(self, event: object) -> None:
        match event:
            case TurnOpened():
                self._end_turn()
                self._turn = self._span("turn", {})
            case TurnClosed():
                self._end_turn()
            case Started(attempt, _, labels):
                self._running[attempt] = self._span(labels["kind"], {"attempt": attempt})
            case Labelled(attempt, labels):
                self._labelled(attempt, labels)
            case Finished(attempt):
                self._ended([attempt])
            case Revised(revision):
                self._revised(revision)
            case Upheld():
                self._ended(list(self._running))
        effects = self._ledger.effects
        for effect in [*effects.ordered[len(self._states) :], *effects.changes[self._changes :]]:
            if self._states.get(effect.id) is not effect.state:
                self._moved(effect)
        self._changes = len(effects.changes)

    def close(self) -> None:
        for spans in (self._running, self._sending):
            while spans:
                spans.popitem()[1].end()
        self._end_turn()

    def _labelled(self, attempt: str, labels: Labels) -> None:
        if cause := labels.get("refused"):
            self._metrics.refusals(self._tenant, cause).inc()
        if usage := labels.get("usage"):
            kind = self._ledger.attempts[attempt].labels["kind"]
            counts = usage["prompt_tokens"], usage["cached_tokens"], usage["completion_tokens"]
            for name, reported in zip(_TOKENS, counts, strict=True):
                count = max(reported, 0)
                self._metrics.tokens(self._tenant, kind, name).inc(count)
                self._running.get(attempt, INVALID_SPAN).set_attribute(
                    f"revise.tokens.{name}", count
                )

    def _ended(self, candidates: list[str]) -> None:
        for attempt in map(self._ledger.attempts.__getitem__, candidates):
            if attempt.id in self._running and attempt.phase is not Phase.RUNNING:
                kind, span = attempt.labels["kind"], self._running.pop(attempt.id)
                seconds = (attempt.finished_at or 0) - (attempt.started_at or 0)
                self._metrics.attempts(self._tenant, kind, attempt.phase).inc()
                self._metrics.attempt_seconds(kind).observe(seconds)
                _end(span, attempt.phase, failed=attempt.phase is Phase.FAILED)

    def _revised(self, revision: Revision) -> None:
        self._metrics.revisions(self._tenant, revision.op).inc()
        fields = {"op": revision.op.value, "version": revision.version}
        self._span("revision", fields).end()
        self._log(f"revision {revision.version} ({revision.op})", fields)
        self._ended(list(self._running))

    def _moved(self, effect: Effect) -> None:
        self._states[effect.id] = state = effect.state
        self._metrics.effects(self._tenant, state).inc()
        fields = {"effect": effect.id, "tool": str(effect.write)}
        _end(self._sending.pop(effect.id, INVALID_SPAN), state, failed=state in _TROUBLE)
        if state in IN_FLIGHT:
            name = "send" if state is State.SENDING else "undo"
            self._sending[effect.id] = self._span(name, fields)
        else:
            self._log(f"{effect.id} {fields['tool']!r} is {state}", fields | {"state": state})

    def _end_turn(self) -> None:
        if self._turn is not None:
            self._turn.end()
        self._turn = None

    def _span(self, name: str, fields: JsonObject) -> Span:
        if self._turn is not None and not self._turn.is_recording():
            return INVALID_SPAN
        attributes = {f"revise.{key}": value for key, value in self._with_place(fields).items()}
        context = trace.set_span_in_context(self._turn or INVALID_SPAN, Context())
        return self._tracer.start_span(name, context, attributes=attributes)

    def _log(self, message: str, fields: JsonObject) -> None:
        logger.info("%s: %s", self._session, message, extra={FIELDS: self._with_place(fields)})

    def _with_place(self, fields: JsonObject) -> JsonObject:
        return {"tenant": self._tenant, "session": self._session, **fields}


def _end(span: Span, state: str, failed: bool) -> None:
    span.set_attribute("revise.state", str(state))
    if failed:
        span.set_status(StatusCode.ERROR)
    span.end()
