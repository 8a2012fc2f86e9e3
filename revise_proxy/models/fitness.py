"""The models that `check --review` has found unfit to judge, so that no review relies on them."""

import json
import logging
from pathlib import Path

from revise_proxy.config.paths import replace_file

logger = logging.getLogger(__name__)

ANY_MODEL = "*"  # for a server that has one model, and so answers to any name


class UnfitModels:
    """A small file, read at each use: the check runs in another process, at any time."""

    def __init__(self, file: Path) -> None:
        self._file = file

    def includes(self, server: str, model: str) -> bool:
        marks = self.marks()
        return (server, model) in marks or (server, ANY_MODEL) in marks

    def set(self, server: str, model: str, unfit: bool) -> None:
        """Replace every mark that could apply to this model. Raises `OSError` if it cannot."""
        others = [
            (url, name)
            for url, name in self.marks()
            if url != server or (name != model and ANY_MODEL not in (name, model))
        ]
        self._file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        replace_file(self._file, json.dumps([*others, (server, model)] if unfit else others))

    def marks(self) -> list[tuple[str, str]]:
        """The server and the name of each unfit model."""
        try:
            return [(url, name) for url, name in json.loads(self._file.read_bytes())]
        except FileNotFoundError:
            return []
        except (OSError, ValueError, TypeError) as error:
            logger.warning("%s is unreadable (%s): run `check --review` again", self._file, error)
            return []
