"""What the user has decided beyond one session. It is kept outside the workspace.

That is the lasting `forbid` rules, and the accepted config while an agent's edit to it waits.
Neither is in the folder that `state_dir:` names, since an edit could change that key.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from pathlib import Path

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.locks import locked
from revise_proxy.config.paths import replace_file
from revise_proxy.config.paths import rules_folder as rules_folder
from revise_proxy.core.values import JsonObject


class Scope(StrEnum):
    """Where a `forbid` rule is kept, and so how long it lasts."""

    SESSION = "session"
    RUN = "run"
    PROJECT = "project"
    USER = "user"
    CONFIG = "config"


@dataclass(frozen=True, slots=True)
class RuleFile:
    """The lasting rules of one project, or of all. A text file, with a rule on each line."""

    file: Path

    @classmethod
    def of(cls, scope: Scope, root: Path) -> "RuleFile":
        name = "user" if scope is Scope.USER else _name_for(root)
        return cls(rules_folder() / f"{name}.txt")

    def rules(self) -> tuple[str, ...]:
        """As the file is now, so that a new rule holds at once in every proxy."""
        try:
            status = self.file.stat()
        except OSError:  # a service's account may have no home to look in
            return ()
        with _explained(self.file):
            return _lines(self.file, (status.st_ino, status.st_mtime_ns, status.st_size))

    def set(self, rule: str, forbidden: bool) -> None:
        with _explained(self.file):
            self.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with locked(self.file.with_suffix(".lock")):
                rules = [each for each in self.rules() if each != rule] + [rule] * forbidden
                replace_file(self.file, "".join(f"{each}\n" for each in rules))


@dataclass(frozen=True, slots=True)
class AcceptedConfig:
    """The config as it was before an agent's step changed it. Usually there is none."""

    file: Path

    @classmethod
    def of(cls, config_file: Path) -> "AcceptedConfig":
        return cls(rules_folder() / f"{_name_for(config_file)}.json")

    def exists(self) -> bool:
        return os.path.lexists(self.file)

    def read(self) -> JsonObject | None:
        if not self.exists():
            return None
        try:
            with _explained(self.file):
                return dict(json.loads(self.file.read_bytes()))
        except (ValueError, TypeError):
            raise ConfigError(
                f"{self.file} is damaged; check your config, and then delete that file"
            ) from None

    def keep(self, written: JsonObject) -> None:
        """A second edit does not make the first one accepted."""
        if not self.exists():
            with _explained(self.file):
                self.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                replace_file(self.file, json.dumps(written))

    def forget(self) -> None:
        if self.exists():
            with _explained(self.file):
                self.file.unlink(missing_ok=True)


def _name_for(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:16]


@lru_cache(maxsize=8)
def _lines(file: Path, stamp: tuple[int, ...]) -> tuple[str, ...]:
    lines = file.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return tuple(filter(None, map(str.strip, lines)))


@contextmanager
def _explained(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(
            f"{file} cannot be used ({error.strerror}); mend that, or set XDG_STATE_HOME"
        ) from None
