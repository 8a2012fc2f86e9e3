import gc
from contextlib import AsyncExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support import model, web
from tests.support.databases import Sqlite
from tests.support.rig import Rig

# The same examples on every run, and no time limits: a test fails only on a wrong result.
settings.register_profile(
    "steady", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("steady")


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk all that has been imported


@pytest.fixture
def anyio_backend():
    return "asyncio", {"use_uvloop": True}


@pytest.fixture(autouse=True)
def private_state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "user-state"))
    for name in ("REVISE_CONFIG", "REVISE_SESSION"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def no_request_that_a_vendor_would_refuse():
    yield
    refused, model.refusals[:] = list(model.refusals), []
    assert not refused, refused[0]


@pytest.fixture(autouse=True)
def patience_for_slow_tests(request, monkeypatch):
    if request.node.get_closest_marker("slow"):
        monkeypatch.setattr(web, "PATIENCE", 120)


@pytest.fixture
def database(tmp_path):
    """Where the journal is. The live tests put PostgreSQL in its place."""
    return Sqlite(tmp_path / "state" / "journal.sqlite3")


@pytest.fixture
async def start(tmp_path, database):
    """Start a proxy between a scripted model and a scripted tracker. Keywords are config keys."""
    async with AsyncExitStack() as stack:

        async def start(**config):
            return await stack.enter_async_context(
                Rig.running(tmp_path, **database.config | config)
            )

        yield start


@pytest.fixture
async def rig(start):
    return await start()
