"""The one gate that every write passes, whatever its kind and whoever asks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from revise_proxy.core.attempts import Attempts, Phase
from revise_proxy.core.certificate import Certificate
from revise_proxy.core.effects import IN_FLIGHT, Decider, Edge, Effect, Effects, Kind, State, Write
from revise_proxy.core.errors import Cause, Refused, Remedy
from revise_proxy.core.revisions import Revision, Revisions
from revise_proxy.core.selectors import any_overlap


def spared(write: Write, revision: Revision) -> bool:
    """Whether the user said that the revision is about something else."""
    return bool(revision.about) and not any_overlap(write.reads + write.writes, revision.about)


@dataclass(frozen=True, slots=True)
class Gate:
    """Answers questions about writes. Its `check_` methods raise `Refused`, and change nothing."""

    revisions: Revisions
    attempts: Attempts
    effects: Effects

    def fence(self, attempt: str, write: Write, kept_at: int = 0) -> Revision | None:
        """The first revision that affects the write, and that its decider did not know of."""
        certificate = self.attempts[attempt].certificate
        for revision in self.revisions.since(max(certificate.version, kept_at)):
            if certificate.taint(revision) and not spared(write, revision):
                return revision
        return None

    def why_held(self, effect: Effect) -> str | None:
        """Why the effect waits for a verdict, if it does."""
        if not effect.revocable or not self.effects.is_open(effect):
            return None
        if revision := self.fence(effect.attempt, effect.write, effect.kept_at):
            return f"it was decided before revision {revision.version}"
        return effect.suspicion

    def held(self) -> list[Effect]:
        return [effect for effect in self.effects.open if self.why_held(effect)]

    def awaits_approval(self, effect: Effect) -> bool:
        return effect.state is State.STAGED and effect.write.needs_approval and not effect.approved

    def forbidding(self, names: tuple[str, ...]) -> str | None:
        return self.revisions.forbidding(names)

    def unsettled_parents(self, write: Write, index: int | None = None) -> list[Effect]:
        """The earlier effects that `write` must wait for. `index` is its place, if it has one."""
        earlier = self.effects.open_before(len(self.effects.ordered) if index is None else index)
        return [parent for parent in earlier if self._waits_for(write, parent)]

    def blocking_parents(self, effect: Effect) -> list[Effect]:
        """The parents that a commit would not settle on its way to this effect."""
        return list(filter(self.stuck, self.unsettled_parents(effect.write, effect.index)))

    def parents_among(self, effect: Effect, earlier: Iterable[Effect]) -> Iterator[Effect]:
        """Those of some earlier effects that this one must wait for."""
        return (parent for parent in earlier if self._waits_for(effect.write, parent))

    def stuck(self, effect: Effect) -> bool:
        """Whether an unsettled effect needs more than a commit."""
        if effect.state is not State.STAGED:
            return effect.state is not State.SENDING
        forbidden = self.forbidding(effect.write.names)
        return bool(self.why_held(effect) or self.awaits_approval(effect) or forbidden)

    def check_not_forbidden(self, names: tuple[str, ...]) -> None:
        if rule := self.forbidding(names):
            raise Refused(Cause.FORBIDDEN, f"the user has forbidden {rule!r}")

    def check_decision(self, decision: Certificate) -> None:
        """Raise unless whoever knew only this much may release writes."""
        self._check_not_stopped()
        for revision in self.revisions.since(decision.version):
            if decision.taint(revision):
                raise Refused(Cause.STALE, f"it was decided before revision {revision.version}")

    def check_proposal(self, attempt: str, write: Write) -> None:
        """Raise unless the write may be taken on, to be sent now or later."""
        self._check_not_stopped()
        self.check_not_forbidden(write.names)
        if revision := self.fence(attempt, write):
            raise Refused(Cause.STALE, f"it was decided before revision {revision.version}")
        if (phase := self.attempts[attempt].phase) in (Phase.CANCELLED, Phase.FAILED):
            raise Refused(Cause.STALE, f"its attempt {attempt} is {phase}")
        twin = self.effects.latest.get(write.identity)
        if twin is None:
            return
        if twin.state is State.IN_DOUBT and not write.repeatable:
            raise Refused(
                Cause.IN_DOUBT,
                f"the same call was sent as {twin.id}, and may have happened; only the user can "
                "settle that",
                {Remedy.KEEP: [twin.id], Remedy.DROP: [twin.id]},
            )
        recent = twin.changed_in == self.effects.seals
        if twin.unwanted and twin.decided_by is Decider.USER and recent:
            raise Refused(
                Cause.DROPPED,
                f"the user dropped the same call, {twin.id}; only they can bring it back",
                {Remedy.RESTORE: [twin.id]},
            )

    def check_parents(self, write: Write, index: int | None = None) -> None:
        if parents := self.unsettled_parents(write, index):
            waiting = ", ".join(
                f"{parent}, which is {self._why_unsettled(parent)}" for parent in parents
            )
            raise Refused(Cause.DEPENDENCY, f"it depends on {waiting}")

    def check_send(self, effect: Effect) -> None:
        if effect.state is not State.STAGED:
            raise Refused(Cause.WRONG_STATE, f"it is {effect.state}")
        if self.attempts[effect.attempt].phase is Phase.RUNNING:
            raise Refused(Cause.DEPENDENCY, f"its attempt {effect.attempt} is not yet accepted")
        if not self._kept_by_user_since_stop(effect):
            self._check_not_stopped()
        self.check_not_forbidden(effect.write.names)
        if why := self.why_held(effect):
            raise Refused(Cause.HELD, f"it is held for a verdict, as {why}")
        if self.awaits_approval(effect):
            raise Refused(Cause.APPROVAL, "it waits for the user's approval")
        self.check_parents(effect.write, effect.index)

    def check_undo(self, effect: Effect) -> None:
        """A drop authorises its own undo, so no revision stands in its way."""
        if effect.state is not State.APPLIED or not effect.unwanted:
            raise Refused(Cause.WRONG_STATE, "no drop asks for its undo")
        for later in self.effects.ordered[effect.index + 1 :]:
            stuck = later.unwanted and later.state in (State.UNDO_FAILED, State.IN_DOUBT)
            # A coarse overlap with an agent-run command does not block the undo.
            least = Edge.WRITES if later.write.delegated else Edge.COARSE
            under_way = later.state in IN_FLIGHT and later.write.edge_to(effect.write) >= least
            if under_way or (stuck and later.write.falls_with(effect.write) >= least):
                raise Refused(Cause.DEPENDENCY, f"{later} builds on it, and is {later.state}")

    def _waits_for(self, write: Write, parent: Effect) -> bool:
        if parent.write.is_staged_command and parent.state in (State.STAGED, State.SENDING):
            return write.kind is Kind.STAGED  # as a pull request needs its push
        if not (edge := write.edge_to(parent.write)):
            return False
        if parent.state is State.APPLIED:
            # A held edit blocks nothing, since its undo is a merge that spares later work.
            builds_on_it = edge > Edge.COARSE or not write.delegated
            blocks_if_held = builds_on_it and not parent.is_applied_edit
            return parent.unwanted or (blocks_if_held and self.why_held(parent) is not None)
        if parent.state is State.UNDOING:
            return True
        # A proposer orders the calls that it runs itself, and may never say that one has ended.
        if parent.handed_over or (parent.state is State.STAGED and not parent.sendable):
            return False
        # A shell may touch anything, but it cannot build on a call that we have yet to make.
        return edge > Edge.COARSE or not write.delegated

    def _check_not_stopped(self) -> None:
        if self.revisions.stopped_at is not None:
            raise Refused(Cause.STOPPED, "the user stopped all writes until their next message")

    def _kept_by_user_since_stop(self, effect: Effect) -> bool:
        stopped_at = self.revisions.stopped_at or 0
        return effect.decided_by is Decider.USER and effect.kept_at >= stopped_at

    def _why_unsettled(self, effect: Effect) -> str:
        if self.why_held(effect):
            return "held for a verdict"
        if self.awaits_approval(effect):
            return "waiting for approval"
        return effect.state.replace("_", " ")
