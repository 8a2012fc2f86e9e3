"""File changes in a session: the steps are real, and the agent and its model are scripted."""

import subprocess
import threading
from unittest.mock import create_autospec

import anyio
import pytest

from revise_proxy.receipts import lines
from revise_proxy.receipts.wording import rows
from revise_proxy.workspace import undoing, workspace
from tests.support import cli
from tests.support.hooked import HookedAgent, bash
from tests.support.rig import comment
from tests.support.web import soon

READS_A = {"comment": {"effect": "staged", "reads": ["file:a.py"], "writes": []}}


class Project:
    def __init__(self, rig, agent):
        self.rig, self.agent, self.root = rig, agent, rig.file.parent / "project"

    def __getitem__(self, name):
        return (self.root / name).read_text()

    def __setitem__(self, name, text):
        (self.root / name).write_text(text)

    async def edit(self, name, old="old", new="new"):
        tool = "edit", {"filePath": name, "oldString": old, "newString": new}
        return await self.agent.use(
            tool, lambda: self.__setitem__(name, self[name].replace(old, new, 1))
        )

    async def write(self, name, text):
        tool = "write", {"filePath": name, "content": text}
        return await self.agent.use(tool, lambda: self.__setitem__(name, text))

    async def read(self, name):
        return await self.agent.use(("read", {"filePath": name}))

    async def run(self, line):
        return await self.agent.use(
            bash(line), lambda: subprocess.run(line, shell=True, cwd=self.root, check=True)
        )

    async def shown(self):
        return {row.subject.split()[0]: row for row in rows(await self.rig.receipt())}

    async def next_prompt(self):
        await self.agent.conclude()
        return self.rig.model.exchanges[-1].prompt


@pytest.fixture
def open_project(start, tmp_path):
    (tmp_path / "project").mkdir()
    for name in ("a.py", "b.py"):
        (tmp_path / "project" / name).write_text("old\n" + "".join(f"{n}\n" for n in range(20)))

    async def open_project(hooks=True, **config):
        rig = await start(**{"workspace": "project"} | config)
        return Project(rig, await HookedAgent.prompted(rig) if hooks else rig.agent)

    return open_project


@pytest.fixture
async def project(open_project):
    return await open_project()


async def test_one_edit_goes_back_the_later_one_stays_and_the_test_is_out_of_date(project):
    rig = project.rig
    await project.edit("b.py")
    await project.run("echo passed > /dev/null; test -f b.py && python3 -c pass")
    await project.edit("a.py")
    await rig.say("leave b.py alone")
    review = await rig.model.review()
    assert "[files: b.py (changed)]" in review.prompt
    assert "- e2" not in review.prompt  # it changed nothing, so there is nothing to judge
    review.verdict(keep=["e3"], drop=["e1"])

    shown = await project.shown()
    assert (project["a.py"][:3], project["b.py"][:3]) == ("new", "old")
    assert shown["e1"][:2] == ("undone", "e1 edit b.py +1 -1")
    assert "out of date, as e1 was undone" in shown["e2"].remark
    assert "its result is out of date" in await project.next_prompt()


async def test_the_model_is_asked_only_after_the_undo_and_a_later_verdict_is_a_new_note(project):
    rig = project.rig
    await project.edit("b.py")
    await project.edit("a.py")
    answer, _ = await project.agent.ask()
    await rig.say("leave b.py alone")
    (await rig.model.review()).verdict(keep=["e2"], drop=["e1"])
    corrected = await rig.model.request()
    assert project["b.py"].startswith("old")
    assert "b.py (changed)]: undone" in corrected.prompt
    corrected.text("Right.").finish()
    await answer.end()

    await rig.judge(drop=["e2"])  # its turn has closed
    assert project["a.py"].startswith("old")
    await project.agent.type("And now?")
    project.agent.hear("And now?")
    await project.agent.conclude()
    later = rig.model.exchanges[-1].messages
    assert later[: len(corrected.messages)] == corrected.messages
    assert "a.py (changed)]: undone by the user" in later[-1]["content"]


