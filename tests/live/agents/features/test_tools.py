"""Twins of the ways in which an agent runs, confines and asks about its tools."""

import base64
import json
import os

import anyio

from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.agents.test_commands import turn_the_sandbox_on
from tests.live.agents.twins import end_turn, headless_turn, is_idle, only_in, play_twice
from tests.live.parts import git, new_repository
from tests.support import cli

# A red square of 8 by 8 pixels.
PNG = (
    "iVBORw0KGgoAAAANSUhEUgAAAAgAAAAICAIAAABLbSncAAAAEklEQVR4nGP4"
    "z8CAFWEXHbQSACj/P8Fu7N9hAAAAAElFTkSuQmCC"
)


def change_settings(agent, **by_agent):
    name = next(iter(agent.files))
    agent.save(name, agent.files[name] | by_agent[agent.name])


def last_prompt(twins):
    return json.dumps(twins.proxied.prompts[-1])


async def choose(desk, key, question):
    """An agent ignores the keys of a dialog's first moments, lest they were meant for its box."""

    async def has_gone():
        await desk.window.press(key)
        with anyio.move_on_after(2) as waiting:
            await desk.window.no_longer_shows(question)
        return not waiting.cancelled_caught

    await desk.window.shows(question)
    await desk.until(has_gone)


async def test_parallel_calls(kind, tmp_path):
    """Claude Code runs writes one by one. In the others, each call waits for the other to start."""

    async def scenario(desk):
        if kind is Claude:
            lines = ["echo 1 > one", "cp one two"]
        else:
            os.mkfifo(desk.agent.project.with_name("pipe"))
            lines = ["echo 1 > one; cp one ../pipe", "read n < ../pipe; echo $n > two"]
        return await headless_turn(desk, "Do both.", calls=[*map(desk.agent.shell, lines)])

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert twins.proxied.files == {"one": "1\n", "two": "1\n"}


async def test_an_image(kind, tmp_path):
    async def scenario(desk):
        agent = desk.agent
        (image := agent.project / "square.png").write_bytes(base64.b64decode(PNG))
        for name, content in agent.files.items():  # A model must be declared to take images.
            if kind is OpenCode:
                seeing = {"modalities": {"input": ["text", "image"], "output": ["text"]}}
                content["provider"]["mock"]["models"]["mock-model"] |= seeing
            elif name.endswith("models.json"):
                content["providers"]["mock"]["models"][0]["input"] = ["text", "image"]
            agent.save(name, content)
        look = ("view_image", {"path": str(image)}) if kind is Codex else agent.read(image.name)
        return await headless_turn(desk, "Look at it.", calls=[look])

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert PNG[:20] in last_prompt(twins)


@only_in(Claude, Codex)
async def test_the_sandbox(kind, tmp_path):
    async def scenario(desk):
        turn_the_sandbox_on(desk.agent)
        if kind is Codex:
            strict = {"exclude_slash_tmp": True, "exclude_tmpdir_env_var": True}
            change_settings(desk.agent, codex={"sandbox_workspace_write": strict})
        outside = desk.agent.home / "outside"
        calls = [desk.agent.shell(f"echo 1 > inside; echo 2 > {outside}")]
        await headless_turn(desk, "Write both.", calls=calls)
        assert not outside.exists()

    twins = await play_twice(kind, tmp_path, scenario)
    if kind is Claude:  # It tells the model of each settings file, which the sandbox protects.
        assert "/launches/claude-" in last_prompt(twins)
        twins.leave_out(r"denyWithinAllow[^]]*")
    twins.assert_alike()
    assert twins.proxied.files == {"inside": "1\n"}
    assert "Read-only file system" in last_prompt(twins)


QUESTIONS = {
    Claude: "Do you want to proceed?",
    Codex: "Would you like to run",
    OpenCode: "Permission required",
}


def ask_before_commands(agent):
    """Returns the arguments that a shell call needs to bring up the dialog."""
    if isinstance(agent, Claude):
        agent.ask_before("Bash")
    else:
        asking = {"approval_policy": "on-request", "sandbox_mode": "read-only"}
        change_settings(agent, codex=asking, opencode={"permission": {"bash": "ask"}})
    if isinstance(agent, Codex):
        return {"sandbox_permissions": "require_escalated", "justification": "It writes."}
    return {}


