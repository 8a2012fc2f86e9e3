"""MCP's official conformance suite, with the proxy between it and the server that it expects."""

import asyncio
import re

import pytest

from tests.live.parts import node, part
from tests.support.mcp import url
from tests.support.web import soon

SERVE_OVER_STDIO = "from mcp_everything_server.server import mcp; mcp.run()"


@pytest.mark.parametrize(("revision", "scenarios"), [("2025-11-25", 30), ("2026-07-28", 37)])
async def test_every_scored_scenario_passes(start, tmp_path, revision, scenarios):
    home = part("conformance")
    fixture = {
        "command": str(home / "env" / "bin" / "python"),
        "args": ["-c", SERVE_OVER_STDIO],
        "cwd": str(home),
        "default": "immediate",  # its tools carry no hints, and the suite wants their results
    }
    rig = await start(servers={"everything": fixture})
    suite = await asyncio.create_subprocess_exec(
        *node(home / "node_modules" / ".bin" / "conformance"),
        *("server", "--url", url(rig, "mcp/everything")),
        *("--requirements", revision, "--timeout", "60000", "--output-dir", "results"),
        cwd=tmp_path,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    output = (await soon(suite.communicate()))[0].decode()
    summary, _, unscored = output.partition("=== SUMMARY ===")[2].partition("Not scored")
    results = re.findall(r"([✓✗]) ([\w-]+):", summary)
    scored = [mark for mark, name in results if f" {name} (" not in unscored]
    assert (suite.returncode, scored) == (0, ["✓"] * scenarios), summary
