"""What a call sends ahead of itself, what counts as the same call, and what is undone twice."""

import pytest

from tests.support.hooked import HookedAgent
from tests.support.rig import close, comment, label, notify
from tests.support.tracker import RULES, Tracker
from tests.support.web import serving

NEEDS_APPROVAL = {"comment": RULES["comment"] | {"approve": True}}
READS_COMMENTS = {"add_label": RULES["add_label"] | {"reads": ["issues/{id}/comments"]}}


@pytest.fixture
async def other(rig):
    """A second server with the same tools, whose `notify` reads the first one's issues."""
    other = Tracker(["comment", "notify"])
    rules = RULES | {"notify": RULES["notify"] | {"reads": ["tracker:issues/{id}"]}}
    async with serving(other.handle) as url:
        tools = {name: rules[name] for name in ("comment", "notify")}
        rig.config["servers"]["other"] = {"url": url, "tools": tools}
        await rig.reload()
        yield other


def on(server, call):
    return f"{server}_{call[0]}", call[1]


async def test_an_equal_call_to_another_server_is_another_effect(rig, other):
    await rig.agent.step(on("tracker", comment(1)), on("other", comment(1)))
    await rig.agent.conclude()
    assert (rig.tracker.writes, other.writes) == ([comment(1)], [comment(1)])


async def test_a_call_never_commits_a_parent_on_another_server(rig, other):
    [_, result] = await rig.agent.step(on("tracker", comment(1)), on("other", notify(1)))
    assert (result.refused, "e1" in result.text) == ("dependency", True)
    assert (rig.tracker.writes, other.writes) == ([], [])


async def test_an_undoable_call_first_commits_its_valid_parents(start):
    rig = await start(rules=READS_COMMENTS)
    await rig.agent.step(comment(1), comment(2), label(1))
    assert rig.tracker.writes == [comment(1), label(1)]


async def test_an_undoable_call_is_refused_behind_a_held_parent(start):
    rig = await start(rules=READS_COMMENTS, review="none")
    await rig.agent.step(comment(1))
    await rig.say("hmm")
    [result] = await rig.agent.step(label(1))
    assert (result.refused, "e1" in result.text, rig.tracker.writes) == ("dependency", True, [])


async def test_a_late_verdict_leaves_alone_what_the_agent_has_put_back_itself(start, tmp_path):
    (file := tmp_path / "project" / "b.py").parent.mkdir()
    file.write_text("old\n")
    rig = await start(workspace="project", review="none")
    agent = await HookedAgent.prompted(rig)

    async def write(text):
        tool = "write", {"filePath": "b.py", "content": text}
        return await agent.use(tool, lambda: file.write_text(text))

    await write("new\n")
    await rig.say("leave b.py alone")
    assert await write("old\n") is None
    await rig.judge(drop=["e1"])
    assert (file.read_text(), (await rig.effects())["e1"]) == ("old\n", "undone")


@pytest.mark.parametrize("config", [{"commit": "manual"}, {"rules": NEEDS_APPROVAL}])
async def test_an_undoable_call_commits_no_parent_that_only_the_user_may_send(start, config):
    rig = await start(**config | {"rules": READS_COMMENTS | config.get("rules", {})})
    [_, result] = await rig.agent.step(comment(1), label(1))
    assert (result.refused, "e1" in result.text, rig.tracker.writes) == ("dependency", True, [])


