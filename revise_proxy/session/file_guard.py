"""Keep forbidden files as they are, by looking both before a call and after it.

Before, the call gets the name of each forbidden file that it would write, so the gate refuses
it. After, a change to such a file is a *breach*. It is put back if the call claims the file.
Any other may be the user's own save, so it is only reported.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import anyio

from revise_proxy.core.bans import FILE_PREFIX, ban_of, first_ban
from revise_proxy.core.effects import Breach, Effect, Write
from revise_proxy.core.errors import Refused
from revise_proxy.core.events import Breached
from revise_proxy.policy.claims import Claims, targets_of, targets_of_path
from revise_proxy.policy.footprint import FILE
from revise_proxy.policy.shell.targets import Target, When
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.calls import Call
from revise_proxy.session.file_watch import Seen, see
from revise_proxy.session.files import Files
from revise_proxy.session.forbidden_files import ForbiddenFiles
from revise_proxy.session.splitting import split_off
from revise_proxy.workspace.errors import WorkspaceError

_FILES_COMPARED = 1000
_UNDO_SECONDS = 20  # after which the agent goes on, and the undo ends in its own time


@dataclass(frozen=True, slots=True)
class Baseline:
    """The rules and the forbidden files as they were when a call began."""

    rules: tuple[str, ...] = ()  # the `forbid` rules that name files
    files: dict[Path, Seen] = field(default_factory=dict)  # the files that they name literally
    claims: Claims = field(default_factory=Claims)  # what the call may yet turn out to write


class FileGuard:
    """Enforces a session's `forbid` rules on files: call `screen`, `follow` and then `check`."""

    def __init__(self, runtime: Runtime, files: Files) -> None:
        self.unshown: list[Effect] = []  # effects with a breach that the user has not seen
        self._runtime = runtime
        self._files = files
        self._root = files.services.settings.home.root
        self._baselines: dict[str, Baseline] = {}  # of the calls that are running, by effect
        self._last_seen: dict[Path, Seen] = {}  # so that an unchanged file is not read again

    async def screen(self, call: Call) -> Baseline:
        """Call this before the gate. Pass the result to `follow` if the call starts."""
        if call.write is None or not (rules := self._file_rules()):
            return Baseline()
        write, forbidden = call.write, self._forbidden(rules)
        targets = await anyio.to_thread.run_sync(self._targets, write)
        written = await anyio.to_thread.run_sync(forbidden.names_written, targets)
        # In front, since only the first few names are journalled.
        names = tuple(FILE_PREFIX + name for name in written[:1])
        call.names, call.write = names + call.names, replace(write, names=names + write.names)
        # A `git stash` or `git clean` that passes has been shown to spare the forbidden files.
        unproven = (target for target in targets if target.when in (When.ALWAYS, When.PERHAPS))
        files = await anyio.to_thread.run_sync(self._digests_of, forbidden, write)
        return Baseline(rules, files, Claims.of_targets(unproven))

    def follow(self, effect: Effect, baseline: Baseline) -> None:
        """Keep the baseline of a call that has started, for `check`."""
        if baseline.rules:
            self._baselines.setdefault(effect.id, baseline)

    async def check(self, effect: Effect) -> None:
        """Call this once the effect has ended. It returns when its breach has been put back."""
        baseline = self._baselines.pop(effect.id, Baseline())
        if not (rules := self._file_rules()):
            return
        await self._until_undone(effect)
        changed = await self._changed(effect, baseline)
        forbidden, found = self._forbidden(rules), defaultdict(list)
        names = await anyio.to_thread.run_sync(
            lambda: {path: forbidden.name_of(self._root / path) for path in sorted(changed)}
        )
        for path, name in names.items():
            if name and (rule := first_ban(rules, [FILE_PREFIX + name])):
                # Under a rule that is newer than the call, the change may have been allowed.
                may_put_back = rule in baseline.rules and baseline.claims.covers(
                    str(self._root / path)
                )
                found[rule, changed[path] and may_put_back].append(path)
        # Unclaimed breaches come first, before any files are split off the effect.
        for (rule, claimed), paths in sorted(found.items(), key=lambda item: item[0][1]):
            await self._record_breach(effect, Breach(rule, tuple(paths), claimed))

    async def _changed(self, effect: Effect, baseline: Baseline) -> dict[str, bool]:
        """Each path that changed as the effect ran, and whether the effect claims it."""
        changed: dict[str, bool] = {}
        if baseline.files:
            forbidden = self._forbidden(baseline.rules)
            now = await anyio.to_thread.run_sync(self._digests_of, forbidden, effect.write)
            changed = {
                self._path_from_root(file): False for file in _differing(baseline.files, now)
            }
        with suppress(WorkspaceError):
            versioned = await self._files.changed_paths(effect)
            # A command that was dropped as it ran has had its own files undone.
            changed |= {p: own for p, own in versioned.items() if not (own and effect.unwanted)}
        return changed

    async def _record_breach(self, effect: Effect, breach: Breach) -> None:
        if breach.claimed:
            paths = (FILE_PREFIX + path for path in breach.paths)
            try:
                effect = await split_off(self._runtime, self._files, effect, paths)
            except Refused:
                breach = replace(breach, claimed=False)
        with self._files.banning([effect]):
            await self._runtime.note(Breached(effect.id, breach))
            await self._until_undone(effect)
        self.unshown.append(effect)

    async def _until_undone(self, effect: Effect) -> None:
        with anyio.move_on_after(_UNDO_SECONDS):
            await self._runtime.until(lambda: not effect.busy)

    def _file_rules(self) -> tuple[str, ...]:
        in_force = self._runtime.ledger.revisions.in_force
        return tuple(rule for rule in in_force if ban_of(rule).path is not None)

    def _forbidden(self, rules: tuple[str, ...]) -> ForbiddenFiles:
        return ForbiddenFiles(self._root, [ban_of(rule) for rule in rules])

    def _targets(self, write: Write) -> list[Target]:
        if command := write.delivery.get("command"):
            return list(targets_of(command, str(self._root), write.delivery.get("cwd", "")))
        paths = ("/".join(each.path) for each in write.writes if each.artifact == FILE)
        return [target for path in paths if path for target in targets_of_path(self._root / path)]

    def _digests_of(self, forbidden: ForbiddenFiles, write: Write) -> dict[Path, Seen]:
        """Digest the forbidden files, since snapshots miss ignored files and those outside."""
        if write.declares_its_paths:
            return {}
        files = forbidden.spelt_out(self._root / write.delivery.get("cwd", ""))
        seen = {f: see(f, self._last_seen.get(f)) for f in islice(files, _FILES_COMPARED)}
        self._last_seen = seen
        return seen

    def _path_from_root(self, file: Path) -> str:
        return str(file.relative_to(self._root) if file.is_relative_to(self._root) else file)


def _differing(before: dict[Path, Seen], now: dict[Path, Seen]) -> list[Path]:
    files = before.keys() | now.keys()
    if _FILES_COMPARED in (len(before), len(now)):  # a file may only have fallen off the list
        files = before.keys() & now.keys()
    missing = (None, b"")
    return [file for file in files if before.get(file, missing)[1] != now.get(file, missing)[1]]
