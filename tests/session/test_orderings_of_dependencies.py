"""What a call sends ahead of itself, what counts as the same call, and what is undone twice."""

import pytest

from tests.support.hooked import HookedAgent
from tests.support.rig import comment, label, notify, read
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


async def test_a_cached_read_dies_when_a_write_starts_and_not_when_it_ends(start):
    rig = await start(rules={"get_issue": RULES["get_issue"] | {"cache": "1h"}})
    await rig.agent.step(read(1), read(1))
    hold = rig.tracker.hold("add_label")
    rig.background(rig.agent.call("add_label", id=1, label="bug"))
    await hold.arrived()
    await rig.agent.call("get_issue", id=1)
    assert rig.tracker.calls == [read(1), label(1), read(1)]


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
    assert "e1" in await write("old\n")  # it is told once that it builds on a held edit
    assert await write("old\n") is None
    await rig.judge(drop=["e1"])
    assert (file.read_text(), (await rig.effects())["e1"]) == ("old\n", "undone")


@pytest.mark.parametrize("config", [{"commit": "manual"}, {"rules": NEEDS_APPROVAL}])
async def test_an_undoable_call_commits_no_parent_that_only_the_user_may_send(start, config):
    rig = await start(**config | {"rules": READS_COMMENTS | config.get("rules", {})})
    [_, result] = await rig.agent.step(comment(1), label(1))
    assert (result.refused, "e1" in result.text, rig.tracker.writes) == ("dependency", True, [])