class TestACallThatDependsOnAnEarlierOne:
    async def held_comment(self, start):
        rig = await start(review="none")
        await rig.agent.step(comment(1))
        await rig.say("hmm")
        return rig

    async def test_is_staged_behind_a_held_parent_and_names_it(self, start):
        rig = await self.held_comment(start)
        [result, _] = await rig.agent.step(close(1), comment(5))
        assert "before e1 (tracker.comment) is settled" in result.text
        answer = await rig.commit()
        assert "e1 (tracker.comment), which is held" in answer["refused"]["e2"]
        assert rig.tracker.writes == [comment(5)]

    async def test_is_refused_if_immediate_and_names_it(self, start):
        rig = await self.held_comment(start)
        [result] = await rig.agent.step(notify(1))
        assert (result.refused, rig.tracker.writes) == ("dependency", [])
        assert "e1" in result.text

    async def test_first_commits_its_valid_parents_and_no_others(self, rig):
        await rig.agent.step(comment(1), comment(2), close(1))
        assert rig.tracker.writes == []
        await rig.agent.step(notify(1))
        assert rig.tracker.writes == [comment(1), close(1), notify(1)]

    async def test_does_not_run_if_its_parent_fails(self, rig):
        rig.tracker.hold("comment").fail()
        [_, result] = await rig.agent.step(comment(1), notify(1))
        assert (result.refused, rig.tracker.writes) == ("dependency", [comment(1)])

    @pytest.mark.parametrize(
        "config",
        [
            {"commit": "manual"},
            {"rules": {"comment": {"effect": "staged", "approve": True}}},
        ],
    )
    async def test_is_refused_where_only_the_user_may_send_its_parent(self, start, config):
        rig = await start(**config)
        [_, result] = await rig.agent.step(comment(1), notify(1))
        assert (result.refused, rig.tracker.writes) == ("dependency", [])

    async def test_waits_for_a_parent_that_is_being_sent(self, rig):
        await rig.agent.step(comment(1))
        hold = rig.tracker.hold("comment")
        rig.background(rig.commit())
        await hold.arrived()
        attempts = rig.session.ledger.attempts.by_id
        before = len(attempts)
        child = rig.background(rig.agent.call("notify", id=1))
        await rig.until(lambda: len(attempts) > before)
        assert rig.tracker.writes == [comment(1)]
        hold.succeed()
        assert not (await child).get("isError")
        assert rig.tracker.writes == [comment(1), notify(1)]


class TestTheSameCallIssuedAgain:
    async def test_is_the_same_effect(self, rig):
        results = await rig.agent.step(comment(1), comment(2))
        results.append(await rig.agent.call("comment", body="Fixed.", id=1.0))
        assert [result.effect["id"] for result in results] == ["e1", "e2", "e1"]
        await rig.agent.conclude()
        assert rig.tracker.writes == [comment(1), comment(2)]

    async def test_gets_the_result_if_it_was_sent_in_this_turn_and_is_new_in_the_next(self, rig):
        await rig.agent.step(comment(1), ("revise_commit", {}))
        [again] = await rig.agent.step(comment(1))
        assert again.effect == {"id": "e1", "state": "applied"}
        await rig.agent.conclude()
        rig.agent.hear("Once more.")
        assert (await rig.agent.step(comment(1)))[0].effect["id"] == "e2"

    async def test_is_new_after_an_overlapping_write_and_a_rewording_is_told_of_its_twin(self, rig):
        results = await rig.agent.step(comment(1), comment(1, "Fixed now."), comment(1))
        assert [result.effect["id"] for result in results] == ["e1", "e2", "e3"]
        assert 'e1 tracker.comment {"id": 1, "body": "Fixed."} is staged too' in results[1].text

    async def test_keeps_a_held_effect(self, start):
        rig = await start(review="none")
        await rig.agent.step(comment(1), comment(2))
        await rig.say("not issue 2")
        await rig.agent.step(comment(1))
        await rig.agent.conclude()
        assert rig.tracker.writes == [comment(1)]
        assert (await rig.view())["effects"][0]["decided_by"] == "agent"

    async def test_is_refused_if_the_user_dropped_it(self, rig):
        await rig.agent.step(comment(2))
        await rig.judge(drop=["e1"])
        assert (await rig.agent.step(comment(2)))[0].refused == "dropped"

    async def test_may_repeat_if_it_is_not_staged(self, rig):
        await rig.agent.step(notify(1), notify(1))
        assert rig.tracker.writes == [notify(1), notify(1)]


async def test_a_call_committed_between_turns_is_new_in_the_next(rig):
    merge = ("merge", {"id": 1})
    await rig.agent.step(merge)
    await rig.agent.conclude()
    await rig.judge(keep=["e1"])
    await rig.commit()
    rig.agent.hear("Once more.")
    assert (await rig.agent.step(merge))[0].effect["id"] == "e2"