async def test_a_later_edit_to_the_same_file_is_kept(project):
    await project.edit("a.py")
    await project.edit("a.py", "19", "last")
    await project.rig.judge(drop=["e1"])
    assert (project["a.py"][:3], project["a.py"][-5:]) == ("old", "last\n")
    await project.rig.judge(drop=["e2"])
    await project.rig.judge(restore=["e2"])
    await project.rig.judge(restore=["e1"])
    assert (project["a.py"][:3], project["a.py"][-5:]) == ("new", "last\n")


async def test_a_conflict_is_undo_failed_and_can_be_tried_again(project):
    await project.edit("a.py")
    edited, project["a.py"] = project["a.py"], "mine\n"
    [effect] = (await project.rig.judge(drop=["e1"]))["effects"]
    assert (effect["state"], "a.py" in effect["reason"], project["a.py"]) == (
        "undo_failed",
        True,
        "mine\n",
    )
    project["a.py"] = edited
    await project.rig.judge(drop=["e1"])
    assert project["a.py"].startswith("old")


@pytest.mark.parametrize("reads_again", [False, True])
async def test_an_undone_file_is_not_written_whole_from_memory(project, reads_again):
    await project.edit("b.py")
    await project.rig.judge(drop=["e1"])
    if reads_again:
        await project.read("b.py")
    else:
        assert "Read it again" in await project.write("b.py", "new\n")
    assert await project.write("b.py", "new\n") is None


async def test_a_models_drop_of_what_a_command_does_not_name_is_listed_for_the_user(project):
    rig = project.rig
    (project.root / "node_modules").mkdir()
    await project.edit("a.py")
    project["../fix.sh"] = "sed -i s/old/new/ b.py"
    await project.run("sh ../fix.sh")
    await rig.say("leave them alone")
    (await rig.model.review()).verdict(drop=["e1", "e2"])
    row = (await project.shown())["e2"]
    assert (row.verb, row.subject) == (
        "not undone",
        "e2 bash: sh ../fix.sh -> b.py +1 -1",
    )
    assert (project["a.py"][:3], project["b.py"][:3]) == ("old", "new")

    await rig.judge(drop=["e2"])
    assert project["b.py"].startswith("old")
    remark = (await project.shown())["e2"].remark
    assert "files restored; other effects stand; not covered: node_modules/" in remark


async def test_review_drop_undoes_a_shell_too_but_not_one_that_moved_head(open_project):
    project = await open_project(review="drop")
    await project.run("git init -q && touch first")
    await project.run("touch second")
    await project.rig.say("no")
    shown = await project.shown()
    assert (shown["e1"].verb, shown["e2"].verb) == ("done", "undone")
    assert "it changed HEAD" in shown["e1"].remark
    await project.rig.judge(drop=["e1"])
    assert not (project.root / "first").exists()


async def test_some_of_a_steps_paths_can_go_and_come_back(project):
    rig = project.rig
    await project.run("sed -i s/old/new/ a.py b.py")
    dropped = await cli.run("drop", "e1", "--path", "b.py", "--config", rig.file)
    assert "undone     e2 bash" in dropped.out
    assert (project["a.py"][:3], project["b.py"][:3]) == ("new", "old")
    assert "did not change b.py" in await rig.judge(400, drop=["e1"], paths=["b.py"])

    await rig.restart()
    shown = await cli.run("diff", "--config", rig.file)
    assert "--- a/a.py\n+++ b/a.py\n@@ -1,4 +1,4 @@\n-old\n+new\n" in shown.out
    await rig.judge(restore=["e2"])
    assert project["b.py"].startswith("new")


async def test_without_hooks_a_step_runs_from_its_release_to_the_next_request(open_project):
    project = await open_project(hooks=False)
    rig, write = project.rig, ("write_file", {"file_path": "c.py", "content": "c"})
    calls = await rig.agent.choose(write, bash("rm a.py"))
    await rig.say("no c.py")
    project["c.py"] = "c"
    (project.root / "a.py").unlink()
    rig.agent.messages += [{"role": "tool", "tool_call_id": c["id"], "content": ""} for c in calls]
    rig.agent.send()
    (await rig.model.review()).verdict(keep=["e2"], drop=["e1"])
    await rig.model.request()
    assert [file.name for file in project.root.iterdir()] == ["b.py"]
    assert (await project.shown())["e2"].subject.endswith("a.py deleted")


