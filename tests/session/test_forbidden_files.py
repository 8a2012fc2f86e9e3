"""A forbidden file stays as it is. The commands are real, and the agent is scripted."""

from functools import partial

import pytest

from tests.support.guarded import MINE, Guarded
from tests.support.hooked import bash, made

SCRIPT = """python3 -c "open('src/b.py', 'w').write('new'); open('src/a.py', 'w').write('new')" """


@pytest.fixture
def guard(start, tmp_path):
    return partial(Guarded.set_up, start, tmp_path)


@pytest.fixture
async def project(guard):
    return await guard("src/b.py")


async def test_a_tool_cannot_reach_it_by_a_link_or_another_folder(project):
    for path, cwd in [("link.py", ""), ("lib/b.py", ""), ("b.py", "src"), ("../src/b.py", "docs")]:
        assert not await project.use(("write", {"filePath": path}), cwd=cwd), path
        assert "the user has forbidden 'src/b.py'" in project.refusal
    assert not await project.use(("bash", {"command": "rm b.py", "workdir": "src"}))
    assert await project.use(("write", {"filePath": "lib/a.py"}))
    assert await project.use(("read", {"filePath": "src/b.py"}))


async def test_nor_can_an_mcp_server(guard):
    project = await guard(
        "src/b.py", rules={"comment": {"effect": "staged", "writes": ["file:{body}"]}}
    )
    assert (await project.agent.call("comment", id=1, body="lib")).refused == "forbidden"
    assert not (await project.agent.call("comment", id=1, body="docs")).refused


async def test_the_rule_holds_in_another_worktree(project):
    project.tree.run("git worktree add -q ../other")
    assert not await project.run("echo new > src/b.py", cwd="../other")
    assert not await project.run("rm -r ../other/src")
    assert await project.run("sh write.sh src/b.py", cwd="../other")
    assert "(worktree other) (src/b.py changed while it ran" in project.to_user
    assert await project.run(SCRIPT.replace("new", "newer"), cwd="../other")
    assert (project["../other/src/a.py"], project["../other/src/b.py"]) == ("newer", "new\n")


async def test_git_may_discard_changes_once_the_file_has_none(project):
    assert not await project.run("git stash")
    project.tree.run("git commit -qam mine; echo new > src/a.py")
    assert await project.run("git stash")
    assert not await project.run("git reset --hard HEAD~1")


async def test_a_claimed_change_is_put_back_alone_and_can_be_restored(project):
    assert await project.run(SCRIPT)
    assert (project["src/a.py"], project["src/b.py"]) == ("new", MINE)
    assert await project.rig.effects() == {"e1": "applied", "e2": "undone"}
    assert "A forbidden file changed, and was put back" in project.to_user
    assert "`revise: restore e2`" in project.to_user
    assert "undone; its changes to those files are gone; it changed src/b.py" in project.to_model

    await project.rig.restart()
    await project.rig.judge(restore=["e2"])
    assert project["src/b.py"] == "new"


async def test_it_is_put_back_though_the_command_was_approved_and_made_a_commit(guard):
    project = await guard("src/b.py", commands={"git commit": {"approve": True}})
    line = f"{SCRIPT} && git commit -qam all"
    assert not await project.run(line)
    await project.rig.judge(keep=["e1"])
    assert await project.run(line)
    assert project["src/b.py"] == MINE
    assert "git" in project.to_user.partition("against the rule")[2]


async def test_the_users_own_save_is_reported_and_never_put_back(project):
    assert await project.run("touch done", meanwhile="echo saved > src/b.py")
    assert project["src/b.py"] == "saved\n"
    assert "A forbidden file changed, and was not put back" in project.to_user
    assert "`revise: drop e1 --path src/b.py`" in project.to_user
    assert "do not revert it" in project.to_model
    assert "was not put back" in (await project.agent.hook("Stop"))["systemMessage"]

    await project.rig.judge(drop=["e1"], paths=["src/b.py"])
    assert (project["src/b.py"], project["done"]) == (MINE, "")


async def test_nor_is_a_save_while_git_cleans_other_files(project):
    assert await project.run("git clean -fd", meanwhile="echo saved > src/b.py")
    assert project["src/b.py"] == "saved\n"


