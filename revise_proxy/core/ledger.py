"""The ledger ties the parts together: one event in, its commands out."""

from dataclasses import replace
from typing import assert_never

from revise_proxy.core.attempts import Attempt, Attempts, Phase
from revise_proxy.core.certificate import Certificate, Taint
from revise_proxy.core.commands import Accept, AskVerdict, Cancel, Command, Reject, Send, Undo
from revise_proxy.core.effects import (
    GONE,
    IN_FLIGHT,
    Activity,
    Breach,
    Decider,
    Edge,
    Effect,
    Effects,
    Kind,
    Recall,
    State,
    Trigger,
)
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import (
    Breached,
    Changed,
    Cleared,
    Declared,
    Event,
    Finalised,
    Finished,
    Judged,
    Labelled,
    Observed,
    Parked,
    Proposed,
    Read,
    Recovered,
    Revised,
    Sealed,
    Sending,
    Settled,
    Split,
    Started,
    Upheld,
)
from revise_proxy.core.gate import Gate, spared
from revise_proxy.core.plan import Plan, Scope, make_plan
from revise_proxy.core.revisions import Revision, Revisions
from revise_proxy.core.selectors import EVERYTHING, Selector, any_overlap
from revise_proxy.core.verdicts import Verdicts

_INVALIDATED = {
    Phase.PENDING: Phase.AVOIDED,
    Phase.RUNNING: Phase.CANCELLED,
    Phase.ACCEPTED: Phase.OUTDATED,
}