async def begin_an_mcp_write(open_project):
    """Returns once a call that writes a.py has reached its server."""
    rule = {"effect": "undoable", "reads": [], "writes": ["file:{path}"]}
    project = await open_project(hooks=False, rules={"unruled": rule})
    rig, hold = project.rig, project.rig.tracker.hold("unruled")
    writing = rig.background(rig.agent.step(("unruled", {"path": "a.py"})))
    await hold.arrived()
    return project, hold, writing


async def test_an_mcp_file_tool_is_undone_through_the_workspace(open_project):
    project, hold, writing = await begin_an_mcp_write(open_project)
    rig = project.rig
    project["a.py"] = "new"
    hold.succeed()
    await writing
    await rig.judge(drop=["e1"])
    assert project["a.py"].startswith("old")
    await rig.judge(restore=["e1"])
    assert (project["a.py"], len(rig.tracker.writes)) == ("new", 1)


async def test_an_outside_edit_cuts_nothing_but_is_noted_and_holds_what_read_it(open_project):
    project = await open_project(rules=READS_A)
    rig, agent = project.rig, project.agent
    await project.read("a.py")
    await project.read("b.py")
    await agent.step(comment(1))
    answer, request = await agent.ask()
    project["a.py"], project["b.py"] = "mine\n", project["b.py"]  # and a save that changes nothing
    request.text("Done.").finish()

    assert "Waiting for you: held e1" in (await answer.end())["content"]
    view = await rig.view()
    assert (rig.model.aborts, rig.tracker.writes, view["version"]) == ([], [], 0)
    assert [a["state"] for a in view["attempts"] if a["kind"] == "read"] == ["outdated", "accepted"]
    assert "Read it again" in await project.write("a.py", "whole")
    assert "what you read is out of date: a.py." in rig.model.exchanges[-1].prompt


async def test_neither_the_agents_own_steps_nor_our_undo_is_an_outside_edit(project):
    await project.read("a.py")
    await project.run("echo more >> a.py")
    await project.edit("a.py")
    await project.rig.judge(drop=["e2"])
    await project.rig.judge(restore=["e2"])
    assert "Edited outside" not in await project.next_prompt()


async def test_an_edit_with_no_verdict_blocks_nothing_and_is_shown_once(open_project):
    project = await open_project(review="none")
    await project.edit("b.py")
    await project.rig.say("think again")
    assert (await project.shown())["e1"].verb == "held"
    assert await project.run("touch built") is None
    assert "Waiting for you" not in await project.agent.conclude()
    assert project.rig.model.exchanges[-1].prompt.count("nobody has checked it") == 1

    await project.agent.type("Next task.")
    await project.rig.say("another correction")
    assert (await project.rig.receipt("@2"))["effects"] == []
    assert project["b.py"].startswith("new")
    await project.rig.judge(drop=["e1"])  # the user still can
    assert project["b.py"].startswith("old")


@pytest.mark.parametrize("path", ["../outside", "link/file"])
async def test_a_write_outside_the_tree_is_reported_as_having_happened(project, path):
    (project.root / "link").symlink_to(project.root.parent)
    await project.write(path, "x")
    await project.rig.say("no")
    row = (await project.shown())["e1"]
    assert (row.verb, "outside the workspace" in row.remark) == ("done", True)


async def test_in_a_home_folder_the_proxy_runs_on_without_a_workspace(
    open_project, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path / "project"))
    project = await open_project()
    assert await project.edit("a.py") is None
    assert "has no undo" in await project.rig.judge(409, drop=["e1"])
    status = await cli.run("status", "--config", project.rig.file)
    assert "files are not versioned" in status.out


