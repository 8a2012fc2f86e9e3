"""The two keys: one lets an agent work, and the other lets the user judge that work."""

import secrets
from dataclasses import dataclass, field
from hashlib import sha256

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.locks import locked
from revise_proxy.config.paths import Home

KEYS_FILE = "keys.json"


@dataclass(frozen=True, slots=True)
class Keys:
    agent: str = field(repr=False)
    user: str = field(repr=False)


def load_keys(home: Home, agent: str | None = None, user: str | None = None) -> Keys:
    """The configured keys, with generated ones for those that are omitted."""
    if agent and user:
        return Keys(agent, user)
    stored = _generated(home)
    return Keys(agent or stored["agent"], user or stored["user"])


def client_key(home: Home, role: str) -> str:
    """One key, for a command that needs nothing else from the config."""
    try:
        document = home.config_section("keys")
    except ConfigError:
        if role in home.read(KEYS_FILE):
            return _generated(home)[role]
        raise
    return str(document.expanded("keys", role) or _generated(home)[role])


def model_key_of(launch_key: str) -> str:
    """A key to the model routes alone, for where one must go on a command line."""
    return sha256(launch_key.encode()).hexdigest()[:40]


def _generated(home: Home) -> dict[str, str]:
    home.prepare()
    with locked(home.state_dir / "keys.lock"):
        stored = home.read(KEYS_FILE)
        if missing := {"agent", "user"} - stored.keys():
            stored |= {role: f"revise-{role}-{secrets.token_hex(20)}" for role in missing}
            home.write(KEYS_FILE, stored)
    return stored
