"""Undo calls, approval, the cache, `forbid`, `stop`, and edits to the policy."""

import pytest

from tests.support.agent import Agent
from tests.support.mcp import proxied, scripted
from tests.support.rig import comment, label, notify, read, standing, unlabel
from tests.support.tracker import RULES
from tests.support.web import soon

CACHED = {"get_issue": RULES["get_issue"] | {"cache": "1h"}}


def undo_rule(**undo):
    return {"add_label": RULES["add_label"] | {"undo": RULES["add_label"]["undo"] | undo}}


def result(text):
    return {"content": [{"type": "text", "text": text}]}


class TestUndo:
    async def test_a_correction_undoes_newest_first_before_the_model_is_asked_again(self, rig):
        await rig.agent.step(label(1), label(2, "a"), label(2, "b"))
        await rig.agent.ask()
        await rig.say("not issue 2")
        (await rig.model.review()).verdict(keep=["e1"], drop=["e2", "e3"])
        retry = await rig.model.request()
        assert rig.tracker.writes[3:] == [unlabel(2, "b"), unlabel(2, "a")]
        assert retry.prompt.count(": undone") == 2

    async def test_the_user_can_reach_a_closed_turn_and_restore_it(self, rig):
        await rig.agent.step(label(1))
        await rig.agent.conclude()
        assert (await rig.say("hmm"))["effects"] == []
        assert standing((await rig.judge(drop=["e1"]))["effects"]) == {"e1": "undone"}
        assert standing((await rig.judge(restore=["e1"]))["effects"]) == {"e1": "applied"}
        assert rig.tracker.writes == [label(1), unlabel(1), label(1)]

    async def test_one_that_was_running_is_judged_once_it_has_finished(self, start):
        rig = await start(review="drop")
        hold = rig.tracker.hold("add_label")
        rig.background(rig.agent.step(label(2)))
        await hold.arrived()
        await rig.say("not issue 2")
        hold.succeed()
        await rig.until(lambda: rig.session.ledger.effects["e1"].state == "undone")
        assert rig.tracker.writes == [label(2), unlabel(2)]

    @pytest.mark.parametrize(
        "answer",
        [
            result('{"ids": {"label": 7}}'),
            result("Added.") | {"structuredContent": {"ids": {"label": 7}}},
        ],
    )
    async def test_it_can_use_the_result(self, start, answer):
        rig = await start(rules=undo_rule(args={"key": "{result.ids.label}", "why": "#{id}"}))
        rig.tracker.hold("add_label").succeed(**answer)
        await rig.agent.step(label(1))
        await rig.restart()
        await rig.judge(drop=["e1"])
        assert rig.tracker.writes[-1] == ("remove_label", {"key": 7, "why": "#1"})

    @pytest.mark.parametrize(
        ("when", "text", "state", "sent"),
        [
            ({"added": True}, '{"added": true}', "undone", True),
            ({"added": True}, '{"added": false}', "undone", False),
            ({"result.added": True}, '{"added": true}', "undone", True),
            ({"text": "Added*"}, "It was already there.", "undone", False),
            ({"addde": True}, '{"added": true}', "undo_failed", False),
        ],
    )
    async def test_when_keeps_it_from_removing_what_was_there(self, start, when, text, state, sent):
        rig = await start(rules=undo_rule(when=when))
        rig.tracker.hold("add_label").succeed(**result(text))
        await rig.agent.step(label(1))
        assert standing((await rig.judge(drop=["e1"]))["effects"]) == {"e1": state}
        assert (unlabel(1) in rig.tracker.writes) is sent

    async def test_it_is_sent_at_most_once_across_a_crash(self, rig):
        await rig.agent.step(label(1), label(2))
        hold = rig.tracker.hold("remove_label")
        rig.background(rig.judge(drop=["e1", "e2"]))
        await hold.arrived()
        await rig.crash()
        del rig.tracker.calls[:]  # what the old process did after the instant of its crash
        assert await rig.effects() == {"e1": "undo_failed", "e2": "in_doubt"}
        await rig.agent.conclude()
        await rig.judge(drop=["e2"])
        assert rig.tracker.writes == []

    async def test_one_that_fails_is_reported_and_only_the_user_tries_again(self, start):
        rig = await start(review="drop")
        await rig.agent.step(label(1))
        rig.tracker.hold("remove_label").fail("locked")
        await rig.say("no labels")
        [effect] = (await rig.receipt())["effects"]
        assert (effect["state"], effect["reason"]) == ("undo_failed", "locked")
        await rig.say("I mean it")
        await rig.agent.conclude()
        assert standing((await rig.judge(drop=["e1"]))["effects"]) == {"e1": "undone"}
        assert rig.tracker.writes.count(unlabel(1)) == 2

    async def test_with_no_undo_call_it_has_simply_happened(self, start):
        rig = await start(rules={"add_label": "undoable"})
        await rig.agent.step(label(1))
        assert (await rig.say("no labels"))["unsafe_effects"] == ["e1"]
        assert "has no undo" in await rig.judge(409, drop=["e1"])


