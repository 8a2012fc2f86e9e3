"""Contents by their hash, in a private git directory. No index, no refs and no work tree."""

import itertools
import math
import os
import shutil
import subprocess
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha1
from pathlib import Path
from tempfile import TemporaryDirectory

from revise_proxy.workspace.errors import TooLarge, VersionMissing, WorkspaceError

_SETTINGS = ("core.compression=1", "core.fsync=committed", "core.fsmonitor=false", "gc.auto=0")
_STORED_SINGLY = 2  # For more contents than this, one `fast-import` is quicker.
_RESERVE_BYTES = 64 * 2**20  # of the disk, left to the journal so that `stop` can be recorded
_OVERHEAD_BYTES = 64  # A content that does not compress grows by a header, and by under 1%.
_LEFTOVERS = ("objects/*/tmp_*", "objects/pack/*.keep", "fast_import_crash_*")


def blob_id(content: bytes) -> str:
    return sha1(b"blob %d\0%b" % (len(content), content), usedforsecurity=False).hexdigest()


@contextmanager
def git(
    *arguments: str, cwd: Path | str, git_dir: Path | None = None
) -> Iterator["subprocess.Popen[bytes]"]:
    """In an environment built from nothing, so that none of the user's filters or hooks runs."""
    env = {"PATH": os.environ.get("PATH", os.defpath), "LC_ALL": "C", "GIT_OPTIONAL_LOCKS": "0"}
    env |= {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1", "GIT_ATTR_NOSYSTEM": "1"}
    env |= {"GIT_DIR": str(git_dir)} if git_dir else {}
    command = ["git", *(word for setting in _SETTINGS for word in ("-c", setting)), *arguments]
    pipe = subprocess.PIPE
    try:
        # In a session of its own, or Ctrl-C would end it before the proxy had wound down.
        process = subprocess.Popen(
            command,
            cwd=cwd,
            env=env,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,
            umask=0o077,
        )
    except OSError as error:
        if not Path(cwd).is_dir():
            raise WorkspaceError(f"{cwd} has been moved or deleted") from None
        raise WorkspaceError(f"git cannot be run ({error}); install it") from None
    with suppress(BrokenPipeError), process:
        yield process


def output_of(process: "subprocess.Popen[bytes]", given: bytes = b"", fine: int = 0) -> bytes:
    output, errors = process.communicate(given)
    if process.returncode not in (0, fine):
        raise WorkspaceError(f"git failed: {errors.decode(errors='replace').strip()[:300]}")
    return output


class Objects:
    """File contents, each under the id that git gives it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not self.exist():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._run("init", "--bare", "--quiet", "--template=", "--object-format=sha1")
        self._remove_leftovers()
        self._size_at_most = math.inf

    def exist(self) -> bool:
        return all((self.folder / part).exists() for part in ("HEAD", "objects", "refs"))

    def exceed(self, limit: int) -> bool:
        """The files are measured only when the contents stored since could have passed `limit`."""
        if self._size_at_most > limit:
            files = (*self._loose_files(), *self.folder.glob("objects/pack/*.pack"))
            self._size_at_most = sum(file.stat().st_size for file in files)
        return self._size_at_most > limit

    @contextmanager
    def storing(self) -> Iterator[Callable[[bytes], None]]:
        """A way to store many contents. They are on disk once the block has ended."""
        importer, count = None, itertools.count()

        def store(content: bytes) -> None:
            nonlocal importer
            if next(count) < _STORED_SINGLY:
                self.put(content)
                return
            self._count_in(len(content))
            importer = importer or stack.enter_context(self._git("fast-import", "--depth=0"))
            assert importer.stdin
            with suppress(BrokenPipeError):  # its status will say why
                importer.stdin.write(b"blob\ndata %d\n%b\n" % (len(content), content))

        with ExitStack() as stack:
            try:
                yield store
            except BaseException:
                if importer is not None:
                    importer.kill()  # or it would finish a pack that nothing needs
                raise
            if importer is not None:
                output_of(importer)

    def put(self, content: bytes) -> str:
        self._count_in(len(content))
        return self._run("hash-object", "-w", "--stdin", given=content).decode().strip()

    def get(self, blobs: Collection[str]) -> dict[str, bytes]:
        output = self._run("cat-file", "--batch", given=_lines(blobs)) if blobs else b""
        contents, at = {}, 0
        for blob in blobs:
            start = output.index(b"\n", at) + 1
            if not (size := output[at:start].split()[-1]).isdigit():
                raise VersionMissing(f"its snapshot has been deleted from {self.folder}")
            contents[blob], at = output[start : start + int(size)], start + int(size) + 1
        return contents

    def merge(self, now: str, base: str, wanted: str, force: bool) -> str | None:
        """`now`, with the change from `base` to `wanted`. None on a conflict, or if not text.

        With `force`, lines that conflict are as `wanted` has them.
        """
        options = ["--stdout", "--quiet", *["--theirs"] * force]
        contents = self.get({now, base, wanted})
        with TemporaryDirectory(dir=self.folder) as folder:
            files = [Path(folder, name) for name in ("now", "base", "wanted")]
            for file, blob in zip(files, (now, base, wanted), strict=True):
                file.write_bytes(contents[blob])
            with self._git("merge-file", *options, *map(str, files)) as process:
                merged = process.communicate()[0]
        return None if process.returncode else self.put(merged)

    def hunks(self, old: str | None, new: str | None) -> str:
        diff = self._run("diff", old or self.put(b""), new or self.put(b""))
        _, found, hunks = diff.partition(b"\n@@")
        return (
            f"@@{hunks.decode(errors='replace')}" if found else "(binary)\n" * (b"Binary" in diff)
        )

    def sizes(self) -> dict[str, int]:
        """What each blob takes on disk."""
        listed = self._run(
            "cat-file", "--batch-all-objects", "--batch-check=%(objectname) %(objectsize:disk)"
        )
        return {blob: int(size) for blob, size in map(str.split, listed.decode().splitlines())}

    def keep_only(self, sizes: Mapping[str, int]) -> None:
        """Pack these blobs, and only then remove their old copies, so that a crash loses none."""
        for file in self._loose_files():
            if file.parent.name + file.name not in sizes:
                file.unlink()
        self._count_in(sum(sizes.values()))
        packs = self.folder / "objects" / "pack"
        packing = ("pack-objects", "--quiet", "--window=0", str(packs / "pack"))
        name = self._run(*packing, given=_lines(sizes)).decode().strip()
        for file in (*packs.iterdir(), *self._loose_files()):
            if name not in file.name:
                file.unlink()

    def _count_in(self, size: int) -> None:
        """Call this before writing so many bytes."""
        disk = shutil.disk_usage(self.folder)
        if disk.free - size < min(_RESERVE_BYTES, disk.total // 8):
            raise TooLarge(f"the disk of {self.folder} is nearly full; free some space")
        self._size_at_most += size + _OVERHEAD_BYTES + size // 100

    def _loose_files(self) -> list[Path]:
        return list(self.folder.glob("objects/??/*"))

    def _remove_leftovers(self) -> None:
        """Git leaves half-written files behind when it fails or is killed."""
        for pattern in _LEFTOVERS:
            for file in self.folder.glob(pattern):
                file.unlink(missing_ok=True)

    @contextmanager
    def _git(self, *arguments: str) -> Iterator["subprocess.Popen[bytes]"]:
        try:
            with git(*arguments, cwd=self.folder, git_dir=self.folder) as process:
                yield process
        except BaseException:
            self._remove_leftovers()
            raise

    def _run(self, *arguments: str, given: bytes = b"") -> bytes:
        with self._git(*arguments) as process:
            return output_of(process, given)


def _lines(blobs: Collection[str]) -> bytes:
    return "".join(f"{blob}\n" for blob in blobs).encode()
