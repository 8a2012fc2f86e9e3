"""Undoing and restoring a whole turn, through the control API."""

import pytest

from revise_proxy.core.effects import Write
from tests.session.test_files import open_project  # noqa: F401
from tests.support.hooked import bash
from tests.support.rig import close, comment, label, notify, standing, unlabel


@pytest.fixture
async def project(open_project):  # noqa: F811
    return await open_project()


async def undo(rig, status=200, **body):
    return await rig.control("POST", "/undo", body, status)


async def restore(rig, status=200, **body):
    return await rig.control("POST", "/restore", body, status)


async def next_turn(project, words="And the rest."):
    await project.agent.conclude()
    await project.agent.type(words)
    project.agent.hear(words)


def reasons(report):
    return {each["id"]: each["why"] for each in report["left"]}


class TestUndo:
    async def test_takes_back_edits_shell_changes_and_calls_and_a_restore_returns_them(
        self, project
    ):
        rig, before = project.rig, project["a.py"]
        await project.edit("a.py")
        await project.run("sed -i s/new/newer/ a.py; echo x > c.py")
        await project.agent.step(label(1))
        await project.agent.conclude()
        report = await undo(rig)
        assert (report["turn"], report["complete"]) == (1, True)
        assert set(standing(report["effects"]).values()) == {"undone"}
        assert (project["a.py"], (project.root / "c.py").exists()) == (before, False)

        assert (await restore(rig, turn=1))["complete"]
        assert (project["a.py"], project["c.py"]) == (before.replace("old", "newer"), "x\n")
        assert rig.tracker.writes == [label(1), unlabel(1), label(1)]

    async def test_goes_back_a_turn_each_time_and_passes_over_one_that_changed_nothing(
        self, project
    ):
        await project.edit("a.py")
        await next_turn(project, "Now b.")
        await project.edit("b.py")
        await next_turn(project)
        await project.run("python3 -c pass")
        await project.agent.conclude()
        first, second = await undo(project.rig), await undo(project.rig)
        assert (first["turn"], first["title"], second["turn"]) == (2, "Now b.", 1)
        assert "nothing to undo" in await undo(project.rig, 409)
        assert (await restore(project.rig))["turn"] == 1

    async def test_of_an_earlier_turn_spares_the_later_ones(self, project):
        await project.edit("a.py")
        await next_turn(project)
        await project.edit("a.py", "19", "last")
        await project.agent.conclude()
        await undo(project.rig, turn=1)
        assert project["a.py"].split()[::20] == ["old", "last"]
        assert "the last is turn 2" in await undo(project.rig, 404, turn=3)

    async def test_does_not_pass_over_a_turn_that_it_cannot_undo(self, project):
        await project.edit("a.py")
        await next_turn(project)
        await project.agent.step(notify(1))
        await project.agent.conclude()
        report = await undo(project.rig)
        assert (report["turn"], report["effects"], report["complete"]) == (2, [], False)
        assert "no undo" in reasons(report)["e2"]
        assert project["a.py"].startswith("new")

    @pytest.mark.parametrize("edit", ["true", "touch c.py"])
    async def test_says_how_git_takes_back_a_commit(self, project, edit):
        await project.run("git init -q")
        await next_turn(project)
        await project.run(
            f"{edit}; git -c user.name=a -c user.email=a@b commit -qm x --allow-empty"
        )
        report = await undo(project.rig)
        assert "git reset --soft HEAD~1" in reasons(report)["e2"]
        assert (report["complete"], (project.root / "c.py").exists()) == (False, False)

    async def test_leaves_a_step_that_may_have_been_declined(self, project):
        [call] = await project.agent.choose(bash("make"))
        await project.agent.begin(call)
        assert "running" in reasons(await undo(project.rig))["e1"]
        project["a.py"] = "my own work"
        project.agent.carry(call, "declined")
        await project.agent.conclude()
        assert "may be your own" in reasons(await undo(project.rig))["e1"]
        assert project["a.py"] == "my own work"

    async def test_names_the_later_calls_that_fall_with_the_turn(self, start):
        rule = {"effect": "staged", "reads": ["issues/{id}/labels"], "writes": []}
        rig = await start(rules={"close": rule})
        await rig.agent.step(label(1))
        await rig.agent.conclude()
        rig.agent.hear("Close it.")
        await rig.agent.step(close(1))
        assert standing((await undo(rig, turn=1, dry_run=True))["effects"]) == {
            "e2": "staged",
            "e1": "applied",
        }
        assert standing((await undo(rig, turn=1))["effects"]) == {"e2": "dropped", "e1": "undone"}

    async def test_is_told_to_the_model_and_the_next_turn_may_make_the_same_call(self, project):
        await project.edit("a.py")
        await project.agent.conclude()
        await undo(project.rig)
        await project.agent.type("Do it after all.")
        project.agent.hear("Do it after all.")
        assert await project.edit("a.py") is None
        assert "undone by the user" in str(project.rig.model.exchanges[-1].prompt)


