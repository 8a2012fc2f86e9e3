"""Two proxies on one PostgreSQL. Leases are long here, and the test renews or expires them."""

import asyncio
import time

import openai
import pytest

from revise_proxy.hosting import upkeep
from revise_proxy.journal.postgres import PostgresStore
from revise_proxy.journal.store import Claim, Fenced, JournalError, Store, StoredEvent
from tests.live.postgres import PASSWORD
from tests.support import cli
from tests.support.clients import ChatClient
from tests.support.rig import comment
from tests.support.web import soon


@pytest.fixture
async def pair(start):
    first = await start(lease="1h", review="none")
    async with first.second_proxy() as second:
        yield first, second


def expire(database):
    database.execute("UPDATE sessions SET expires_at = 0")


def two_hours_pass(monkeypatch):
    clock = time.clock_gettime
    monkeypatch.setattr(time, "clock_gettime", lambda which: clock(which) + 7200)


async def hand_over(holder, database, request):
    """Let the holder learn that it is wanted, as it would at its next renewal."""
    task = holder.background(request)
    while not database.query("SELECT 1 FROM sessions WHERE wanted"):  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    await holder.proxy.registry.journal.renew()
    return task


def test_only_the_latest_claim_can_append(database):
    old, new = Claim("s", "", "old"), Claim("s", "", "new")
    with database.store() as store:
        assert (store.acquire(old, 0), store.acquire(new, 0)) == (True, False)
        assert store.renew([old, new]) == {"old": True}
        expire(database)
        assert store.acquire(new, 0)
        with pytest.raises(Fenced):
            store.append(old, [StoredEvent(1, 0, "Sending", "{}")])
        store.release(old, 0, unfinished=False)
        assert (store.read("s"), store.renew([old, new])) == ([], {"new": False})


def test_an_append_whose_answer_was_lost_can_be_repeated_but_not_changed(database):
    with database.store() as store:
        store.acquire(claim := Claim("s", "", "fence"), 0)
        for _ in range(2):
            store.append(claim, [StoredEvent(1, 0.1, "Sending", "{}")])
        with pytest.raises(Fenced):
            store.append(claim, [StoredEvent(1, 0.2, "Revised", "{}")])
        assert store.read("s") == [StoredEvent(1, 0.1, "Sending", "{}")]


async def test_proxies_that_start_together_make_the_tables_once(database, tmp_path):
    script = f"from {PostgresStore.__module__} import PostgresStore as S; S({database.url!r}, 1)"
    starts = [await asyncio.create_subprocess_exec(cli.COMMAND[0], "-c", script) for _ in range(3)]
    assert [await process.wait() for process in starts] == [0, 0, 0]


async def test_a_proxy_that_was_replaced_unawares_sends_nothing(pair, database):
    old, new = pair
    await old.agent.step(comment(1))
    expire(database)
    await new.say("not issue 1")

    assert "has left this proxy" in (await old.commit())["failure"]
    assert old.tracker.writes == []
    assert await (await hand_over(new, database, old.effects())) == {"e1": "held"}


async def test_nor_does_it_acknowledge_a_correction(pair, database):
    old, new = pair
    await old.agent.step(comment(1))
    expire(database)
    await new.view()
    assert "send the request again" in await old.revise(503, text="not issue 1")
    assert (await new.view())["version"] == 0


async def test_one_that_knows_it_has_stalled_looks_again_before_it_answers(
    pair, database, monkeypatch
):
    old, new = pair
    await old.agent.step(comment(1))
    expire(database)
    await new.say("not issue 1")
    two_hours_pass(monkeypatch)
    assert await (await hand_over(new, database, old.effects())) == {"e1": "held"}


async def test_a_stall_between_the_sending_record_and_the_send_sends_nothing(pair, monkeypatch):
    old, new = pair
    await old.agent.step(comment(1))
    append = Store.append

    def stall(store, claim, rows):
        append(store, claim, rows)
        if rows[-1].kind == "Sending":
            two_hours_pass(monkeypatch)

    monkeypatch.setattr(Store, "append", stall)
    assert "stalled" in (await old.commit())["failure"]
    assert (await new.effects(), old.tracker.writes) == ({"e1": "in_doubt"}, [])


