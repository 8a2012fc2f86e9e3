import os
import stat

import pytest

from revise_proxy.journal.store import JournalError
from revise_proxy.tools.errors import root_cause
from tests.support.agent import Agent
from tests.support.rig import comment


def test_the_file_is_private(database):
    with database.store():
        assert stat.S_IMODE(database.path.stat().st_mode) == 0o600


def cut_short(database):
    os.truncate(database.path, database.path.stat().st_size // 2)


def overwritten(database):
    content = database.content()
    database.path.write_bytes(content[:4096] + b"\xff" * (len(content) - 4096))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("DELETE FROM records WHERE seq = 2 AND session = 'default'", "record 2 of session 'def"),
        ("UPDATE records SET kind = 'Future' WHERE seq = 2", "record 2 of session"),
        ("UPDATE records SET body = substr(body, 2) WHERE seq = 3", "record 3 of session"),
        ("UPDATE alembic_version SET version_num = '99'", "upgrade revise-proxy"),
        (cut_short, "malformed"),
        (overwritten, "malformed"),
        (lambda database: database.path.write_text("not a database\n" * 100), "not a database"),
    ],
)
async def test_a_damaged_journal_is_refused_and_left_as_it_is(rig, database, damage, cause):
    for session in ("earlier", "default", "later"):
        await Agent(rig, session=session).step(comment(1))
    await rig.stop()
    damage(database) if callable(damage) else database.execute(damage)
    before = database.content()

    with pytest.raises((ExceptionGroup, JournalError)) as raised:
        await rig.start()
    assert cause in str(root_cause(raised.value))
    assert database.content() == before
    database.path.unlink()
    await rig.start()
