"""Answers that `run` needs before it can start an agent, and that are slow to work out.

Each is stored under a digest of all that it depends on, so a change leads to a new answer.

An answer may quote a secret from those sources, and secrets are not copied to disk. So each word
that comes from the sources is stored as its position in them.
"""

import json
import os
import re
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

from platformdirs import user_state_path

from revise_proxy.config.paths import replace_file
from revise_proxy.core.values import Json

Answer = TypeVar("Answer")

_LIFETIME_SECONDS = 7 * 24 * 3600  # A version manager can upgrade a program, and leave no sign.
_ESCAPE_OR_WORD = re.compile(r"(\\u....|\\.|\w+|[^\0-\x7f]+)", re.ASCII)


def cached(
    work_out: Callable[[], Answer],
    given: object,
    files: Iterable[Path] = (),
    lasts: Callable[[Answer], bool] = lambda _: True,
) -> Answer:
    """The result of `work_out`, which must be JSON. An earlier result will do, if it `lasts`.

    It depends on the `repr` of `given`, on the files, and on the variables that the files name.
    """
    sources = _sources(given, files)
    file = user_state_path("revise-proxy") / "cache" / sha256(sources.encode()).hexdigest()
    with suppress(OSError, ValueError, TypeError):  # missing or damaged
        if not _has_expired(file):
            answer: Answer = _unpacked(file.read_text(), sources)
            return answer
    answer = work_out()
    if lasts(answer):
        with suppress(OSError):  # The next start is slower, and no more.
            _store(file, _packed(answer, sources))
    return answer


def stamp_of(path: str) -> tuple[str, int] | None:
    """Something that changes when a file is replaced, or a folder gains or loses an entry."""
    try:
        return os.path.realpath(path), Path(path).stat().st_ctime_ns
    except OSError:
        return None


def _sources(given: object, files: Iterable[Path]) -> str:
    contents = [(str(file), _content_of(file)) for file in files]
    words = {word for _, content in contents for word in re.findall(r"\w+", content)}
    variables = [(name, os.environ[name]) for name in sorted(words & os.environ.keys())]
    return repr([stamp_of(__file__), given, contents, variables])


def _content_of(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError as error:
        return type(error).__name__  # A folder, a missing file and an unreadable one all differ.


def _packed(answer: object, sources: str) -> str:
    def packed(piece: str) -> str | tuple[int, int]:
        start = sources.find(piece)
        return piece if start < 0 else (start, start + len(piece))

    text = json.dumps(answer, ensure_ascii=False)  # An escaped letter is not in the sources.
    return json.dumps([packed(piece) for piece in _ESCAPE_OR_WORD.split(text)])


def _unpacked(stored: str, sources: str) -> Json:
    pieces = json.loads(stored)
    return json.loads("".join(p if isinstance(p, str) else sources[slice(*p)] for p in pieces))


def _store(file: Path, text: str) -> None:
    for folder in (file.parent.parent, file.parent):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    replace_file(file, text)
    for expired in filter(_has_expired, file.parent.iterdir()):
        expired.unlink()


def _has_expired(file: Path) -> bool:
    return time.time() - file.stat().st_mtime > _LIFETIME_SECONDS
