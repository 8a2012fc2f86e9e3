"""What `revise-proxy run` keeps of each real agent's own set-up. The model is scripted."""

import asyncio
import json
import os
import signal
import tomllib

import pytest

from tests.live.agents.desk import RUN, Desk
from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.agents.pi_home import Pi
from tests.live.agents.terminal import terminal
from tests.support.mcp import gone, scripted
from tests.support.rig import comment


async def test_with_no_config_the_agent_does_all_that_it_did_before(kind, tmp_path):
    async with Desk.set_up(kind, tmp_path, {"local": scripted()}) as desk:
        agent = desk.agent
        agent.add_own_hook(tmp_path / "own-hook-ran")

        async def play():
            calls = [agent.mcp("tracker", "comment", **comment(1)[1]), agent.mcp("local", "count")]
            request = await desk.answer(await desk.request(), *calls, agent.shell("touch made"))
            assert request.headers["authorization"] == "Bearer dummy"
            assert not [name for name in request.headers if name.startswith("x-revise")]
            request.text("All done.").finish()

        finished, _ = await asyncio.gather(desk.headless(), play())
        assert (finished.status, finished.out.strip()) == (0, "All done."), finished.err
        [line] = [line for line in finished.err.splitlines() if line.startswith("revise-proxy")]
        assert "what you type; MCP " in line
        assert "Not covered" not in line

        assert desk.tracker.writes == [comment(1)]
        assert desk.files == {"made"}
        assert (tmp_path / "own-hook-ran").exists()
        view = await desk.view()
        assert {(e["server"], e["state"]) for e in view["effects"]} == {
            ("tracker", "applied"),
            (None, "applied"),
        }
        assert [a["tool"] for a in view["attempts"] if a["kind"] == "read"] == ["count"]
        for name, content in agent.files.items():
            text = (agent.home / name).read_text()
            now = tomllib.loads(text) if name.endswith(".toml") else json.loads(text)
            assert "revise" not in text
            assert name == ".claude.json" or now == content  # in that one it keeps its own notes


@pytest.mark.parametrize("kind", [Claude, Codex, Pi], ids=lambda kind: kind.name)
async def test_a_task_that_comes_before_the_proxy_is_up_has_the_servers_tools(desk):
    command = [*RUN, desk.agent.name, "Do the task."]
    async with terminal(command, desk.agent.project, desk.agent.env):
        request = await desk.request()
    assert "mcp__tracker" in json.dumps(request.body["tools"])


@pytest.mark.parametrize("kind", [Claude, Codex], ids=["claude", "codex"])
async def test_with_the_model_left_direct_a_rule_still_holds(desk):
    run = [*RUN[:-1], "--no-model-route", "--forbid", "touch unwanted", "--"]
    calls = map(desk.agent.shell, ["touch unwanted", "touch wanted"])
    await desk.conclude(await desk.answer(await desk.begin(under=run), *calls))
    assert desk.files == {"wanted"}
    coverage = {each["part"]: each["state"] for each in (await desk.view())["coverage"]}
    assert (coverage["the model"], coverage["what you type"]) == ("not covered", "covered")
    assert "model" not in {attempt["kind"] for attempt in (await desk.view())["attempts"]}


async def test_unsent_calls_are_listed_at_exit_and_wait_for_the_user(desk):
    desk.configure(commit="manual")

    async def play():
        call = desk.agent.mcp("tracker", "comment", **comment(1)[1])
        (await desk.answer(await desk.request(), call)).text("All done.").finish()

    finished, _ = await asyncio.gather(desk.headless(), play())
    assert (finished.status, "All done." in finished.out) == (1, True)
    assert "e1 tracker.comment" in finished.err
    assert await desk.effects() == {"e1": "approval"}
    await desk.command("keep", "e1")
    await desk.command("commit")
    assert desk.tracker.writes == [comment(1)]


async def test_what_waits_for_the_user_is_shown_in_the_agents_window(desk):
    desk.configure()
    request = await desk.answer(await desk.begin(), desk.agent.mcp("tracker", "merge", id=1))
    await desk.conclude(request)
    await desk.window.shows("Waiting for you: held e1 tracker.merge")


