"""Reads over MCP: the cache, and what kills its entries."""

import pytest

from tests.support.agent import Agent
from tests.support.mcp import scripted
from tests.support.rig import comment, label, read
from tests.support.tracker import RULES

CACHED = {"get_issue": RULES["get_issue"] | {"cache": "1h"}}


class TestReads:
    @pytest.fixture
    async def rig(self, start):
        return await start(rules=CACHED, review="none")

    def fetches(self, rig, issue=1):
        return rig.tracker.calls.count(read(issue))

    async def test_an_equal_call_reuses_the_result_even_after_a_correction(self, rig):
        await rig.agent.step(read(1), read(2))
        await rig.say("hmm")
        await rig.agent.step(read(1))
        await Agent(rig, session="other").call("get_issue", id=2)
        assert (self.fetches(rig, 1), self.fetches(rig, 2)) == (1, 2)

    async def test_an_error_or_an_expired_result_is_not_reused(self, start):
        rig = await start(
            rules={
                "get_issue": {"effect": "read", "cache": "0.000001ms"},
                "unruled": CACHED["get_issue"],
            }
        )
        rig.tracker.hold("unruled").fail()
        await rig.agent.step(read(1), read(1), ("unruled", {}), ("unruled", {}))
        assert len(rig.tracker.calls) == 4

    @pytest.mark.parametrize(
        ("cached", "corrected", "fetches"), [(True, False, 1), (False, True, 1), (False, False, 2)]
    )
    async def test_an_equal_call_joins_a_running_one(self, start, cached, corrected, fetches):
        rig = await start(rules=CACHED if cached else {})
        hold = rig.tracker.hold("get_issue")
        first = rig.background(rig.agent.call("get_issue", id=1))
        await hold.arrived()
        if corrected:
            await rig.say("hmm")
        second = rig.background(rig.agent.call("get_issue", id=1))
        await rig.until(lambda: "a2" in rig.session.ledger.attempts.by_id)
        hold.succeed()
        assert (await first)["content"][0] == (await second)["content"][0]
        assert self.fetches(rig) == fetches

    async def test_a_write_kills_the_entries_that_it_overlaps_and_so_does_its_undo(self, rig):
        await rig.agent.step(read(1), read(2), label(1), read(1), read(1), read(2))
        assert (self.fetches(rig, 1), self.fetches(rig, 2)) == (2, 1)
        await rig.judge(drop=["e1"])
        await rig.agent.step(read(1))
        await Agent(rig, session="other").call("add_label", id=1, label="theirs")
        await rig.agent.step(read(1))
        assert self.fetches(rig) == 4

    @pytest.mark.parametrize("outer", ["get_issue", "add_label"])
    async def test_a_read_that_overlapped_a_write_in_time_is_not_kept(self, rig, outer):
        calls = dict([read(1), label(1)])
        hold = rig.tracker.hold(outer)
        running = rig.background(rig.agent.call(outer, **calls.pop(outer)))
        await hold.arrived()
        [(inner, arguments)] = calls.items()
        await rig.agent.call(inner, **arguments)
        hold.succeed()
        await running
        await rig.agent.call("get_issue", id=1)
        assert self.fetches(rig) == 2

    async def test_a_list_change_kills_the_servers_entries(self, start):
        rig = await start(
            servers={"s": scripted(tools={"count": {"effect": "read", "cache": "1h"}})}
        )
        counts = [
            (await rig.agent.call(tool)).text for tool in ("count", "count", "change", "count")
        ]
        assert counts == ["1", "1", "ok", "2"]

    async def test_a_read_shows_the_staged_write_that_it_cannot_see(self, rig):
        _, overlapping, apart = await rig.agent.step(comment(1), read(1), read(2))
        assert 'have not run:\n- e1 tracker.comment {"id": 1' in overlapping.text
        assert apart.text == 'get_issue {"id": 2}'


async def test_a_cached_read_dies_when_a_write_starts_and_not_when_it_ends(start):
    rig = await start(rules=CACHED)
    await rig.agent.step(read(1), read(1))
    hold = rig.tracker.hold("add_label")
    rig.background(rig.agent.call("add_label", id=1, label="bug"))
    await hold.arrived()
    await rig.agent.call("get_issue", id=1)
    assert rig.tracker.calls == [read(1), label(1), read(1)]
