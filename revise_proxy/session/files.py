"""A session's file changes: a snapshot round each step that may write, and its undo."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace

import anyio

from revise_proxy.core.effects import (
    UNREPORTED,
    Decider,
    Effect,
    Kind,
    Recall,
    State,
    Trigger,
    Write,
)
from revise_proxy.core.labels import FileUndo, Trace
from revise_proxy.core.selectors import Selector
from revise_proxy.policy.footprint import FILE, parse_path
from revise_proxy.runtime.ports import Outcome
from revise_proxy.session.services import Services
from revise_proxy.workspace.attribution import OpenStep
from revise_proxy.workspace.authority import Authority
from revise_proxy.workspace.errors import Unfinished, WorkspaceError
from revise_proxy.workspace.repositories import HISTORY
from revise_proxy.workspace.steps import PRUNED
from revise_proxy.workspace.summary import left_file
from revise_proxy.workspace.undoing import Undoer

Snapshot = OpenStep | str  # or why there is none

_POLL_SECONDS = 0.5


def step_of(effect: Effect) -> str | None:
    """The id under which the workspace has the effect's changes, if it changed anything."""
    return effect.trace["step"] if effect.trace and effect.trace["count"] else None


def _file_of(effect: Effect, typed: str, root: str) -> Selector:
    """A receipt shows the files of another worktree from its top, so the user may type them so."""
    leaves_the_root = typed.removeprefix(f"{FILE}:").startswith("../")
    if effect.trace is None or leaves_the_root:
        return parse_path(typed, root)
    return parse_path(typed, root, effect.trace.get("worktree", ""))


