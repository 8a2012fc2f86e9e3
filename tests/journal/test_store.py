"""These run on SQLite here, and on PostgreSQL among the live tests."""

import json
from pathlib import Path

import pytest

from revise_proxy.journal.migrations import KNOWN_FORMATS
from revise_proxy.journal.store import Claim, JournalError, StoredEvent
from tests.support.agent import Agent
from tests.support.rig import close, comment, label, notify, read

FORMATS = Path(__file__).parent / "formats"


def test_an_append_is_all_or_nothing(database):
    with database.store() as store:
        store.acquire(claim := Claim("s", "", "fence"), 0)
        store.append(claim, [StoredEvent(1, 0, "A", "{}")])
        with pytest.raises(JournalError):
            store.append(claim, [StoredEvent(2, 0, "B", "{}"), StoredEvent(1, 0, "C", "{}")])
        assert store.read("s") == [StoredEvent(1, 0, "A", "{}")]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE other (x int)", "not a journal"),
        ("CREATE TABLE alembic_version AS SELECT '3fa2c' AS version_num", "not a journal"),
        ("CREATE TABLE alembic_version AS SELECT '99' AS version_num", "upgrade revise-proxy"),
    ],
)
def test_a_database_that_is_not_ours_is_refused_and_left_alone(database, script, cause):
    database.execute(script)
    before = database.content()
    with pytest.raises(JournalError, match=cause):
        database.store()
    assert database.content() == before


def essentials(view):
    fields = ("tool", "arguments", "state", "held_for", "decided_by")
    return {key: view[key] for key in ("version", "turn", "stopped", "forbidden", "artifacts")} | {
        "revisions": [revision["text"] for revision in view["revisions"]],
        "attempts": [attempt["state"] for attempt in view["attempts"]],
        "effects": [[effect[field] for field in fields] for effect in view["effects"]],
    }


@pytest.mark.parametrize("version", KNOWN_FORMATS)
async def test_a_journal_of_each_format_opens_whole_and_can_go_on(database, start, version):
    """Each file in `formats` was written in the format that it is named for. Never edit one."""
    script = (FORMATS / f"{version}.sql").read_text()
    database.execute(script.replace(" DOUBLE", " DOUBLE PRECISION"))
    rig = await start(review="none")
    expected = json.loads((FORMATS / "sessions.json").read_text())
    assert {name: essentials(await rig.view(name)) for name in expected} == expected

    await rig.control("POST", "/verdicts", {"keep": ["e2"]}, session="unfinished")
    await rig.control("POST", "/commit", session="unfinished")
    assert rig.tracker.writes == [comment(8)]
    assert database.query("SELECT * FROM alembic_version") == [(KNOWN_FORMATS[-1],)]


async def test_a_restart_rebuilds_every_session(start):
    rig = await start(review="none")
    await rig.control("PUT", "/artifacts/plan", {"budget": 1})
    await rig.agent.step(read(1), comment(1), close(1), label(2), notify(3), comment(4))
    await rig.say("half an emoji \ud83d, \0", about=["tracker:issues/1", "tracker:issues/2"])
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
