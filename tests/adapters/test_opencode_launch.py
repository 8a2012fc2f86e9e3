"""Which project's settings OpenCode is started with. No agent runs here."""

from pathlib import Path

import pytest

from tests.support.launching import planned, save

pytestmark = pytest.mark.usefixtures("fresh_home")

GATEWAY, VENDOR = "https://gateway.example/v1", "https://api.anthropic.com/v1"


@pytest.mark.parametrize(
    ("arguments", "address"),
    [
        ("./app", GATEWAY),
        ("app", GATEWAY),
        ("--continue ./app", GATEWAY),
        ("-m anthropic/m app", GATEWAY),
        ("run --dir app hello", GATEWAY),
        ("--agent app", VENDOR),
        ("run app", VENDOR),
        ("web", VENDOR),
    ],
)
def test_a_key_goes_to_the_address_of_the_project_that_is_named(monkeypatch, arguments, address):
    monkeypatch.setenv("ANTHROPIC_API_KEY", "key")
    own = {"provider": {"anthropic": {"options": {"baseURL": GATEWAY, "apiKey": "its own"}}}}
    for folder in ("app", "run", "web"):
        save(Path(folder, "opencode.json"), own)
    assert planned("opencode", *arguments.split()).spec["models"] == {"anthropic": address}