class TestConflict:
    @pytest.fixture
    async def conflict(self, project):
        await project.run("sed -i s/old/new/ a.py b.py")
        await project.agent.conclude()
        project["b.py"] = project["b.py"].replace("new", "mine")
        return project

    async def test_a_preview_takes_the_steps_in_order_and_changes_nothing(self, project):
        await project.write("c.py", "one\n")
        await project.edit("c.py", "one", "two")
        await project.run("rm a.py")
        files = (await undo(project.rig, dry_run=True))["files"]
        assert [(file["path"], file["action"]) for each in files.values() for file in each] == [
            ("a.py", "recreate"),
            ("c.py", "revert"),
            ("c.py", "delete"),
        ]
        assert (project["c.py"], set((await project.rig.effects()).values())) == (
            "two\n",
            {"applied"},
        )

    async def test_only_a_forced_drop_overwrites_and_a_restore_returns_that_too(self, conflict):
        rig = conflict.rig
        assert (await undo(rig, dry_run=True, force=True))["complete"]
        assert standing((await rig.judge(drop=["e1"]))["effects"]) == {"e1": "undo_failed"}
        assert standing((await rig.judge(drop=["e1"], force=True))["effects"]) == {"e1": "undone"}
        await rig.judge(restore=["e1"])
        await rig.judge(drop=["e1"])
        assert (conflict["a.py"][:3], conflict["b.py"][:4]) == ("old", "mine")

    async def test_to_keep_a_partly_undone_step_leaves_its_files_as_they_are(self, conflict):
        rig = conflict.rig
        await undo(rig)
        await rig.judge(keep=["e1"])
        assert await rig.effects() == {"e1": "undone", "e2": "applied"}
        assert (conflict["a.py"][:3], conflict["b.py"][:4]) == ("old", "mine")
        assert (await rig.view())["waiting"] == 0
        await rig.judge(restore=["e1"])
        assert (conflict["a.py"][:3], conflict["b.py"][:4]) == ("new", "mine")


class TestRestore:
    async def test_that_met_a_conflict_can_be_tried_again(self, project):
        await project.edit("a.py")
        await undo(project.rig)
        before, project["a.py"] = project["a.py"], "mine\n"
        assert not (await restore(project.rig))["complete"]
        assert project["a.py"] == "mine\n"
        project["a.py"] = before
        assert (await restore(project.rig))["complete"]
        assert project["a.py"].startswith("new")

    async def test_brings_back_only_what_the_undo_took_even_after_a_restart(self, rig):
        await rig.agent.step(comment(1), comment(2))
        await rig.judge(drop=["e2"])
        await undo(rig)
        await rig.restart()
        await restore(rig, turn=1)
        assert "nothing to restore" in await restore(rig, 409, turn=1)
        assert await rig.effects() == {"e1": "staged", "e2": "dropped"}

    async def test_approves_nothing(self, start):
        rig = await start(rules={"close": {"effect": "staged", "approve": True}})
        await rig.agent.step(close(1))
        await undo(rig)
        await restore(rig, turn=1)
        assert await rig.effects() == {"e1": "approval"}

    async def test_goes_on_past_a_call_that_is_forbidden(self, rig):
        await rig.agent.step(label(1), comment(2))
        await undo(rig)
        await rig.revise(op="control", forbid="comment")
        assert "forbidden" in reasons(await restore(rig, turn=1))["e2"]
        assert await rig.effects() == {"e1": "applied", "e2": "dropped"}


async def test_a_verdict_on_a_state_that_has_since_changed_is_refused_whole(rig):
    await rig.agent.step(comment(1), comment(2))
    await rig.judge(drop=["e1"])
    seen = {"e1": "staged", "e2": "staged"}
    assert "is now dropped" in await rig.judge(409, restore=["e1"], drop=["e2"], seen=seen)
    assert "is now dropped" in await undo(rig, 409, seen=seen)
    assert await rig.effects() == {"e1": "dropped", "e2": "staged"}
    await rig.judge(restore=["e1"], seen={"e1": "dropped"})


@pytest.mark.parametrize(("verdict", "state"), [("keep", "staged"), ("drop", "dropped")])
async def test_all_stands_for_what_is_held_and_nothing_else(start, verdict, state):
    rig = await start(review="none")
    await rig.agent.step(comment(1), comment(2), comment(3))
    await rig.say("wait")
    await rig.judge(keep=["e3"])
    assert (await rig.view())["waiting"] == 2
    assert standing((await rig.judge(all=verdict))["effects"]) == {"e1": state, "e2": state}
    assert (await rig.judge(all=verdict))["effects"] == []


async def test_a_view_does_not_compare_each_held_call_with_every_other(start, monkeypatch):
    rig, compared, edge_to = await start(review="none"), [], Write.edge_to
    await rig.agent.step(*(comment(1, str(number)) for number in range(50)))
    await rig.say("wait")
    monkeypatch.setattr(Write, "edge_to", lambda *pair: compared.append(1) or edge_to(*pair))
    assert (await rig.view())["effects"][-1]["waits_for"] == [f"e{n}" for n in range(1, 11)]
    await undo(rig, dry_run=True)
    assert len(compared) <= 2 * 50 * 10  # each pair once is 1,225


async def test_an_earlier_turn_has_its_own_view_and_diff(project):
    rig = project.rig
    await project.edit("a.py")
    await project.agent.conclude()
    await rig.revise(op="control", forbid="close")
    await project.agent.type("Now b.")
    project.agent.hear("Now b.")
    await project.edit("b.py")
    view = await rig.control("GET", "?turn=1")
    assert [each["id"] for each in view["effects"] + view["revisions"]] == ["e1", "@1"]
    assert [turn["title"] for turn in view["turns"]] == [view["title"], "Now b."]
    [step] = (await rig.control("GET", "/diff?turn=1"))["effects"]
    assert "--- a/a.py" in step["diff"]
