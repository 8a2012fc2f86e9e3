import pytest

from tests.live.postgres import running_postgres
from tests.live.sglang import running_sglang
from tests.support import web


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "sglang" in item.fixturenames:  # so that only one worker starts a server
            item.add_marker(pytest.mark.xdist_group("sglang"))


@pytest.fixture(autouse=True)
def patience_for_real_programs(monkeypatch):
    monkeypatch.setattr(web, "PATIENCE", 300)


@pytest.fixture(scope="session")
def sglang(tmp_path_factory):
    with running_sglang(tmp_path_factory.mktemp("sglang")) as server:
        yield server


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    with running_postgres(tmp_path_factory.mktemp("postgres")) as server:
        yield server
