"""Recognise a server by the package, image or address in its entry."""

import re
from pathlib import Path

from revise_proxy.core.values import JsonObject

_REFERENCE_SERVER = r"(?:@modelcontextprotocol/server-|mcp[-_]server[-_]|mcp/){}"
_PACKAGES = {
    **{n: _REFERENCE_SERVER.format(n) for n in ("fetch", "filesystem", "git", "memory", "time")},
    "github": _REFERENCE_SERVER.format("github") + r"|github-mcp-server|api\.githubcopilot\.com",
    "playwright": r"@?playwright/mcp|mcp/playwright|mcp-server-playwright",
}
# A whole name: `mcp-server-git-extras` and `@someone/mcp-server-git` are other servers.
_WHOLE = r"(?<![\w.@-])(?:{})(?![\w.-])"
_OTHER_SCOPE = re.compile(r"@(?!modelcontextprotocol/|playwright/)[\w.-]+/[\w.-]+")


def preset_by_package(server: JsonObject) -> str | None:
    """The preset for the package or URL that a server's entry names."""
    host = server.get("url", "").partition("://")[2].partition("/")[0]
    words = _OTHER_SCOPE.sub(
        "", " ".join([server.get("command", ""), *server.get("args", []), host])
    )
    known = (name for name, form in _PACKAGES.items() if re.search(_WHOLE.format(form), words))
    return next(known, None)


def is_the_proxy(server: JsonObject) -> bool:
    """Whether the entry already starts `revise-proxy mcp`."""
    words = [server.get("command", ""), *server.get("args", [])]
    return "mcp" in words and any(
        Path(word).name in ("revise-proxy", "revise_proxy") for word in words
    )