class Ledger:
    """The state of one session's revisions, attempts and effects. Only events change it."""

    def __init__(self, recovery: Scope = Scope.SELECTIVE) -> None:
        self.revisions = Revisions()
        self.attempts = Attempts()
        self.effects = Effects()
        self.gate = Gate(self.revisions, self.attempts, self.effects)
        self.plans: dict[str, Plan] = {}  # by revision id
        self._verdicts = Verdicts(self.gate)
        self._recovery = recovery
        self._unsealed_from = 0  # where the changes since the last seal begin

    @property
    def version(self) -> int:
        return self.revisions.version

    @property
    def interrupted(self) -> bool:
        """Whether a restart at this point would lose work that is under way."""
        running = any(attempt.phase is Phase.RUNNING for attempt in self.attempts.live.values())
        busy = any(effect.busy or effect.is_running for effect in self.effects.open)
        return running or busy or bool(self.revisions.pending)

    def check(self, event: Event) -> None:
        """Raise `Refused` if the event may not happen. Reports of plain facts always may."""
        match event:
            case Revised(revision):
                self.revisions.check(revision)
            case Cleared(version):
                self.revisions.require_current(version)
            case Proposed(_, attempt, write, send):
                self.gate.check_proposal(attempt, write)
                if send and write.needs_approval:
                    raise Refused(Cause.APPROVAL, "it needs the user's approval")
                if send:
                    self.gate.check_parents(write)
            case Judged():
                self._verdicts.check(event)
            case Sending(effect, undo=False):
                self.gate.check_send(self.effects[effect])
            case Sending(effect):
                self.gate.check_undo(self.effects[effect])
            case Split(effect) if self.effects[effect].busy:
                raise Refused(Cause.WRONG_STATE, f"{effect} is under way: wait for its outcome")

    def apply(self, event: Event, at: float = 0.0) -> list[Command]:
        match event:
            case Declared(attempt, parents, labels):
                certificate = Certificate(self.version, parents=parents)
                self.attempts.declare(attempt, certificate).labels.update(labels)
            case Started():
                return self._start(event, at)
            case Read(attempt, reads, mode):
                self.attempts.add_reads(self.attempts[attempt], reads, mode)
            case Labelled(attempt, labels):
                self.attempts[attempt].labels.update(labels)
            case Finished(attempt, error):
                return self._finish(self.attempts[attempt], error, at)
            case Revised(revision):
                return self._revise(revision, at)
            case Cleared():
                self._clear()
            case Upheld(cancels_newer_work):
                return self._uphold(at, cancels_newer_work)
            case Proposed(effect, attempt, write, send):
                self.effects.add(effect, attempt, write)
                return self.apply(Sending(effect, hand_over=write.delegated), at) if send else []
            case Judged():
                since = len(self.effects.changes)
                self._verdicts.apply(event)
                return self._undos(since)
            case Sending(effect, undo, hand_over):
                sent = self.effects[effect]
                reason = sent.reason if undo else None
                self.effects.move(sent, Trigger.UNDO if undo else Trigger.SEND, reason)
                sent.handed_over = hand_over
                return [] if hand_over else [Send(effect, undo)]
            case Observed(effect, activity):
                return self._observe(self.effects[effect], activity)
            case Settled():
                return self._settle(event, at)
            case Split():
                self._split(event)
            case Breached(effect, breach):
                return self._note_breach(self.effects[effect], breach)
            case Changed(paths):
                self._note_change(paths, at)
            case Sealed():
                self._seal()
            case Finalised(effects):
                self.effects.finalise([self.effects[effect] for effect in effects])
            case Parked():
                self._park()
            case Recovered():
                self._recover(at)
            case _:
                assert_never(event)
        return []

    def _start(self, event: Started, at: float) -> list[Command]:
        attempt = self.attempts.declare(event.attempt, event.certificate)
        if attempt.phase is not Phase.PENDING:
            return [Cancel(attempt.id)]
        attempt.phase, attempt.started_at = Phase.RUNNING, at
        attempt.labels.update(event.labels)
        return []

    def _finish(self, attempt: Attempt, error: str | None, at: float) -> list[Command]:
        if attempt.phase is not Phase.RUNNING:
            return [Reject(attempt.id, f"it is {attempt.phase}")]
        if error is not None:
            attempt.error = error
            taint, phase = Taint(error, proven=True), Phase.FAILED
        elif late := self.attempts.revalidate(attempt, self.revisions):
            taint, phase = late, Phase.REJECTED
        else:
            self.attempts.end(attempt, Phase.ACCEPTED, at)
            return [Accept(attempt.id)]
        self.attempts.end(attempt, phase, at)
        since = len(self.effects.changes)
        for effect in self.effects.open:
            if effect.attempt == attempt.id:
                self._discredit(effect, taint)
        return [Reject(attempt.id, taint.reason), *self._undos(since)]

    def _revise(self, revision: Revision, at: float) -> list[Command]:
        was_stopped = self.revisions.stopped_at is not None
        self.revisions.add(revision)
        if revision.provisional:
            self._plan_nothing(revision)
            return [AskVerdict(self.version, tuple(effect.id for effect in self.gate.held()))]
        # A correction leaves nothing for the pending revisions to spare.
        commands = self._uphold(at) if revision.delta and not revision.exact else []
        commands += self._invalidate(revision, at)
        return commands + self._ask_verdict() if revision.delta or was_stopped else commands

    def _plan_nothing(self, revision: Revision) -> None:
        plan = make_plan(self.attempts, replace(revision, delta=()))
        in_play = tuple(effect.id for effect in self._effects_in_play())
        self.plans[revision.id] = replace(plan, effects=in_play)

    def _clear(self) -> None:
        for revision in self.revisions.take_pending():
            self.revisions.clear(revision)

    def _uphold(self, at: float, cancels_newer_work: bool = False) -> list[Command]:
        commands = []
        for revision in self.revisions.take_pending():
            commands += self._invalidate(revision, at, cancels_newer_work)
        return commands

    def _invalidate(
        self, revision: Revision, at: float, cancels_newer_work: bool = False
    ) -> list[Command]:
        """Carry out the plan for a revision: cancel its stale work, and discredit the effects."""
        plan = make_plan(self.attempts, revision, self._recovery, cancels_newer_work)

        commands: list[Command] = []
        for attempt in (self.attempts[attempt_id] for attempt_id in plan.affected):
            if attempt.phase is Phase.RUNNING:
                commands.append(Cancel(attempt.id))
            self.attempts.end(attempt, _INVALIDATED[attempt.phase], at)

        in_play, since = self._effects_in_play(), len(self.effects.changes)
        unsafe = []
        for effect in in_play:
            direct = self.attempts[effect.attempt].certificate.taint(revision)
            taint = plan.affected.get(effect.attempt, direct)
            if taint is None or spared(effect.write, revision):
                continue
            if effect.recall is Recall.USER or not (
                effect.revocable or effect.write.kind is Kind.UNDOABLE
            ):
                unsafe.append(effect.id)
                continue
            if effect.handed_over and EVERYTHING in effect.write.reads:
                unsafe.append(effect.id)  # a command, which may do more than change files
            if taint.proven or direct is None:  # otherwise the versions alone hold it
                self._discredit(effect, taint)
        self.plans[revision.id] = replace(
            plan, effects=tuple(effect.id for effect in in_play), unsafe_effects=tuple(unsafe)
        )

        return commands + self._undos(since)

    def _discredit(self, effect: Effect, taint: Taint) -> None:
        """Drop an effect that is proven stale, and hold what is only suspected."""
        if effect.state in GONE:
            return
        effect.suspicion = taint.reason
        if taint.proven and effect.revocable:
            self._verdicts.drop(effect, Decider.EVIDENCE, taint.reason)
            self._hold_dependants(effect, f"it may build on {effect.id}, which is stale")

    def _hold_dependants(self, parent: Effect, why: str) -> None:
        for dependant, _ in self.effects.dependants(parent):
            if dependant.revocable and not dependant.is_running:
                dependant.suspicion = why

    def _observe(self, effect: Effect, activity: Activity) -> list[Command]:
        was_held, effect.activity = self.gate.why_held(effect), activity
        self.effects.touch(effect)
        return self._ask_verdict() if self.gate.why_held(effect) and not was_held else []

    def _settle(self, event: Settled, at: float) -> list[Command]:
        effect = self.effects[event.effect]
        was_sending = effect.state is State.SENDING
        if event.recall is Recall.NOBODY:
            effect.write = replace(effect.write, kind=Kind.IMMEDIATE)
        if event.trace is not None:
            effect.trace, effect.recall = event.trace, event.recall
        if was_sending and effect.write.kind is not Kind.UNDOABLE:
            effect.unwanted = False  # a command that was dropped as it ran left nothing to undo
        self.effects.move(effect, event.outcome, event.reason or effect.reason)
        undone_in_part = (
            effect.state is State.UNDO_FAILED and event.trace and event.trace.get("undone")
        )
        if effect.state is State.UNDONE or undone_in_part:
            self._outdate_results(effect, at)
        if was_sending:
            effect.result = event.result
        if effect.state is State.FAILED:
            self._hold_dependants(effect, f"it follows {effect.id}, which failed")
        if effect.state is State.APPLIED and effect.unwanted:
            return [Undo((effect.id,))]
        # An undoable write that was under way during a revision can be judged only now.
        return self._ask_verdict() if self.gate.why_held(effect) else []

    def _outdate_results(self, undone: Effect, at: float) -> None:
        self.attempts.outdate_reads(undone.write.writes, at)
        for later, edge in self.effects.dependants(undone):
            ran_this_turn = later.state is State.APPLIED and later.changed_in == self.effects.seals
            has_a_result = ran_this_turn and not later.may_not_have_run
            if edge is Edge.COARSE and has_a_result and EVERYTHING in later.write.reads:
                later.outdated_by = undone.id
                self.effects.touch(later)

    def _note_change(self, paths: tuple[Selector, ...], at: float) -> None:
        self.attempts.outdate_reads(paths, at)
        for effect in self.effects.staged:
            declared = [read for read in effect.write.reads if read.path]
            if changed := next((path for path in paths if any_overlap([path], declared)), None):
                effect.suspicion = f"it reads {changed}, which was edited outside"
                self.effects.touch(effect)

    def _note_breach(self, effect: Effect, breach: Breach) -> list[Command]:
        since = len(self.effects.changes)
        effect.breaches += (breach,)
        self.effects.touch(effect)
        if breach.claimed and effect.revocable:
            effect.decided_by = None  # to approve a command is not to lift a rule
            self._verdicts.drop(effect, Decider.EVIDENCE)
        return self._undos(since)

    def _split(self, event: Split) -> None:
        whole = self.effects[event.effect]
        part = self.effects.add(event.part, whole.attempt, event.write)
        for name in ("state", "decided_by", "kept_at", "approved", "unwanted", "recall"):
            setattr(part, name, getattr(whole, name))
        whole.trace, part.trace = event.trace_of_rest, event.trace_of_part
        self.effects.touch(part)

    def _seal(self) -> None:
        self.attempts.seal()
        applied = (effect for effect in self.effects.open if effect.state is State.APPLIED)
        self.effects.seal([e for e in applied if not e.unwanted and not self.gate.why_held(e)])
        self._unsealed_from = len(self.effects.changes)

    def _park(self) -> None:
        for effect in self.effects.staged:
            effect.write, effect.approved = replace(effect.write, needs_approval=True), False
            effect.reason = "the agent left before it was sent"
            if effect.sendable or effect.write.is_staged_command:
                self.effects.touch(effect)
            else:
                self.effects.move(effect, Trigger.DROP, effect.reason)

    def _recover(self, at: float) -> None:
        self._uphold(at)
        for attempt in list(self.attempts.live.values()):
            if attempt.phase is Phase.RUNNING:
                self._finish(attempt, "the proxy stopped while it ran", at)
        for effect in self.effects.open:
            effect.activity = Activity.UNSEEN
            if effect.state in IN_FLIGHT and not effect.handed_over:
                self.effects.move(effect, Trigger.LOSE, f"the proxy stopped while {effect.state}")
            elif effect.state is State.APPLIED and effect.unwanted:
                self.effects.move(effect, Trigger.FAIL, "the proxy stopped before its undo began")

    def _effects_in_play(self) -> list[Effect]:
        effects = [*self.effects.open, *self.effects.changes[self._unsealed_from :]]
        by_index = {effect.index: effect for effect in effects if effect.state not in GONE}
        return [by_index[index] for index in sorted(by_index)]

    def _undos(self, since: int) -> list[Command]:
        changed = {effect.index: effect for effect in self.effects.changes[since:]}
        # By attempt first, since a part that was split off is as old as its whole.
        age = {index: (self.attempts[e.attempt].index, index) for index, e in changed.items()}
        newest_first = (changed[index] for index in sorted(age, key=age.__getitem__, reverse=True))
        due = tuple(e.id for e in newest_first if e.state is State.APPLIED and e.unwanted)
        return [Undo(due)] if due else []

    def _ask_verdict(self) -> list[Command]:
        held = tuple(effect.id for effect in self.gate.held())
        # After a stop there is nothing to judge by: the user's next message will say.
        if not held or self.revisions.stopped_at is not None:
            return []
        return [AskVerdict(self.version, held)]
