import json

import pytest
from click.testing import CliRunner

from revise_proxy.cli import main


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """An empty home folder, so that no test reads the developer's own logs."""
    for name in ("CLAUDE_CONFIG_DIR", "CODEX_HOME", "XDG_DATA_HOME", "OPENCODE_DB"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def shown():
    def shown(*arguments, status=0):
        result = CliRunner().invoke(main, ["audit", *arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return shown


@pytest.fixture
def audit(shown):
    return lambda *arguments: json.loads(shown("--json", *arguments))


@pytest.fixture
def waits(audit):
    """Each message's text, its wait, and the subjects of its late calls."""

    def waits():
        found = audit("--show-text")
        assert (found["records"]["broken"], found["unreadable"]) == (0, {})
        return [
            (
                message["text"],
                message["entered"] and round(message["delivered"] - message["entered"], 2),
                [call["subject"] for call in message["late_calls"]],
            )
            for message in found["details"]
        ]

    return waits