class TestApprove:
    async def test_a_staged_call_waits_for_the_user_and_blocks_nothing_else(self, rig):
        [waiting, _] = await rig.agent.step(("merge", {"id": 1}), comment(1))
        assert (waiting.get("isError"), "revise-proxy keep e1" in waiting.text) == (None, True)
        assert "held e1" in await rig.agent.conclude()
        assert rig.tracker.writes == [comment(1)]
        await rig.judge(keep=["e1"])
        await rig.commit()
        assert rig.tracker.writes[-1] == ("merge", {"id": 1})

    async def test_the_reviews_keep_is_no_approval(self, rig):
        await rig.agent.step(("merge", {"id": 1}))
        await rig.say("hmm")
        (await rig.model.review()).verdict(keep=["e1"])
        assert standing((await rig.receipt())["effects"]) == {"e1": "approval"}

    async def test_an_immediate_call_runs_when_it_is_issued_again_and_only_that_once(self, start):
        rig = await start(rules={"notify": {"effect": "immediate", "approve": True}})
        assert (await rig.agent.step(notify(1)))[0]["isError"]
        await rig.judge(keep=["e1"])
        assert (await rig.agent.step(notify(1)))[0].text == 'notify {"id": 1}'
        await rig.agent.step(notify(1))
        assert await rig.effects() == {"e1": "applied", "e2": "approval"}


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


async def test_deny_names_its_rule(rig):
    refusal = await rig.agent.call("delete_issue", id=1)
    assert (refusal.refused, "`delete_*`" in refusal.text, rig.tracker.calls) == (
        "denied",
        True,
        [],
    )


async def test_a_staged_call_that_lacks_an_argument_is_told_now_and_not_at_commit(rig):
    next(t for t in rig.tracker.tools if t["name"] == "comment")["inputSchema"]["required"] = [
        "id",
        "body",
    ]
    assert "lacks required arguments: body" in (await rig.agent.call("comment", id=1)).text


@pytest.mark.parametrize(
    "rule", ["comm*", "tracker.comment", "mcp__tracker__*", "file:./notes", "file:*.md"]
)
async def test_forbid_holds_until_it_is_lifted(start, rule):
    rig = await start(
        rules={"comment": {"effect": "staged", "reads": [], "writes": ["file:notes/{id}.md"]}}
    )
    await rig.agent.step(comment(1))
    [forbidden] = (await rig.revise(op="control", forbid=rule))["effects"]
    assert forbidden["forbidden_by"]
    await rig.restart()
    assert (await rig.agent.step(comment(2)))[0].refused == "forbidden"
    assert "forbidden e1" in await rig.agent.conclude()
    assert rig.tracker.writes == []
    await rig.revise(op="control", lift=rule)
    await rig.commit()
    assert rig.tracker.writes == [comment(1)]


async def test_forbid_covers_reads_and_lifting_an_unknown_rule_lists_the_real_ones(rig):
    await rig.revise(op="control", forbid="get_*")
    assert (await rig.agent.call("get_issue", id=1)).refused == "forbidden"
    assert "'get_*'" in await rig.revise(404, op="control", lift="get")