@only_in(Claude, Codex, OpenCode)
async def test_a_save_during_the_permission_dialog_outlasts_an_undo(desk, kind):
    more = ask_before_commands(desk.agent)
    name, arguments = desk.agent.shell("touch made")
    (await desk.begin()).call(name, **arguments, **more).finish()
    await desk.window.shows(QUESTIONS[kind])
    (desk.agent.project / "mine").write_text("saved")
    await anyio.sleep(4)  # The user reads on. A save just before the approval cannot be told apart.
    await choose(desk, "Enter", QUESTIONS[kind])
    await desk.conclude(await desk.request())
    await desk.has_closed_the_turn()
    assert desk.files == {"made", "mine"}
    await cli.run("undo", cwd=desk.agent.project, env=desk.agent.env)
    assert desk.files == {"mine"}


@only_in(Claude, Codex, OpenCode)
async def test_the_permission_dialog(kind, tmp_path):
    question = QUESTIONS[kind]

    async def scenario(desk):
        agent, more = desk.agent, ask_before_commands(desk.agent)

        def run(request, line):
            name, arguments = agent.shell(line)
            request.call(name, **arguments, **more).finish()

        run(await desk.begin(), "touch allowed")
        await desk.window.shows(question)
        assert desk.files == set()
        await choose(desk, "Enter", question)
        run(await desk.request(), "touch declined")
        await choose(desk, "Escape", question)
        await is_idle(desk)
        await desk.window.enter("+ go on")
        await desk.conclude(await desk.request_with("go on"))

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert twins.proxied.files == {"allowed": ""}


@only_in(Claude, Codex, OpenCode)
async def test_plan_mode(kind, tmp_path):
    keys, shown = {
        Claude: (["BTab", "BTab"], "plan mode on"),
        Codex: (["BTab"], "Plan mode"),
        OpenCode: (["Tab"], "┃ Plan ·"),
    }[kind]

    async def scenario(desk):
        agent = desk.agent
        (agent.project / "notes").write_text("to be planned\n")
        await end_turn(desk, await desk.begin("Say hello."), "Hello there.")
        await desk.window.press(*keys)
        await desk.window.shows(shown)
        await desk.window.enter("Plan it.")
        request = await desk.answer(await desk.request_with("Plan it."), agent.read("notes"))
        if kind is Claude:
            request.call("ExitPlanMode").finish()
            await choose(desk, "Enter", "1. Yes")
            request = await desk.request()
        else:
            await end_turn(desk, request, "That is the plan.")
            await desk.window.press("BTab")
            await desk.window.shows("for Default mode" if kind is Codex else "┃ Build ·")
            await desk.window.enter("Build it.")
            request = await desk.request_with("Build it.")
        await desk.conclude(await desk.answer(request, agent.shell("touch built")))

    twins = await play_twice(kind, tmp_path, scenario)
    if kind is Claude:  # It tells its vendor where its `--settings` are.
        twins.leave_out(r'(?<="flagSettings": ")[^"]*')
    twins.assert_alike()
    assert "plan mode" in last_prompt(twins).lower() or "from plan to build" in last_prompt(twins)
    assert "built" in twins.proxied.files


@only_in(Claude)
async def test_a_permission_rule_in_given_settings(kind, tmp_path):
    async def scenario(desk):
        (folder := desk.agent.project / "own").mkdir()
        (folder / "secret").write_text("the hidden text")
        (folder / "rules.json").write_text('{"permissions": {"deny": ["Read(/secret)"]}}')
        calls = [desk.agent.read("own/secret")]
        return await headless_turn(desk, "Read it.", "--settings=own/rules.json", calls=calls)

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert "the hidden text" not in last_prompt(twins)


async def test_a_worktree(kind, tmp_path, monkeypatch):
    """Claude Code and Codex make their own. The others are started in one."""
    for name in ("GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"):  # so that both commits have one hash
        monkeypatch.setenv(name, "2020-01-01T00:00:00Z")

    async def scenario(desk):
        agent = desk.agent
        main = new_repository(agent.project)
        arguments = {"claude": ["--worktree=side"], "codex": ["--worktree"]}.get(kind.name, [])
        if not arguments:
            git(main, "worktree", "add", side := main.with_name("side"))
            agent.project = side
        await headless_turn(desk, "Work apart.", *arguments, calls=[agent.shell("echo 1 > one")])
        [made] = main.parent.rglob("one")
        assert made.parent != main
        assert git(made.parent, "status", "--short") == "?? one\n"

    (await play_twice(kind, tmp_path, scenario)).assert_alike()