async def test_a_handover_lets_the_write_under_way_finish_and_starts_no_other(pair, database):
    old, new = pair
    await old.agent.step(comment(1), comment(2))
    hold, session = old.tracker.hold("comment"), old.session
    answer, exchange = await old.agent.ask()
    exchange.text("Done.").finish()
    await hold.arrived()

    saying = await hand_over(old, database, new.say("not issue 2"))
    await soon(session.leaving.wait())
    with pytest.raises(openai.APIError, match="send the request again"):
        await answer.end()
    assert not saying.done()
    hold.succeed()
    await saying
    assert await new.effects() == {"e1": "applied", "e2": "held"}
    assert old.tracker.writes == [comment(1)]


async def test_a_list_shows_another_proxys_sessions_and_takes_none(pair):
    holder, other = pair

    await holder.agent.step(comment(1))
    assert await other.unsent() == {"default": 1}
    await holder.agent.step(comment(2))
    assert await other.unsent() == {"default": 2}
    assert "default" not in other.proxy.registry


async def test_a_dead_proxys_finished_session_is_pruned_in_the_end(pair, database):
    dead, alive = pair
    await dead.agent.step(comment(1))
    await dead.commit()
    await dead.session.runtime.backlog.flush()
    expire(database)
    alive.config["limits"] = {"keep_journal": "0.001ms"}
    await alive.reload()
    await upkeep.prune([alive.proxy.registry])
    assert database.content()["records"] == []


async def test_without_its_database_it_refuses_writes_and_then_goes_on(start, postgres):
    rig = await start(lease="1h")
    await rig.agent.step(comment(1))
    postgres.stop()
    try:
        refusal = await rig.revise(503, text="not issue 1")
        assert "cannot be written" in refusal
        assert PASSWORD not in refusal
        assert "cannot be written" in (await rig.commit())["failure"]
        assert rig.tracker.writes == []
    finally:
        postgres.start()
    await rig.commit()
    await rig.restart()
    assert (await rig.effects(), rig.tracker.writes) == ({"e1": "applied"}, [comment(1)])


def test_a_connection_that_the_server_dropped_costs_no_write(database):
    with database.store() as store:
        store.acquire(claim := Claim("s", "", "fence"), time.time())
        database.execute(
            "SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
        store.append(claim, [StoredEvent(1, 0, "A", "{}")])
        assert len(store.read("s")) == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda url: url.replace(PASSWORD, f"not-{PASSWORD}"), "password authentication failed"),
        (lambda url: url + "x", "does not exist"),
        (lambda url: url + f"?nonsense=1&password={PASSWORD}", "nonsense"),
        (lambda url: url.replace("@127.0.0.1:", "@127.0.0.1:x"), "is not a URL"),
    ],
)
def test_a_url_that_does_not_work_is_explained_without_its_password(database, change, cause):
    with pytest.raises(JournalError, match=cause) as raised:
        PostgresStore(change(database.url), 1)
    assert PASSWORD not in str(raised.value)


async def test_an_agents_commit_sends_nothing_more_once_its_session_is_wanted(pair, database):
    first, second = pair
    for issue in (1, 2):
        await first.agent.call("comment", id=issue, body="Fixed.")
    hold, session = first.tracker.hold("comment"), first.session
    first.background(first.agent.call("revise_commit"))
    await hold.arrived()
    saying = await hand_over(first, database, second.say("not issue 2"))
    await soon(session.leaving.wait())
    hold.succeed()
    await soon(saying)
    assert await second.effects() == {"e1": "applied", "e2": "held"}
    assert first.tracker.writes == [comment(1)]


async def test_an_agent_that_is_known_only_by_its_own_id_is_told_to_name_its_session(rig):
    pending = ChatClient(rig).send(extra_headers={"x-claude-code-session-id": "own"})
    with pytest.raises(openai.BadRequestError, match="/s/NAME"):
        await pending.end()