async def test_the_agent_outlives_a_crash_of_the_proxy(desk):
    await desk.conclude(await desk.answer(await desk.begin(), desk.agent.shell("touch first")))
    await desk.command("forbid", "rm *")
    os.kill(crashed := desk.proxy_pid, signal.SIGKILL)
    await gone(crashed)

    async def is_back():
        return desk.proxy_pid != crashed and (await desk.view())["agent"]

    await desk.until(is_back)
    await desk.window.enter("Now the rest.")
    calls = map(desk.agent.shell, ["rm first", "touch second"])
    await desk.conclude(await desk.answer(await desk.request(), *calls), "Done again.")
    assert desk.files == {"first", "second"}


@pytest.mark.parametrize("kind", [Codex], ids=["codex"])
async def test_in_code_mode_each_call_of_a_script_is_gated(desk):
    desk.configure()
    script = """
        await tools.mcp__tracker__comment({id: 1, body: "Fixed."});
        await tools.exec_command({cmd: "touch wanted"});
        await tools.exec_command({cmd: "touch " + "unwanted"});
    """

    async def play():
        request = await desk.request()
        await desk.command("forbid", "touch unwanted")
        request.custom_call("exec", script).finish()
        request = await desk.request()
        assert desk.tracker.writes == []
        request.text("All done.").finish()

    finished, _ = await asyncio.gather(desk.headless("Do it.", "-m", "gpt-6.2-sol"), play())
    assert finished.status == 0, finished.err
    assert (desk.files, desk.tracker.writes) == ({"wanted"}, [comment(1)])
    first, staged = (await desk.view())["attempts"][:2]
    assert staged["parents"] == [first["id"]]


@pytest.mark.parametrize("kind", [Codex], ids=["codex"])
async def test_a_script_that_runs_on_after_its_call_stays_fenced(desk, tmp_path):
    os.mkfifo(gate := tmp_path / "gate")
    script = f"""// @exec: {{"yield_time_ms": 1000}}
        await tools.exec_command({{cmd: "touch started; cat {gate}", yield_time_ms: 30000}});
        await tools.exec_command({{cmd: "touch stale"}});
    """

    async def play():
        (await desk.request()).custom_call("exec", script).finish()
        await desk.request()
        await desk.has_file("started")
        await desk.command("say", "leave the rest")
        (await desk.request()).call("wait", cell_id="1", yield_time_ms=60_000).finish()

        async def is_waiting():
            return any(
                a["state"] == "accepted" and a["version"] for a in (await desk.view())["attempts"]
            )

        await desk.until(is_waiting)
        gate.write_text("go")
        last = await desk.request()
        assert "Refused, and not run" in last.prompt
        last.text("Done.").finish()

    await asyncio.gather(desk.headless("Do it.", "-m", "gpt-6.2-sol"), play())
    assert desk.files == {"started"}


@pytest.mark.parametrize("kind", [OpenCode], ids=["opencode"])
async def test_with_no_model_route_hooks_fence_and_only_a_finished_turn_commits(desk):
    desk.configure()
    login = {"type": "oauth", "access": "dummy", "refresh": "dummy", "expires": 9 * 10**12}
    desk.agent.save(".local/share/opencode/auth.json", {"mock": login})
    call = desk.agent.mcp("tracker", "comment", **comment(1)[1])
    request = await desk.answer(await desk.begin(), call)
    request.text("Thinking on.\n\n")
    await desk.window.shows("Thinking on.")
    await desk.agent.interrupt(desk.window)

    await desk.window.enter("+ go on")
    request = await desk.request()
    await desk.window.enter("use another name")
    await desk.has_heard(2)
    assert desk.tracker.writes == []
    request = await desk.answer(request, desk.agent.shell("touch stale"))
    await desk.conclude(await desk.answer(request, desk.agent.shell("touch corrected"), call))

    async def committed():
        return desk.tracker.writes

    await desk.until(committed)
    assert (desk.files, desk.tracker.writes) == ({"corrected"}, [comment(1)])
