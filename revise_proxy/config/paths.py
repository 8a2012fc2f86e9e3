"""Where a proxy's config, workspace and state are."""

import hashlib
import json
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_state_path

from revise_proxy.config.document import Document, read_document
from revise_proxy.config.errors import ConfigError
from revise_proxy.core.values import JsonObject

DEFAULT_FILE = Path("revise.yaml")


def find_document(file: Path | None) -> Document:
    if file is None and not DEFAULT_FILE.exists():
        return Document(DEFAULT_FILE)
    return read_document(file or DEFAULT_FILE)


@dataclass(frozen=True, slots=True)
class Home:
    config_file: Path  # it need not exist
    root: Path  # the workspace, or the config's folder if there is none
    state_dir: Path

    @classmethod
    def of(cls, document: Document) -> "Home":
        """Reads two keys only, so that a mistake elsewhere never locks the user out."""
        file = document.file.parent.resolve() / document.file.name
        workspace = _folder(document, "workspace")
        root = file.parent if workspace is None else (file.parent / workspace).resolve()
        if state_dir := _folder(document, "state_dir"):
            return cls(file, root, (file.parent / state_dir).resolve())
        digest = hashlib.sha256(os.fsencode(root)).hexdigest()[:12]
        return cls(file, root, user_state_path("revise-proxy") / f"{root.name[:40]}-{digest}")

    @property
    def folder(self) -> Path:
        return self.config_file.parent

    @property
    def journal(self) -> Path:
        return self.state_dir / "journal.sqlite3"

    @property
    def lock(self) -> Path:
        return self.state_dir / "proxy.lock"

    def prepare(self) -> None:
        try:
            self.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise self._unusable(error) from None

    def read(self, name: str) -> JsonObject:
        """A small JSON file of the state folder, or nothing if it was never written."""
        file = self.state_dir / name
        try:
            content = json.loads(file.read_bytes())
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise self._unusable(error) from None
        except ValueError:
            content = None
        if not isinstance(content, dict):
            raise ConfigError(f"{file} is damaged; delete it, and it will be made again")
        return content

    def write(self, name: str, content: JsonObject) -> None:
        """Replace a file in one step, readable by the user alone."""
        try:
            with tempfile.NamedTemporaryFile("w", dir=self.state_dir, delete=False) as draft:
                json.dump(content, draft)
                draft.flush()
                os.fsync(draft.fileno())
            Path(draft.name).replace(self.state_dir / name)
        except OSError as error:
            raise self._unusable(error) from None

    def _unusable(self, error: OSError) -> ConfigError:
        return ConfigError(
            f"the state folder {self.state_dir} cannot be used ({error.strerror}); "
            "mend that, or set `state_dir:` to another folder"
        )


def _folder(document: Document, key: str) -> Path | None:
    value = document.expanded(key)
    if value is None or (key == "workspace" and str(value).strip().lower() == "none"):
        return None
    if not isinstance(value, str) or "\0" in value:
        raise document.error((key,), "must be a path; put it in quotes")
    return Path(os.path.expanduser(value))  # noqa: PTH111 - Path's own raises on `~nobody`