@dataclass(frozen=True, slots=True)
class Files:
    """The workspace, in terms of one session's effects."""

    session: str
    services: Services
    _authorities: dict[str, Authority] = field(default_factory=dict)  # from `forcing` or `banning`

    def versioned(self, write: Write) -> Write:
        """Make a write undoable by snapshot, or else immediate if snapshots cannot cover it."""
        if not self.services.versions.enabled or any(p.artifact != FILE for p in write.writes):
            return replace(write, kind=Kind.IMMEDIATE)
        return replace(write, kind=Kind.UNDOABLE, merges=True)

    async def begin(self, write: Write, agents_files: tuple[str, ...] = ()) -> Snapshot:
        """Open a step before a write starts. Returns the reason if there can be no snapshot."""
        versions = self.services.versions
        if not await versions.ready():
            return str(versions.problem)
        command, cwd = write.delivery.get("command", ""), write.delivery.get("cwd", "")
        if (place := versions.place_of(write.writes, command, cwd)) is None:
            return "it writes outside the workspace"
        try:
            step = await versions.do(
                lambda w: w.begin(self.session, place.paths, place.claims, agents_files, place.tree)
            )
        except WorkspaceError as error:
            return str(error)
        if step.named.globs:
            self.services.tasks.start_soon(self._poll_named_files, step)
        return step

    async def discard(self, snapshot: Snapshot | None) -> None:
        if isinstance(snapshot, OpenStep):
            with suppress(WorkspaceError):  # If the store is gone, the step has gone with it.
                await self.services.versions.do(lambda workspace: workspace.discard(snapshot))

    async def end(self, snapshot: Snapshot, write: Write, outcome: Outcome) -> Outcome:
        """Close the step, and add to the outcome what it changed and who may undo that."""
        try:
            if isinstance(snapshot, str):
                raise WorkspaceError(snapshot)
            if write.delegated and outcome.result == UNREPORTED:  # it may have been declined
                snapshot.doubt = "its end was not reported, so these may be your own edits"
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

    async def preview(
        self, effects: Sequence[Effect], force: bool = False
    ) -> dict[str, list[FileUndo]]:
        """What the user's undo of these effects, in this order, would do. It changes nothing."""
        authority = Authority.FORCE if force else Authority.USER
        steps, why = [step for effect in effects if (step := step_of(effect))], PRUNED
        try:
            by_step = await self.services.versions.do(lambda w: w.undoer.preview(steps, authority))
        except WorkspaceError as error:
            by_step, why = {}, str(error)

        def rows(trace: Trace) -> list[FileUndo]:
            unplanned = [left_file(file["path"], why) for file in trace["files"]]
            return by_step.get(trace["step"], unplanned)

        return {effect.id: rows(effect.trace) if effect.trace else [] for effect in effects}

    async def changed_paths(self, effect: Effect) -> dict[str, bool]:
        """Each path that the effect changed, and whether it claims the path and can undo it."""
        if effect.trace is None:
            return {}
        step = effect.trace["step"]
        return await self.services.versions.do(lambda workspace: workspace.changed_paths(step))

    def forcing(self, effects: Iterable[Effect]) -> AbstractContextManager[None]:
        """In this context, the user's undo of these effects overwrites conflicting changes."""
        return self._with_authority(effects, Authority.FORCE)

    def banning(self, effects: Iterable[Effect]) -> AbstractContextManager[None]:
        """In this context, an undo of these enforces `forbid`, so a git commit cannot block it."""
        return self._with_authority(effects, Authority.BAN)

    async def undo(self, effect: Effect) -> Outcome:
        authority = self._authority_over(effect)
        return await self._on_step(effect, lambda undoer, step: undoer.undo(step, authority))

    async def redo(self, effect: Effect) -> Outcome:
        return await self._on_step(effect, Undoer.redo)

    async def resume(self, effect: Effect) -> Outcome:
        undo = effect.state is State.UNDOING
        return await self._on_step(effect, lambda undoer, step: undoer.resume(step, undo))

    async def split(
        self, effect: Effect, paths: Iterable[str]
    ) -> tuple[tuple[Selector, ...], tuple[Trace, Trace] | None]:
        """Split the effect's step in two. Raises `WorkspaceError`.

        Returns the paths as selectors, and two traces: of the other files, and of these paths.
        There are no traces if the step changed no other file.
        """
        if (step := step_of(effect)) is None:
            raise WorkspaceError("it has no versioned files, so leave out the paths")
        versions = self.services.versions
        selectors = tuple(_file_of(effect, path, str(versions.root)) for path in paths)
        files = ["/".join(selector.path) for selector in selectors]
        return selectors, await versions.do(lambda workspace: workspace.split(step, files))

    async def diff(self, effect: Effect) -> str:
        if (step := step_of(effect)) is None:
            return ""
        try:
            return await self.services.versions.do(lambda workspace: workspace.diff(step))
        except WorkspaceError as error:
            return f"({error})\n"

    async def _poll_named_files(self, step: OpenStep) -> None:
        """Poll the files that a command names: the user may save one before it starts."""
        goes_on = True
        with suppress(WorkspaceError):  # The step's end reports it.
            while goes_on:
                await anyio.sleep(_POLL_SECONDS)
                goes_on = await self.services.versions.do(lambda w: w.look_in(step))

    @contextmanager
    def _with_authority(self, effects: Iterable[Effect], authority: Authority) -> Iterator[None]:
        given = {effect.id: authority for effect in effects}
        self._authorities.update(given)
        try:
            yield
        finally:
            for effect_id in given:
                self._authorities.pop(effect_id, None)

    def _authority_over(self, effect: Effect) -> Authority:
        special = self._authorities.get(effect.id)
        if effect.decided_by is Decider.USER:
            return special or Authority.USER
        if special is Authority.BAN:
            return special
        if effect.decided_by is Decider.EVIDENCE and self.services.settings.config.review == "drop":
            return Authority.RULE
        return Authority.VERDICT

    async def _on_step(self, effect: Effect, action: Callable[[Undoer, str], Trace]) -> Outcome:
        if (step := step_of(effect)) is None:
            return Outcome(Trigger.FAIL, reason="there is no snapshot of what it changed")
        try:
            with self.services.cache.writing(effect.write):
                trace = await self.services.versions.do(lambda w: action(w.undoer, step))
        except Unfinished as error:
            return Outcome(Trigger.FAIL, effect.result, str(error), error.trace, effect.recall)
        except WorkspaceError as error:
            return Outcome(Trigger.FAIL, effect.result, str(error))
        return Outcome(Trigger.SUCCEED, effect.result, trace=trace, recall=effect.recall)