async def test_only_a_write_waits_for_the_first_snapshot_and_a_read_takes_none(
    project, monkeypatch
):
    may_go_on, real, scans = threading.Event(), workspace.Manifest.scan, []

    def slow(manifest, **options):
        scans.append(may_go_on.wait())
        return real(manifest, **options)

    monkeypatch.setattr(workspace.Manifest, "scan", slow)
    try:
        assert await project.read("a.py") is await project.run("ls") is None
        editing = project.rig.background(project.edit("a.py"))
        await project.rig.until(
            lambda: len(project.rig.session.transcript.replies) == 3 or editing.done()
        )
    finally:
        may_go_on.set()
    await editing
    await project.read("a.py")
    await project.run("ls")
    assert (len(scans), (await project.rig.view())["effects"][0]["changes"]["count"]) == (1, 1)


async def test_a_crash_in_an_undo_is_finished_at_the_next_start(project, monkeypatch):
    rig, real, reached = project.rig, undoing.apply, threading.Event()
    await project.run("sed -i s/old/new/ a.py b.py")

    def never_ending(step, writes, *more):
        real(step, writes[:1], *more)
        reached.set()
        raise OSError("stands in for the end of the process")

    async def never_journalled(settled):
        rig.session.ledger.apply(settled)

    with monkeypatch.context() as patch:
        patch.setattr(undoing, "apply", never_ending)
        patch.setattr(rig.session.runtime, "settle", never_journalled)
        rig.background(rig.judge(drop=["e1"]))
        await soon(anyio.to_thread.run_sync(reached.wait))
        await rig.stop()
    assert (project["a.py"][:3], project["b.py"][:3]) == ("old", "new")
    await rig.start()
    assert (await rig.effects(), project["b.py"][:3]) == ({"e1": "undone"}, "old")


async def test_a_declined_shell_call_does_not_take_the_users_later_edits_with_it(open_project):
    project = await open_project(review="drop")
    [call] = await project.agent.choose(bash("make deploy"))
    await project.agent.begin(call)
    project["a.py"] = "mine\n"
    await project.agent.type("not that")
    project.agent.carry(call, "declined")
    project.agent.hear("not that")
    await project.agent.conclude()
    assert project["a.py"] == "mine\n"
    assert "may be your own edits" in (await project.shown())["e1"].remark


async def test_an_mcp_write_that_fails_after_changing_a_file_can_be_undone(open_project):
    project, hold, writing = await begin_an_mcp_write(open_project)
    project["a.py"] = ""
    hold.fail("disk full")
    assert (await writing)[0]["isError"]
    await project.rig.judge(drop=["e1"])
    assert project["a.py"].startswith("old")


async def test_a_part_is_made_only_for_a_valid_verdict_and_is_undone_in_its_wholes_place(project):
    rig = project.rig
    await project.run("sed -i s/old/new/ a.py b.py")
    await project.edit("b.py", "new", "newer")
    await rig.judge(409, restore=["e1"], paths=["b.py"])
    assert len(await rig.effects()) == 2
    await rig.judge(keep=["e1"], paths=["b.py"])
    await rig.judge(drop=["e1", "e2", "e3"])
    assert project["a.py"][:4] == project["b.py"][:4] == "old\n"


async def test_an_edit_while_the_proxy_is_down_holds_what_read_the_file(open_project):
    project = await open_project(rules=READS_A)
    await project.agent.step(comment(1))
    await project.rig.stop()
    project["a.py"] = "mine\n"
    await project.rig.start()
    assert await project.rig.effects() == {"e1": "held"}


async def test_a_tree_that_outgrows_the_store_is_not_read_again_for_each_write(
    open_project, monkeypatch
):
    project = await open_project(snapshots={"max_size": "1KiB"})
    await project.run("seq 2000 > large")
    assert "max_size" in project.rig.proxy.registry.services.versions.problem

    scan = create_autospec(workspace.Manifest.scan, side_effect=workspace.Manifest.scan)
    monkeypatch.setattr(workspace.Manifest, "scan", scan)
    assert await project.run("touch small") is None
    assert not scan.called


async def test_a_stop_leaves_no_edit_waiting_for_the_user(open_project):
    project = await open_project()
    await project.edit("b.py")
    await project.rig.revise(op="cancel")
    assert lines.loose_ends(project.rig.session) is None