async def test_nor_is_a_save_beside_a_command_that_is_after_other_files(guard):
    project = await guard("docs/notes.md")
    for line in [
        "ruff format && pytest",
        "black .",
        "find . -iname '*.orig' -delete",
        "find . -type d -empty -delete",
        "find . -path '*/cache/*' -delete",
        "find . -path ./web -prune -o -name '*.pyc' -exec rm {} +",
        "find . -name '*.py' -not -path './venv/*' | xargs sed -i s/a/b/",
    ]:
        project.tree.run("echo old > docs/notes.md")
        assert await project.use(bash(line), "echo saved > docs/notes.md")
        assert project["docs/notes.md"] == "saved\n", line


async def test_what_a_formatter_or_find_is_after_is_still_put_back(project):
    for line in [
        "ruff format",
        "prettier --write src",
        "find . -iname 'B.PY' -delete",
        "find . -name docs -prune -o -type f -exec sed -i s/a/b/ {} +",
        "find . ! -name a.py -delete",
    ]:
        assert await project.use(bash(line), "echo new > src/b.py")
        assert project["src/b.py"] == MINE, line


async def test_a_command_that_only_checks_it_runs(project):
    for line in [
        "isort --check-only src/b.py",
        "black --stdin-filename src/b.py - < src/b.py",
        "git stash show -p -- src/b.py",
    ]:
        assert await project.use(bash(line)), line


async def test_a_file_may_be_named_as_the_agents_box_completes_it(guard):
    project = await guard()
    await project.agent.type("revise: forbid @src/b.py")
    assert not await project.run("rm src/b.py")


async def test_a_save_between_steps_or_beside_an_edit_is_no_breach(project):
    project.tree.run("echo saved > src/b.py")
    assert await project.run("touch done")
    assert project.to_user is None
    assert await project.use(("write", {"filePath": "src/a.py"}), "echo again > src/b.py")
    assert (project.to_user, project["src/b.py"]) == (None, "again\n")


async def test_a_rule_that_is_newer_than_the_call_puts_nothing_back(guard):
    project = await guard()
    call = made("one", bash("echo new > src/b.py"))
    assert await project.agent.begin(call) is None
    project.tree.run("echo new > src/b.py")
    await project.rig.revise(op="control", forbid="src/b.py")
    answer = await project.agent.hook("PostToolUse", tool_use_id="one")
    assert ("was not put back" in answer["systemMessage"], project["src/b.py"]) == (True, "new\n")


@pytest.mark.parametrize("config", [{}, {"workspace": "none"}])
async def test_a_file_that_no_snapshot_has_is_still_reported(guard, tmp_path, config):
    file = tmp_path / "tree" / "build" / "out.txt"
    project = await guard(f"file:{file.parent}", **config)
    assert await project.run(f"mkdir build; sh write.sh {file}")
    assert "out.txt changed while it ran" in project.to_user
    assert "revise: drop" not in project.to_user


async def test_bytecode_and_files_elsewhere_are_no_breach(guard, tmp_path):
    project = await guard("file:src", "*.lock")
    for line in [
        "mkdir src/__pycache__ && sh write.sh src/__pycache__/b.pyc",
        "find . -name '*.pyc' -delete",
        "rm -rf src/__pycache__",
        f"touch {tmp_path}/elsewhere.lock",
    ]:
        assert await project.run(line), line
        assert project.to_user is None
    assert not await project.run("touch docs/new.lock")


@pytest.mark.parametrize("hooks", [True, False])
async def test_with_a_model_route_the_next_prompt_and_its_reply_tell_of_it(project, hooks):
    agent = project.agent if hooks else project.rig.agent
    if not hooks:
        agent.session = "unhooked"
    [call] = await agent.choose(bash(SCRIPT))
    if hooks:
        assert await agent.begin(call) is None
    project.tree.run(SCRIPT)
    if hooks:
        assert await agent.hook("PostToolUse", tool_use_id=call["id"]) == {}
    agent.messages.append({"role": "tool", "tool_call_id": call["id"], "content": ""})

    reply = await agent.conclude()
    assert project["src/b.py"] == MINE
    assert reply.count("A forbidden file changed, and was put back") == 1
    assert "src/b.py, which the user has forbidden" in project.rig.model.exchanges[-1].prompt