@pytest.mark.parametrize(("tool", "effects"), [("get_issue", {}), ("notify", {"e1": "in_doubt"})])
async def test_stop_cancels_running_calls(rig, tool, effects):
    hold = rig.tracker.hold(tool)
    calling = rig.background(rig.agent.call(tool, id=1))
    await hold.arrived()
    await rig.revise(op="cancel")
    assert "stopped this call" in (await calling).text
    await soon(rig.tracker.cancelled.get())
    await soon(rig.session.runtime.drain())
    assert await rig.effects() == effects


class TestAnEditToTheConfig:
    async def test_is_noticed_announced_and_leaves_the_server_running(self, start):
        rig = await start(servers={"s": scripted()})
        async with proxied(rig.file) as client:
            await client.call("count")
            rig.config["servers"]["s"]["tools"] = {"echo": "deny"}
            rig.save()
            await client.notification("notifications/tools/list_changed")
            assert (await client.call("echo")).refused == "denied"
            assert (await client.call("count")).text == "2"

    async def test_can_add_change_and_remove_servers(self, start):
        rig = await start(servers={"s": scripted()})
        await rig.agent.call("count")
        await rig.agent.call("die")
        rig.config["servers"] = {"s": scripted(env={"NEW": "1"})}
        await rig.reload()
        assert (await rig.agent.call("count")).own == "1"
        rig.config["servers"] = {"tracker": {"url": rig.tracker.url}}
        await rig.reload()
        assert (await rig.agent.call("unruled")).effect["id"] == "e2"
        assert "no longer has a server `s`" in (await rig.commit())["failure"]

    @pytest.mark.parametrize("content", ["servers: [", "", "reveiw: none", None])
    async def test_that_is_bad_keeps_the_old_policy_and_says_so(self, rig, content):
        rig.file.unlink() if content is None else rig.file.write_text(content)
        await rig.proxy.watcher.reload()
        assert "the old policy stays" in rig.proxy.registry.services.config_problem
        assert (await rig.agent.call("delete_issue")).refused == "denied"
        await rig.reload()
        assert rig.proxy.registry.services.config_problem is None

    async def test_that_needs_a_restart_says_so(self, rig):
        rig.config |= {"listen": "127.0.0.1:1", "commit": "manual"}
        await rig.reload()
        assert "`listen` needs a restart" in rig.proxy.registry.services.config_problem
        assert rig.proxy.registry.services.settings.config.commit == "manual"

    @pytest.mark.parametrize("rule", ["deny", {"effect": "staged", "approve": True}])
    async def test_that_is_stricter_reaches_what_is_already_staged(self, rig, rule):
        await rig.agent.step(comment(1))
        rig.config["servers"]["tracker"]["tools"]["comment"] = rule
        await rig.reload()
        assert "not sent" in (await rig.commit())["failure"]
        assert rig.tracker.writes == []


async def labelled_then_corrected_in_the_next_turn(start):
    rig = await start(review="none")
    await rig.agent.step(label(1))
    await rig.agent.conclude()
    rig.agent.hear("Next task.")
    await rig.agent.step(read(2))
    await rig.say("use British spelling")
    return rig


async def test_a_closed_turns_undoable_is_not_shown_as_held(start):
    rig = await labelled_then_corrected_in_the_next_turn(start)
    assert await rig.effects() == {"e1": "applied"}


async def test_a_closed_turns_undoable_does_not_swallow_a_new_call(start):
    rig = await labelled_then_corrected_in_the_next_turn(start)
    await rig.agent.step(label(1))  # someone has removed the label since
    assert rig.tracker.writes == [label(1), label(1)]


async def test_a_closed_turns_undoable_is_not_the_agents_to_undo(start):
    rig = await labelled_then_corrected_in_the_next_turn(start)
    await rig.agent.step(("revise_resolve", {"token": rig.session.token, "drop": ["e1"]}))
    assert rig.tracker.writes == [label(1)]


async def test_a_call_committed_between_turns_is_new_in_the_next(rig):
    merge = ("merge", {"id": 1})
    await rig.agent.step(merge)
    await rig.agent.conclude()
    await rig.judge(keep=["e1"])
    await rig.commit()
    rig.agent.hear("Once more.")
    assert (await rig.agent.step(merge))[0].effect["id"] == "e2"
