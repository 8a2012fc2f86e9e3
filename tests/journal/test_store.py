import sqlite3
import stat
from contextlib import closing

import pytest

from revise_proxy.journal.store import JournalError, Row, Store
from revise_proxy.tools.errors import root_cause
from tests.support.agent import Agent
from tests.support.rig import close, comment, label, notify, read


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def test_an_append_is_all_or_nothing(tmp_path):
    with closing(Store(tmp_path / "j")) as store:
        store.append("s", [Row(1, 0, "A", "{}")])
        with pytest.raises(JournalError):
            store.append("s", [Row(2, 0, "B", "{}"), Row(1, 0, "C", "{}")])
        assert store.read("s") == [Row(1, 0, "A", "{}")]
    assert stat.S_IMODE((tmp_path / "j").stat().st_mode) == 0o600
    assert execute(tmp_path / "j", "SELECT * FROM alembic_version") == [("1",)]


def newer(path):
    Store(path).close()
    execute(path, "UPDATE alembic_version SET version_num = '99'")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (newer, "upgrade revise-proxy"),
        (lambda path: execute(path, "CREATE TABLE other (x)"), "not a journal"),
        (lambda path: path.write_text("not a database\n" * 100), "not a database"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_and_left_alone(tmp_path, make, cause):
    make(path := tmp_path / "j")
    before = path.read_bytes()
    with pytest.raises(JournalError, match=cause):
        Store(path)
    assert path.read_bytes() == before


async def test_a_restart_rebuilds_every_session(start):
    rig = await start(review="none")
    await rig.control("PUT", "/artifacts/plan", {"budget": 1})
    await rig.agent.step(read(1), comment(1), close(1), label(2), notify(3), comment(4))
    await rig.say("half an emoji \ud83d, and more", about=["tracker:issues/1", "tracker:issues/2"])
    await rig.judge(keep=["e1"], drop=["e3"])
    await rig.revise(op="control", forbid="merge")
    await rig.agent.conclude()
    await Agent(rig, session="other").step(comment(9))

    async def everything():
        views = [await rig.view(name) | {"replica": None} for name in ("default", "other")]
        return views, await rig.receipt("@2")

    before = await everything()
    await rig.restart()
    assert await everything() == before


async def test_what_was_acknowledged_survives_a_crash_and_the_fence_with_it(rig):
    await rig.agent.step(comment(1), comment(2))
    released = await rig.agent.choose(close(2))
    await rig.say("not issue 2")
    await rig.model.review()
    await rig.crash()

    assert await rig.effects() == {"e1": "held", "e2": "held"}
    assert (await rig.agent.run(released))[0].refused == "stale"
    answer = rig.agent.send()
    (await rig.model.review()).verdict(keep=["e1"], drop=["e2"])
    (await rig.model.request()).text("Done.").finish()
    await answer.end()
    assert rig.tracker.writes == [comment(1)]


@pytest.mark.parametrize(
    "damage",
    ["DELETE FROM records WHERE seq = 2", "UPDATE records SET kind = 'Future' WHERE seq = 2"],
)
async def test_a_journal_with_a_bad_record_is_refused(rig, tmp_path, damage):
    await rig.agent.step(comment(1))
    await rig.stop()
    journal = tmp_path / "state" / "journal.sqlite3"
    execute(journal, damage)
    with pytest.raises(ExceptionGroup) as raised:
        await rig.start()
    assert "record 2 of session 'default'" in str(root_cause(raised.value))
    journal.unlink()
    await rig.start()
