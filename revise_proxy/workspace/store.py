"""All that is kept of a workspace's past, and how it is kept to its age and its size."""

import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from revise_proxy.config.schema import SnapshotsConfig
from revise_proxy.workspace.errors import WorkspaceError
from revise_proxy.workspace.objects import Objects
from revise_proxy.workspace.steps import Steps, blobs_of

_FILL_AFTER_TRIM = 0.75  # Packing rewrites the store, so leave room for many more steps.


class Store:
    """The `snapshots` folder. In its methods, `current` has the blobs that the trees need now."""

    def __init__(self, state_dir: Path, limits: SnapshotsConfig) -> None:
        self.state_dir = state_dir
        self.limits = limits
        (state_dir / "snapshots").mkdir(mode=0o700, parents=True, exist_ok=True)
        self.steps = Steps(state_dir / "snapshots" / "steps")
        self.objects = Objects(state_dir / "snapshots" / "git")

    def exists(self) -> bool:
        """False once someone has deleted it, or a part of it."""
        return self.steps.exist() and self.objects.exist()

    def is_overfull(self) -> bool:
        return self.objects.exceed(self.limits.max_size)

    def has_room_for(self, current: set[str]) -> bool:
        sizes = self.objects.sizes()
        return sum(sizes.get(blob, 0) for blob in current) <= self.limits.max_size

    def prune(self, current: set[str], needed: Collection[str]) -> None:
        """Forget the steps that are too old, except those that are `needed`."""
        self._keep(current, needed, time.time() - self.limits.keep_for, fill=1)

    def trim(self, current: set[str], newest: Collection[str]) -> None:
        """Make room, by forgetting the steps that were used least recently."""
        self._keep(current, newest, oldest=0, fill=_FILL_AFTER_TRIM)

    def _keep(self, current: set[str], needed: Collection[str], oldest: float, fill: float) -> None:
        sizes, kept = self.objects.sizes(), set(current)
        room = self.limits.max_size - sum(sizes.get(blob, 0) for blob in kept)
        used, expired = 0, []
        for step in sorted(self._weighed(needed), reverse=True):
            size = sum(sizes.get(blob, 0) for blob in step.blobs - kept)
            fits = used + size <= (room if step.is_precious else room * fill)
            if fits and (step.id in needed or step.used_at >= oldest):
                kept |= step.blobs
                used += size
            else:
                expired.append(step.id)
        for step_id in expired:
            self.steps.forget(step_id)
        waste = sum(size for blob, size in sizes.items() if blob not in kept)
        if expired or waste > sum(sizes.values()) / 4 or self.is_overfull():
            self.objects.keep_only({blob: sizes[blob] for blob in kept & sizes.keys()})

    def _weighed(self, needed: Collection[str]) -> Iterator["_Weighed"]:
        for step_id in self.steps.ids():
            try:
                step, plan = self.steps.step(step_id), self.steps.plan(step_id)
            except WorkspaceError:  # A damaged record must not keep the store from shrinking.
                yield _Weighed(False, 0, step_id, set())
                continue
            # What a forced undo overwrote exists nowhere else.
            writes = [*plan.writes, *plan.overwritten] if plan else []
            used_at = max(step.at, self.steps.planned_at(step_id))
            yield _Weighed(
                step_id in needed or bool(writes), used_at, step_id, step.blobs | blobs_of(writes)
            )


class _Weighed(NamedTuple):
    """A step, sorted by its claim to stay."""

    is_precious: bool
    used_at: float
    id: str
    blobs: set[str]
