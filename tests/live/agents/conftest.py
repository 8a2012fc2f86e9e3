import pytest

from tests.live.agents.desk import Desk
from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.agents.pi_home import Pi
from tests.support import web


@pytest.fixture(autouse=True)
def patience_for_real_programs(monkeypatch):
    monkeypatch.setattr(web, "PATIENCE", 90)


@pytest.fixture(params=[Claude, Codex, OpenCode, Pi], ids=lambda kind: kind.name)
def kind(request):
    return request.param


@pytest.fixture
async def desk(kind, tmp_path):
    async with Desk.set_up(kind, tmp_path) as desk:
        yield desk
