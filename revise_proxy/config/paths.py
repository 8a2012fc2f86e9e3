"""Where a proxy's config, workspace and state are."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_state_path

from revise_proxy.config.document import Document, read_document
from revise_proxy.config.errors import ConfigError
from revise_proxy.core.values import JsonObject

DEFAULT_FILE = Path("revise.yaml")
ADDRESS_FILE = "proxy.json"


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
        return cls(file, root, user_state_path("revise-proxy") / _slug(root))

    @classmethod
    def find(cls, config: Path | None) -> "Home":
        """The home of a proxy that may be running, even if its config is now unreadable."""
        try:
            return cls.of(find_document(config))
        except ConfigError:
            file = config or DEFAULT_FILE
            if last := cls._last_served(file.parent.resolve() / file.name):
                return last
            raise

    @classmethod
    def _last_served(cls, file: Path) -> "Home | None":
        with suppress(OSError, ValueError):
            root, state_dir = json.loads(_signpost(file).read_bytes())
            return cls(file, Path(root), Path(state_dir))
        return None

    def leave_signpost(self) -> None:
        """Record where this config leads, so that `stop` still works after a bad edit to it."""
        with suppress(OSError):
            signpost = _signpost(self.config_file)
            signpost.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            signpost.touch(mode=0o600)
            signpost.write_text(json.dumps([str(self.root), str(self.state_dir)]))

    @property
    def folder(self) -> Path:
        return self.config_file.parent

    @property
    def journal(self) -> Path:
        return self.state_dir / "journal.sqlite3"

    @property
    def lock(self) -> Path:
        return self.state_dir / "proxy.lock"

    @property
    def log(self) -> Path:
        """Where a proxy that runs in the background writes."""
        return self.state_dir / "proxy.log"

    @property
    def unfit_models(self) -> Path:
        """A model is unfit in every project, unless this one has a state folder of its own."""
        is_default = self.state_dir.parent == user_state_path("revise-proxy")
        return (self.state_dir.parent if is_default else self.state_dir) / "unfit-models.json"

    def address(self) -> JsonObject:
        """The `url`, `port` and `pid` of the proxy that runs here, or that last did."""
        return self.read(ADDRESS_FILE)

    def config_stamp(self) -> tuple[int, ...] | None:
        """Something that changes whenever the config file does."""
        try:
            status = self.config_file.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino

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
        try:
            replace_file(self.state_dir / name, json.dumps(content))
        except OSError as error:
            raise self._unusable(error) from None

    def _unusable(self, error: OSError) -> ConfigError:
        return ConfigError(
            f"the state folder {self.state_dir} cannot be used ({error.strerror}); "
            "mend that, or set `state_dir:` to another folder"
        )


def replace_file(file: Path, text: str) -> None:
    """In one step, so that no crash leaves half of it. Only the user can read it."""
    with tempfile.NamedTemporaryFile("w", dir=file.parent, delete=False) as draft:
        draft.write(text)
        draft.flush()
        os.fsync(draft.fileno())
    Path(draft.name).replace(file)


def _slug(path: Path) -> str:
    return f"{path.name[:40]}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"


def _signpost(config_file: Path) -> Path:
    return user_state_path("revise-proxy") / "configs" / _slug(config_file)


def _folder(document: Document, key: str) -> Path | None:
    value = document.expanded(key)
    if value is None or (key == "workspace" and str(value).strip().lower() == "none"):
        return None
    if not isinstance(value, str) or "\0" in value:
        raise document.error((key,), "must be a path; put it in quotes")
    return Path(os.path.expanduser(value))  # noqa: PTH111 - Path's own raises on `~nobody`
