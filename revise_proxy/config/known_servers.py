"""Recognise an MCP server by the command or the URL in its entry."""

import re
from pathlib import Path

from revise_proxy.core.values import JsonObject
from revise_proxy.policy import presets


def is_the_proxy(server: JsonObject) -> bool:
    """Whether the entry already starts `revise-proxy mcp`."""
    words = [server.get("command", ""), *server.get("args", [])]
    return "mcp" in words and any(
        Path(word).name in ("revise-proxy", "revise_proxy") for word in words
    )


def preset_by_package(server: JsonObject) -> str | None:
    """The preset for the package or URL that a server's entry names."""
    words = " ".join([server.get("command", ""), *server.get("args", []), server.get("url", "")])
    known = re.search(
        r"(?:mcp.server.|/server-)(\w+)|(playwright)/mcp|(github)(?:-mcp|copilot)", words
    )
    name = known and next(filter(None, known.groups()))
    return name if name in presets.NAMES else None
