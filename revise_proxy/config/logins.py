"""Where the logins to remote servers are kept, and what is known of each without asking anyone.

Each server has a folder. The SDK keeps the tokens there, and we add two small files.
"""

import json
import shlex
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from urllib.parse import urlsplit

from platformdirs import user_state_path

from revise_proxy.config.network import is_loopback
from revise_proxy.config.paths import replace_file
from revise_proxy.config.secrecy import is_named_like_a_secret
from revise_proxy.core.values import JsonObject

_GRANTED = "granted"  # `login` has succeeded, or has found that the server needs none
_CHALLENGE = "challenge.json"  # what the server has asked for since, in `WWW-Authenticate`


@dataclass(frozen=True, slots=True)
class LoginRecord:
    """One owner's login to one server. The proxy and the `login` command share it on disk."""

    folder: Path
    command: str  # what the user types to log in

    @property
    def challenge(self) -> dict[str, str] | None:
        """The parameters of the server's latest demand for a login, unless one has met it."""
        return self._refusal().get("challenge")

    @property
    def refused_request(self) -> str | None:
        """What the server was asked when it made that demand."""
        return self._refusal().get("request")

    @property
    def lacks_scopes(self) -> bool:
        """Whether the login works, but not for every call."""
        return (self.challenge or {}).get("error") == "insufficient_scope"

    @property
    def granted_at(self) -> int | None:
        try:
            return (self.folder / _GRANTED).stat().st_mtime_ns
        except OSError:
            return None

    @property
    def works(self) -> bool:
        return self.granted_at is not None and (self.challenge is None or self.lacks_scopes)

    def note_challenge(self, parameters: dict[str, str], request: str) -> None:
        with suppress(OSError):  # `login` can ask the server again
            self._write(_CHALLENGE, json.dumps({"challenge": parameters, "request": request}))

    def forget_challenge(self) -> None:
        with suppress(OSError):
            (self.folder / _CHALLENGE).unlink()

    def note_granted(self) -> None:
        self.forget_challenge()
        self._write(_GRANTED, "")

    def note_logout(self) -> None:
        self.forget_challenge()
        (self.folder / _GRANTED).unlink(missing_ok=True)

    def prepare(self) -> None:
        for folder in (self.folder.parent.parent, self.folder.parent, self.folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    def _refusal(self) -> JsonObject:
        try:
            return dict(json.loads((self.folder / _CHALLENGE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _write(self, name: str, text: str) -> None:
        self.prepare()
        replace_file(self.folder / name, text)


@dataclass(frozen=True, slots=True)
class Logins:
    """The logins of the user, which serve all their projects, or of one tenant of a gateway."""

    tenant: str = ""
    state_dir: Path = Path()  # the gateway's, which keeps its tenants' logins

    def to(self, server: str, url: str) -> LoginRecord:
        """A login goes by the URL, so it holds under any name that a config gives the server."""
        words = ["revise-proxy", "login", server]
        if self.tenant:
            words += ["--tenant", self.tenant]
        digest = sha256(json.dumps([self.tenant, url]).encode()).hexdigest()[:32]
        return LoginRecord(self._folder / digest, shlex.join(words))

    def challenges(self) -> dict[str, dict[str, str] | None]:
        """Each demand for a login that has not been met, by the name of its folder."""
        folders = sorted(file.parent for file in self._folder.glob(f"*/{_CHALLENGE}"))
        return {folder.name: LoginRecord(folder, "").challenge for folder in folders}

    @property
    def _folder(self) -> Path:
        return (self.state_dir if self.tenant else user_state_path("revise-proxy")) / "logins"


def why_left_direct(name: str, server: JsonObject, oauth: bool | None = None) -> str | None:
    """Why the proxy should not yet stand in for an agent's remote server, if there is a reason.

    `oauth` is whether the agent's entry says that it logs in. If it does not say, a server on
    another machine is taken to need a login, unless a header holds a credential.
    """
    record, headers = Logins().to(name, server["url"]), server.get("headers", {})
    if oauth is False or record.works or "authorization" in map(str.lower, headers):
        return None
    if oauth or record.challenge is not None:
        return f"it needs login: `{record.command}`"
    is_local = is_loopback(urlsplit(server["url"]).hostname or "")
    if is_local or any(map(is_named_like_a_secret, headers)):
        return None
    return f"it may need OAuth: `{record.command}`"
