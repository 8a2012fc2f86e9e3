"""Where a proxy's config, workspace and state are."""

import fcntl
import hashlib
import json
import os
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

from platformdirs import user_state_path

from revise_proxy.config.document import Document, read_document
from revise_proxy.config.errors import ConfigError
from revise_proxy.core.values import JsonObject

DEFAULT_FILE = Path("revise.yaml")
ADDRESS_FILE = "proxy.json"

_SIGNPOST_GRACE_SECONDS = 7 * 24 * 3600  # A folder may be only briefly away, as on another disk.


def workspace_root(folder: Path) -> Path:
    """The root of the folder's repository or worktree. Outside one, the folder itself.

    A folder on the way up keeps its own root if it has a config or stored state.
    """
    if (repository := repository_of(folder)) is None:
        return folder
    below = (f for f in (folder, *folder.parents) if repository in f.parents)
    own = (f for f in below if os.path.lexists(f / DEFAULT_FILE) or _default_state(f).is_dir())
    return next(own, repository)


def repository_of(folder: Path) -> Path | None:
    """The nearest folder with a `.git`. One at the home folder is for dotfiles, and is ignored."""
    candidates = takewhile(lambda f: not holds_home(f), (folder, *folder.parents))
    return next((f for f in candidates if os.path.lexists(f / ".git")), None)


def holds_home(folder: Path) -> bool:
    return Path.home().resolve().is_relative_to(folder)


def find_document(file: Path | None) -> Document:
    if file is not None:
        return read_document(file)
    default = _default_file()
    return read_document(default) if default.exists() else Document(default)


@dataclass(frozen=True, slots=True)
class Home:
    config_file: Path  # it need not exist
    root: Path  # the workspace, or the config's folder if there is none
    state_dir: Path
    # The user did not name the config, so only what they have allowed of it applies.
    found: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, document: Document, found: bool = False) -> "Home":
        """Reads two keys only, so that a mistake elsewhere never locks the user out."""
        file = document.file.parent.resolve() / document.file.name
        if found:
            document = _allowed(document, "workspace", "state_dir")
        workspace = _folder(document, "workspace")
        root = file.parent if workspace is None else (file.parent / workspace).resolve()
        if state_dir := _folder(document, "state_dir"):
            return cls(file, root, (file.parent / state_dir).resolve(), found)
        return cls(file, root, _default_state(root), found)

    @classmethod
    def find(cls, config: Path | None) -> "Home":
        """The home of a proxy that may be running, even if its config is now unreadable."""
        try:
            return cls.of(find_document(config), found=config is None)
        except ConfigError:
            file = config or _default_file()
            if last := cls._last_served(file.parent.resolve() / file.name):
                return replace(last, found=config is None)
            raise

    @classmethod
    def _last_served(cls, file: Path) -> "Home | None":
        with suppress(OSError, ValueError):
            root, state_dir = json.loads(_signpost(file).read_bytes())
            return cls(file, Path(root), Path(state_dir))
        return None

    @classmethod
    def signposted(cls) -> dict[Path, "Home"]:
        """Each folder that a proxy has covered, with the home of the last one that did."""
        homes = {}
        for signpost in (user_state_path("revise-proxy") / "folders").glob("*"):
            with suppress(OSError, ValueError, TypeError):
                folder, config_file, root, state_dir = map(Path, json.loads(signpost.read_bytes()))
                homes[folder] = cls(config_file, root, state_dir, found=True)
        return homes

    def leave_signpost(self, folder: Path | None = None) -> None:
        """Let commands find this proxy from its root, or from another folder that it covers.

        This also records where the config leads, so that `stop` still works after a bad edit.
        """
        folder = folder or self.root
        _post(_signpost(self.config_file), self.root, self.state_dir)
        by_folder = user_state_path("revise-proxy") / "folders" / _slug(folder)
        _post(by_folder, folder, self.config_file, self.root, self.state_dir)

    @property
    def was_served(self) -> bool:
        """Whether a proxy has run with this config and this state folder."""
        return self == self._last_served(self.config_file)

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

    def state_of(self, root: Path) -> Path:
        """The folder for the snapshots of a workspace, which may be another than its own."""
        return self.state_dir if root == self.root else self.state_dir / "folders" / _slug(root)

    def address(self) -> JsonObject:
        """The `url`, `port` and `pid` of the proxy that runs here, or that last did."""
        return self.read(ADDRESS_FILE)

    def config_section(self, key: str) -> Document:
        """One key of the config, for a command that needs nothing else from it."""
        file = self.config_file
        document = read_document(file) if file.exists() else Document(file)
        return _allowed(document, key) if self.found else document

    def config_stamp(self) -> tuple[int, ...] | None:
        """Something that changes whenever the config file does, or what is allowed of it."""
        stamp = _stamp(self.config_file)
        if stamp and self.found:
            stamp += _stamp(answers_file(self.config_file))
        return stamp or None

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


