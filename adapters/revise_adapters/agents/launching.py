"""What the launchers of several agents have in common."""

import getpass
import sys
from pathlib import Path

from revise_proxy.plugin import Json, JsonObject, LaunchError

MANAGED_PREFERENCES = Path("/Library/Managed Preferences")
MANAGED = "a managed setting outranks ours"


def registered_client(oauth: Json) -> JsonObject:
    """A server's `oauth:` section, if its entry names the client that refreshes its tokens."""
    if not isinstance(oauth, dict) or not oauth.get("clientId"):
        return {}
    return {"oauth": {"client_id": oauth["clientId"], "client_secret": oauth.get("clientSecret")}}


def managed_folder(linux: str, macos: str) -> Path:
    """Where an administrator puts an agent's settings."""
    if sys.platform == "darwin":
        return Path("/Library/Application Support", macos)
    return Path("/etc", linux)


def managed_preferences(domain: str) -> list[JsonObject]:
    """What macOS's device management sets for an agent: for the machine, then for this user."""
    if sys.platform != "darwin":
        return []
    import plistlib  # late, since it is slow to import

    found = []
    for folder in (MANAGED_PREFERENCES, MANAGED_PREFERENCES / getpass.getuser()):
        if (file := folder / f"{domain}.plist").exists():
            try:
                found.append(dict(plistlib.loads(file.read_bytes())))
            except Exception as error:  # plistlib lets its parsers' own errors through
                raise LaunchError(f"{file} cannot be read ({error}); have it mended") from None
    return found
