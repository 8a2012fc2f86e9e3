"""Which powers of a config the user allows, where the config came with a repository.

A config is *guarded* once `run` has found it, or its place, with a user at the terminal. From then
on, a proxy that starts by itself there uses only the powers that the user wrote or allowed.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from revise_proxy.config.document import Document
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.paths import answers_file
from revise_proxy.config.powers import Power, powers_in, without

_GUARDED = "guarded"


class Answers:
    """The user's answers for one config: a text file with `DIGEST yes` or `DIGEST no` on a line.

    Lines are only appended, so two processes need no lock. A damaged line is asked about again.
    """

    def __init__(self, config_file: Path) -> None:
        self.file = answers_file(config_file)
        try:
            lines = self.file.read_text(errors="replace").splitlines()
        except OSError:
            lines = []
        pairs = (line.partition(" ") for line in lines)
        self._given = {key: word == "yes" for key, _, word in pairs if word in ("yes", "no")}

    @property
    def guarded(self) -> bool:
        return _GUARDED in self._given

    def guard(self) -> None:
        self._append([_GUARDED], True)

    def to(self, power: Power) -> bool | None:
        return self._given.get(power.digest)

    def give(self, powers: Iterable[Power], allowed: bool) -> None:
        self._append([power.digest for power in powers], allowed)

    def _append(self, keys: list[str], answer: bool) -> None:
        if not (new := [key for key in keys if self._given.get(key) is not answer]):
            return
        try:
            self.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(self.file, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
            with os.fdopen(descriptor, "w") as lines:
                lines.writelines(f"{key} {'yes' if answer else 'no'}\n" for key in new)
        except OSError as error:
            raise ConfigError(
                f"{self.file} cannot be used ({error.strerror}); mend that, or set XDG_STATE_HOME"
            ) from None
        self._given |= dict.fromkeys(new, answer)


@dataclass(frozen=True, slots=True)
class Withheld:
    """The powers of a config that the user has not allowed."""

    unasked: tuple[Power, ...]
    refused: tuple[Power, ...]

    @classmethod
    def of(cls, document: Document, answers: Answers) -> "Withheld":
        powers = powers_in(document)
        unasked = tuple(power for power in powers if answers.to(power) is None)
        if unasked and not _came_from_elsewhere(document.file):
            if answers.guarded:  # They stay the user's own once others have edited the file.
                answers.give(unasked, True)
            unasked = ()
        return cls(unasked, tuple(power for power in powers if answers.to(power) is False))

    @property
    def powers(self) -> tuple[Power, ...]:
        return self.unasked + self.refused


def allowed_part(document: Document) -> tuple[Document, Withheld | None]:
    """The config without the powers that are withheld. One that is not guarded stays whole."""
    if not (answers := Answers(document.file)).guarded:
        return document, None
    withheld = Withheld.of(document, answers)
    return without(withheld.powers, document), withheld


def adopt(document: Document) -> None:
    """The user has named this config, or started a proxy on it, which counts as a yes."""
    if (answers := Answers(document.file)).guarded:
        answers.give(powers_in(document), True)


def names_of(powers: Iterable[Power]) -> str:
    return ", ".join(f"`{power.name}`" for power in powers)


def _came_from_elsewhere(file: Path) -> bool:
    from revise_proxy.config.origin import came_from_elsewhere  # Most loads have no need of git.

    return came_from_elsewhere(file)
