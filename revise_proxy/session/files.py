"""A session's file changes: a snapshot round each step that may write, and its undo."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from revise_proxy.core.effects import Decider, Effect, Kind, Recall, State, Trigger, Write
from revise_proxy.policy.footprint import FILE
from revise_proxy.runtime.ports import Outcome
from revise_proxy.session.services import Services
from revise_proxy.workspace.attribution import OpenStep
from revise_proxy.workspace.errors import WorkspaceError
from revise_proxy.workspace.repositories import HISTORY
from revise_proxy.workspace.workspace import Authority, Workspace

Snapshot = OpenStep | str  # or why there is none


def step_of(effect: Effect) -> str | None:
    """The id under which the workspace has the effect's changes, if it changed anything."""
    return effect.trace["step"] if effect.trace and effect.trace["count"] else None


@dataclass(frozen=True, slots=True)
class Files:
    session: str
    services: Services

    def versioned(self, write: Write) -> Write:
        """A write that is meant to be undoable through the workspace, as it can in fact be."""
        if not self.services.versions.enabled or any(p.artifact != FILE for p in write.writes):
            return replace(write, kind=Kind.IMMEDIATE)
        return replace(write, kind=Kind.UNDOABLE, merges=True)

    async def begin(self, write: Write) -> Snapshot:
        versions = self.services.versions
        if not await versions.ready():
            return str(versions.problem)
        if (paths := versions.files_of(write.writes)) is None:
            return "it writes outside the workspace"
        try:
            declared = None if "" in paths else paths
            return await versions.do(lambda workspace: workspace.begin(self.session, declared))
        except WorkspaceError as error:
            return str(error)

    async def discard(self, snapshot: Snapshot | None) -> None:
        if isinstance(snapshot, OpenStep):
            await self.services.versions.do(lambda workspace: workspace.discard(snapshot))

    async def end(self, snapshot: Snapshot, write: Write, outcome: Outcome) -> Outcome:
        """The outcome, with what was changed and who can take that back."""
        try:
            if isinstance(snapshot, str):
                raise WorkspaceError(snapshot)
            versions = self.services.versions
            trace = await versions.do(lambda w: w.end(snapshot, write.arguments))
        except WorkspaceError as error:
            reason = outcome.reason or f"its files are not versioned: {error}"
            return replace(outcome, reason=reason, recall=Recall.NOBODY)
        if outcome.trigger is Trigger.FAIL and trace["count"]:
            reason = f"it changed files, though it failed: {outcome.reason}"
            outcome = replace(outcome, trigger=Trigger.SUCCEED, reason=reason)
        recall = Recall.USER if HISTORY in trace["git"] else Recall.AS_DECLARED
        return replace(outcome, trace=trace, recall=recall if trace["count"] else Recall.NOBODY)

    async def undo(self, effect: Effect) -> Outcome:
        authority = Authority.USER if effect.decided_by is Decider.USER else Authority.VERDICT
        if effect.decided_by is Decider.EVIDENCE and self.services.settings.config.review == "drop":
            authority = Authority.RULE
        return await self._on_step(effect, lambda workspace, step: workspace.undo(step, authority))

    async def redo(self, effect: Effect) -> Outcome:
        return await self._on_step(effect, Workspace.redo)

    async def resume(self, effect: Effect) -> Outcome:
        undo = effect.state is State.UNDOING
        return await self._on_step(effect, lambda workspace, step: workspace.resume(step, undo))

    async def diff(self, effect: Effect) -> str:
        if (step := step_of(effect)) is None:
            return ""
        try:
            return await self.services.versions.do(lambda workspace: workspace.diff(step))
        except WorkspaceError as error:
            return f"({error})\n"

    async def _on_step(self, effect: Effect, action: Callable[[Workspace, str], None]) -> Outcome:
        if (step := step_of(effect)) is None:
            return Outcome(Trigger.FAIL, reason="there is no snapshot of what it changed")
        try:
            with self.services.cache.writing(effect.write):
                await self.services.versions.do(lambda workspace: action(workspace, step))
        except WorkspaceError as error:
            return Outcome(Trigger.FAIL, effect.result, str(error))
        return Outcome(Trigger.SUCCEED, effect.result)
