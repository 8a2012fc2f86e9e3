"""Find the MCP servers that pi would connect to."""

import re
from collections.abc import Mapping
from pathlib import Path

from revise_proxy.plugin import Found, JsonObject, layered, read_settings, start_limit

# In `env` and `headers`: a variable, with or without braces, or an escaped `$` or `!`.
REFERENCE = re.compile(r"\$(?:\{(?P<braced>\w+)\}|(?P<bare>[A-Za-z_]\w*)|(?P<escaped>[$!]))")


def find_servers(
    found: Found, home: Path, project: Path, env: Mapping[str, str], trusted: bool
) -> None:
    entries = _entries(home / "mcp.json")
    for name, entry in _entries(project / ".pi" / "mcp.json").items():
        if not trusted:
            # Routing a server that the user has not approved would approve it for them.
            entries.pop(name, None)
            found.direct[name] = "it is not approved yet"
        elif "command" in entry or "url" in entry:
            entries[name] = entry
        elif name in entries and "enabled" in entry:
            entries[name] = layered(entries[name], {"enabled": entry["enabled"]})
    for name, entry in entries.items():
        if entry.get("enabled", True):
            _add(found, name, entry, project, env)


def _entries(file: Path) -> JsonObject:
    return dict(read_settings(file).get("mcpServers", {}))


def _add(found: Found, name: str, entry: JsonObject, project: Path, env: Mapping[str, str]) -> None:
    values = entry.get("headers" if "url" in entry else "env", {})
    filled = {key: _filled(value, env) for key, value in values.items()}
    limit = start_limit(entry.get("timeout"))
    if "auth" in entry or None in filled.values():
        found.direct[name] = "only the agent can connect to it"
    elif "url" in entry:
        server = {"url": entry["url"], "headers": filled} | limit
        found.add_remote(name, server, True if "oauth" in entry else None)
    else:
        found.servers[name] = limit | {
            "command": _from_home(entry.get("command", "")),
            "args": [_from_home(word) for word in entry.get("args", ())],
            "env": {**env, **filled},
            "cwd": str(project / _from_home(entry.get("cwd", "."))),
        }


def _filled(value: str, env: Mapping[str, str]) -> str | None:
    """None for a command's output or an unset variable, which are left for pi to deal with."""
    if value.startswith("!"):
        return None
    try:
        return REFERENCE.sub(lambda ref: ref["escaped"] or env[ref["braced"] or ref["bare"]], value)
    except KeyError:
        return None


def _from_home(word: str) -> str:
    return re.sub(r"^~(?=/|$)", lambda _: str(Path.home()), word)
