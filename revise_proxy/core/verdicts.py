"""Verdicts: who may keep, drop or restore an effect, and what falls with a drop."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from revise_proxy.core.effects import GONE, Decider, Edge, Effect, Kind, State, Trigger
from revise_proxy.core.errors import Cause, Refused, Remedy
from revise_proxy.core.events import Judged
from revise_proxy.core.gate import Gate


def is_restorable(effect: Effect) -> bool:
    """Whether it is gone, or an undo that failed has taken some of its files all the same."""
    if effect.state is State.UNDO_FAILED:
        return bool(effect.trace and effect.trace.get("undone"))
    return effect.state in GONE


def why_no_undo(effect: Effect) -> str:
    """Why an applied effect cannot be taken back, with what the user can do instead."""
    if effect.trace and effect.trace["git"]:
        return (
            f"it changed {' and '.join(effect.trace['git'])}, which is yours to take back with git "
            "(for an unpushed commit, `git reset --soft HEAD~1`)"
        )
    if effect.write.delegated and effect.reason:
        return f"it has no undo, as {effect.reason}"
    return "it has already happened, and has no undo"


def _falls(child: Effect, parent: Effect, is_kept: bool = False) -> bool:
    """Whether a drop of `parent` takes a later effect with it."""
    if not child.revocable:
        return False
    edge = child.write.falls_with(parent.write)
    # Sharing a written path passes no data, so an explicit keep outweighs it.
    return edge is Edge.READS or (edge is Edge.WRITES and not is_kept)


@dataclass(frozen=True, slots=True)
class Verdicts:
    """The rules of a verdict. `check` changes nothing, and `apply` takes a checked one."""

    gate: Gate

    def check(self, verdict: Judged) -> None:
        """Refuse a verdict whole, so that no one has to work out which part of it held."""
        effects = self.gate.effects
        self.gate.revisions.require_current(verdict.version)
        named = Counter([*set(verdict.keep), *set(verdict.drop), *set(verdict.restore)])
        for effect_id, verdicts in sorted(named.items()):
            effects.find(effect_id)
            if verdicts > 1:
                raise Refused(Cause.INVALID, f"{effect_id} is given two verdicts: choose one")
        if verdict.by is not Decider.USER:
            if verdict.restore:
                raise Refused(Cause.DENIED, "only the user can restore an effect")
            return
        for effect_id in verdict.keep:
            self._check_keep(effects[effect_id])
        for effect_id in verdict.drop:
            self._check_drop(effects[effect_id])
        restored, dropped = set(verdict.restore), set(verdict.drop)
        for effect_id in verdict.restore:
            self.check_restore(effects[effect_id], restored, dropped)

    def apply(self, verdict: Judged) -> None:
        """Carry out the part of the verdict that its author has the right to give."""
        effects, by = self.gate.effects, verdict.by
        since = len(effects.changes)
        keep = [effects[e] for e in verdict.keep if self._may_decide(by, effects[e])]
        drop = [effects[e] for e in verdict.drop if self._may_decide(by, effects[e])]
        for effect in drop:
            self.drop(effect, by, verdict.reason, sparing=verdict.keep)
        for effect in effects.changes[since:]:
            effect.dropped_with_turn = verdict.whole_turn
        # The user did not pick the calls of a whole turn, so approves none by restoring it.
        approves = by is Decider.USER and not verdict.whole_turn
        for effect in keep:
            if effect.state not in GONE and (by is Decider.USER or not effect.unwanted):
                self._keep(effect, by, approves)
        for effect_id in dict.fromkeys(verdict.restore):
            effects.move(effects[effect_id], Trigger.RESTORE)
            self._keep(effects[effect_id], by, approves)

    def drop(
        self, effect: Effect, by: Decider, reason: str | None = None, sparing: Collection[str] = ()
    ) -> None:
        """Drop an effect, and those that declare that they build on it."""
        falling = self.falling_with(effect, sparing)
        if by is not Decider.USER and any(self._user_decided(other) for other, _ in falling):
            return
        for other, parent in falling:
            self._drop_one(other, by, reason if parent is None else f"it builds on {parent.id}")

    def falling_with(
        self, root: Effect, sparing: Collection[str] = ()
    ) -> list[tuple[Effect, Effect | None]]:
        """What a drop of `root` takes, each with the effect that it builds on."""
        return self._cascade([root], sparing)

    def with_dependants(self, roots: Iterable[Effect]) -> list[Effect]:
        """All that a drop of several effects takes, oldest first."""
        falling = (effect for effect, _ in self._cascade(list(roots)))
        return sorted(falling, key=lambda effect: effect.index)

    def _cascade(
        self, roots: list[Effect], sparing: Collection[str] = ()
    ) -> list[tuple[Effect, Effect | None]]:
        """The roots, then each effect that falls with them, paired with the one it builds on."""
        falling: dict[str, tuple[Effect, Effect | None]] = {root.id: (root, None) for root in roots}
        ordered = self.gate.effects.ordered
        oldest = min((root.index for root in roots), default=len(ordered))
        others = [effect for effect in ordered[oldest:] if effect.id not in falling]
        frontier = [root for root in roots if root.state not in GONE]
        while frontier:
            parent = frontier.pop()
            for child in others:
                is_candidate = child.index > parent.index and child.id not in falling
                if is_candidate and _falls(child, parent, child.id in sparing):
                    falling[child.id] = (child, parent)
                    frontier.append(child)
        return list(falling.values())

    def _drop_one(self, effect: Effect, by: Decider, reason: str | None) -> None:
        # To settle a doubt is not to reject the call: it may be issued again.
        effect.unwanted = effect.unwanted or effect.state is not State.IN_DOUBT
        effect.decided_by = by
        if effect.state in (State.STAGED, State.IN_DOUBT, State.UNDO_FAILED):
            self.gate.effects.move(effect, Trigger.DROP, reason)
        else:
            effect.reason = reason or effect.reason
            self.gate.effects.touch(effect)

    def _keep(self, effect: Effect, by: Decider, approves: bool) -> None:
        effect.decided_by = by
        effect.kept_at = self.gate.revisions.version
        effect.approved = effect.approved or approves
        effect.unwanted = False
        effect.suspicion = None
        if effect.state in (State.IN_DOUBT, State.UNDO_FAILED):
            self.gate.effects.move(effect, Trigger.KEEP)
        else:
            self.gate.effects.touch(effect)

    def _user_decided(self, effect: Effect) -> bool:
        """Whether the user's verdict on it stands: nothing since has put it in question."""
        return effect.decided_by is Decider.USER and not self.gate.why_held(effect)

    def _may_decide(self, by: Decider, effect: Effect) -> bool:
        if by is Decider.USER:
            return True
        if self.gate.revisions.stopped_at is not None or self._user_decided(effect):
            return False
        # An agent may also withdraw a call of its own that nothing has put in question.
        withdrawable = by is Decider.AGENT and effect.state is State.STAGED
        return withdrawable or self.gate.why_held(effect) is not None

    def _check_keep(self, effect: Effect) -> None:
        if effect.state is State.UNDO_FAILED and is_restorable(effect):
            raise Refused(
                Cause.WRONG_STATE,
                f"{effect} is partly undone: restore it to get all of it back",
                {Remedy.RESTORE: [effect.id]},
            )
        if effect.state in GONE or effect.state is State.UNDOING:
            raise Refused(
                Cause.WRONG_STATE,
                f"{effect} is {effect.state}: restore it to get it back",
                {Remedy.RESTORE: [effect.id]},
            )

    def _check_drop(self, effect: Effect) -> None:
        if effect.state is State.SENDING and not effect.is_running:
            raise Refused(Cause.WRONG_STATE, f"{effect} has already started: wait for its outcome")
        if effect.state is State.APPLIED and effect.write.kind is not Kind.UNDOABLE:
            raise Refused(Cause.WRONG_STATE, f"{effect} stays: {why_no_undo(effect)}")

    def check_restore(
        self, effect: Effect, together: Collection[str], dropping: Collection[str] = ()
    ) -> None:
        """Raise unless a verdict may restore the effect, while it restores and drops others."""
        if not is_restorable(effect):
            raise Refused(Cause.WRONG_STATE, f"{effect} is {effect.state}: nothing to restore")
        if rule := self.gate.forbidding(effect.write.names):
            raise Refused(
                Cause.FORBIDDEN,
                f"{effect} is forbidden: lift the rule first",
                {Remedy.LIFT: [rule]},
            )
        twin = self.gate.effects.latest[effect.write.identity]
        if twin.index >= effect.outlived and twin.state not in GONE and effect.trace is None:
            raise Refused(
                Cause.WRONG_STATE,
                f"{effect} was issued again as {twin.id}, which is {twin.state}: "
                "restoring it would make the same call twice",
            )
        for parent in self.gate.effects.ordered[: effect.index]:
            fell = parent.state in GONE and parent.outlived > effect.index
            falling = parent.id in dropping or (parent.unwanted and parent.busy)
            missing = (fell or falling) and parent.id not in together
            if missing and effect.write.falls_with(parent.write) > Edge.COARSE:
                raise Refused(
                    Cause.DEPENDENCY,
                    f"{effect} builds on {parent}, which is dropped or gone: restore both",
                    {Remedy.RESTORE: [parent.id, effect.id]},
                )
