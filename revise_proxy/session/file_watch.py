"""Notice outside edits to the files that the agent has read or written.

Nothing is watched in the background. The files are looked at when that matters: before a
model request, a write or a commit. So an editor's autosave never cuts a stream.
"""

import posixpath
from collections.abc import Collection, Iterable
from hashlib import blake2b
from pathlib import Path
from stat import S_ISREG

import anyio

from revise_proxy.conversation.records import Reread, Rewritten
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.effects import IN_FLIGHT, Effect, Kind, Write
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Changed
from revise_proxy.core.selectors import Selector, any_overlap
from revise_proxy.policy.footprint import FILE, file_selector
from revise_proxy.policy.shell.parser import parse
from revise_proxy.runtime.runtime import Recorder, Runtime
from revise_proxy.session.services import Services
from revise_proxy.workspace.entries import stamp_of

_FILES_KEPT = 1000
_HASHED_BYTES = 8 * 2**20
_PRINTS_FILES = {"cat", "bat", "head", "tail", "sed", "awk", "nl", "less", "more"}

Seen = tuple[tuple[int, ...] | None, bytes]  # a file's stamp, and a digest of its content


class FileWatch:
    """Remembers a digest of each file that the agent knows, and records when one changes."""

    def __init__(self, services: Services, runtime: Runtime, transcript: Transcript) -> None:
        self._versions = services.versions
        self._runtime = runtime
        self._transcript = transcript
        self._seen: dict[Selector, Seen] = {}

    async def reading(
        self, paths: Collection[Selector], command: str | None = None, folder: str = ""
    ) -> None:
        """Note that the agent is about to read these paths, or to run a read-only command."""
        files = _in_workspace(paths) if self._versions.enabled else []
        unread = self._transcript.unread
        shown = _printed_by(command, str(self._versions.root), folder) if command and unread else []
        if again := [file for file in unread if file in paths or file in shown]:
            await self._runtime.note(Reread(tuple(again)))
        if files:
            self._versions.warm_up()
            self._remember(await anyio.to_thread.run_sync(self._digests_of, files))

    async def depend_on(self, write: Write) -> None:
        """Watch what a staged call declares that it reads, even if the agent never has."""
        files = [file for file in _in_workspace(write.reads) if file not in self._seen]
        if files and write.kind is Kind.STAGED and self._versions.enabled:
            self._remember(await anyio.to_thread.run_sync(self._digests_of, files))

    async def wrote(self, write: Write) -> None:
        """Update the digests after the session's own write, so that it is no outside edit."""
        if self._versions.enabled:
            touched = [file for file in self._seen if any_overlap([file], write.writes)]
            if files := touched + _in_workspace(write.writes):
                self._remember(await anyio.to_thread.run_sync(self._digests_of, files))

    async def rewrote(self, effect: Effect) -> None:
        """After an undo or a restore, note which files are no longer as the agent saw them."""
        before = dict(self._seen)
        await self.wrote(effect.write)
        files = [file for file, seen in before.items() if self._seen.get(file, seen)[1] != seen[1]]
        if effect.trace is not None:
            root = str(self._versions.root)
            files += (file_selector(file["path"], root) for file in effect.trace["files"])
        await self._runtime.note(Rewritten(tuple(dict.fromkeys(files))))

    async def resume(self) -> None:
        """After a restart, watch again what staged calls read. It may have changed meanwhile."""
        ledger = self._runtime.ledger
        for effect in ledger.effects.staged if self._versions.enabled else ():
            seen = await anyio.to_thread.run_sync(
                self._digests_of, _in_workspace(effect.write.reads)
            )
            self._remember(seen)
            decided_ns = (ledger.attempts[effect.attempt].started_at or 0) * 10**9
            edited = tuple(f for f, (stamp, _) in seen.items() if stamp and stamp[0] > decided_ns)
            if edited and effect.decided_by is None and effect.suspicion is None:
                await self._runtime.note(Changed(edited))

    async def check(self) -> None:
        """Record each outside edit since the last look, except to files that a call is writing."""
        if not self._seen:
            return
        before = dict(self._seen)
        now = await anyio.to_thread.run_sync(self._digests_of, list(before))
        async with self._runtime.locked() as recorder:
            running = (e for e in self._runtime.ledger.effects.open if e.state in IN_FLIGHT)
            in_use = [path for effect in running for path in effect.write.writes]
            settled = {
                file: seen
                for file, seen in now.items()
                if self._seen.get(file) is before[file] and not any_overlap([file], in_use)
            }
            self._seen |= settled
            if edited := [file for file, seen in settled.items() if seen[1] != before[file][1]]:
                recorder.note(Changed(tuple(edited)))

    def check_not_from_memory(self, recorder: Recorder, write: Write) -> None:
        """Refuse, once, to overwrite a whole file that has changed since the agent read it."""
        blind = [f for f in write.writes if f in self._transcript.unread and f not in write.reads]
        if blind and write.undone_by_snapshot:
            recorder.note(Reread(tuple(blind)))
            files = ", ".join("/".join(file.path) for file in blind)
            raise Refused(
                Cause.OUTDATED,
                f"{files} was undone or edited since you last saw it. Read it again before you "
                "write all of it",
            )

    def _remember(self, seen: dict[Selector, Seen]) -> None:
        self._seen = {file: s for file, s in self._seen.items() if file not in seen} | seen
        while len(self._seen) > _FILES_KEPT:
            del self._seen[next(iter(self._seen))]

    def _digests_of(self, files: list[Selector]) -> dict[Selector, Seen]:
        root = self._versions.root
        return {file: see(root / "/".join(file.path), self._seen.get(file)) for file in files}


def _in_workspace(paths: Iterable[Selector]) -> list[Selector]:
    """The paths that name a file or folder inside the workspace."""
    return [path for path in paths if path.artifact == FILE and path.path and path.path[0]]


def _printed_by(line: str, root: str, cwd: str) -> list[Selector]:
    """The files whose content a command line prints. To list a file is not to read it."""
    return [
        file_selector(word, root, posixpath.join(cwd, command.folder))
        for command in parse(line).commands
        if command.folder is not None and command.program in _PRINTS_FILES
        for word in command.texts[1:]
    ]


def see(file: Path, known: Seen | None) -> Seen:
    """A file's stamp and digest. The digest decides, as an editor may save without a change."""
    try:
        status = file.stat()
        stamp = stamp_of(status)
        if not S_ISREG(status.st_mode):
            return stamp, b"not a file"
        if known is not None and known[0] == stamp:
            return known
        content = repr(stamp).encode() if status.st_size > _HASHED_BYTES else file.read_bytes()
    except (OSError, ValueError):
        return None, b""
    return stamp, blake2b(content, digest_size=16).digest()