def rules_folder() -> Path:
    return user_state_path("revise-proxy") / "rules"


def answers_file(config_file: Path) -> Path:
    """Where the user's answers on a config's powers are kept."""
    return rules_folder() / f"{_slug(config_file.parent.resolve() / config_file.name)}.answers"


def prune_signposts() -> None:
    """Delete the old signposts that lead nowhere, since a command may have to read them all."""
    state = user_state_path("revise-proxy")
    for signpost in (*state.glob("folders/*"), *state.glob("configs/*")):
        with suppress(OSError):
            is_old = time.time() - signpost.stat().st_mtime > _SIGNPOST_GRACE_SECONDS
            if is_old and not _leads_somewhere(signpost):
                signpost.unlink()


def _leads_somewhere(signpost: Path) -> bool:
    try:
        folder, *_, state_dir = map(Path, json.loads(signpost.read_bytes()))
    except (ValueError, TypeError):
        return False
    # `audit` finds a config's own `state_dir:` by its signpost, even once the project has gone.
    is_for_audit = signpost.parent.name == "configs" and state_dir != _default_state(folder)
    return state_dir.is_dir() and (is_for_audit or folder.is_dir())


def replace_file(file: Path, text: str) -> None:
    """In one step, so that no crash leaves half of it. Only the user can read it."""
    with tempfile.NamedTemporaryFile("w", dir=file.parent, delete=False) as draft:
        try:
            draft.write(text)
            draft.flush()
            sync(draft.fileno())
            Path(draft.name).replace(file)
        except OSError:
            Path(draft.name).unlink(missing_ok=True)
            raise


def sync(descriptor: int) -> None:
    """Wait until a file is on the disk. On macOS, `fsync` leaves it in the drive's cache."""
    if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        with suppress(OSError):  # Some file systems lack it.
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def _default_file() -> Path:
    try:
        here = Path.cwd()
    except FileNotFoundError:
        raise ConfigError("the current folder has been deleted; `cd` to another") from None
    root = workspace_root(here)
    return DEFAULT_FILE if root == here else root / DEFAULT_FILE


def _allowed(document: Document, *keys: str) -> Document:
    """Only these keys, and of them only what the user has allowed."""
    if not (data := {key: document.data[key] for key in keys if key in document.data}):
        return document
    from revise_proxy.config.trust import allowed_part  # It imports this module.

    return allowed_part(replace(document, data=data))[0]


def _stamp(file: Path) -> tuple[int, ...]:
    try:
        status = file.stat()
    except OSError:
        return ()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


def _default_state(root: Path) -> Path:
    return user_state_path("revise-proxy") / _slug(root)


def _post(signpost: Path, *paths: Path) -> None:
    with suppress(OSError):
        signpost.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        signpost.touch(mode=0o600)
        signpost.write_text(json.dumps([str(path) for path in paths]))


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
