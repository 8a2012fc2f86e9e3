"""These tests also run on other Pythons and LangGraphs, where nothing else of `tests` loads."""

import pytest

from revise_proxy.workflow import memory


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def endless_grace(monkeypatch):
    """So that no test depends on the clock: a call in flight waits to be claimed until the end."""
    monkeypatch.setattr(memory, "GRACE_SECONDS", 3600)


@pytest.fixture
def no_grace(monkeypatch, endless_grace):
    monkeypatch.setattr(memory, "GRACE_SECONDS", 0)
