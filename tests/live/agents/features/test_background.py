"""Twins of the work that an agent does beside its main thread. The model is scripted."""

import os
import re
from contextlib import asynccontextmanager

import anyio

from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.agents.twins import end_turn, only_in, play_twice


@only_in(Claude, Codex, OpenCode)
async def test_a_sub_agent(kind, tmp_path):
    async def scenario(desk):
        agent = desk.agent
        helper = await desk.answer(await desk.begin(), agent.delegate("Be the helper."))
        if kind is not OpenCode:  # whose main thread waits for its helper
            both = [helper, await desk.request()]
            helper, main = sorted(both, key=lambda request: "Do the task." in request.prompt)
        if kind is Claude:
            await desk.conclude(main, "It has begun.")
        last = await desk.answer(helper, agent.shell("touch helped"))
        last.text("I have helped.").finish()
        if kind is Codex:
            [target] = re.findall(r'"agent_id":"([^"]+)"', main.prompt)
            main.call("multi_agent_v1/wait_agent", targets=[target]).finish()
        await desk.conclude(await desk.request_with("I have helped."))

    twins = await play_twice(kind, tmp_path, scenario)
    twins.group_prompts(lambda prompt: "Do the task." in prompt)
    twins.assert_alike()
    assert twins.proxied.files == {"helped": ""}


@only_in(Claude, Codex)
async def test_a_background_command(kind, tmp_path):
    async def scenario(desk):
        os.mkfifo(gate := desk.agent.project.with_name("gate"))
        name, arguments = desk.agent.shell(f"cat {gate} > late; echo it-$((6*7))")
        detach = {"run_in_background": True} if kind is Claude else {"yield_time_ms": 300}
        request = await desk.answer(await desk.begin(), (name, arguments | detach))
        await desk.has_file("late")
        await end_turn(desk, request, "It runs on.")

        await desk.window.enter("Meanwhile, write a file.")
        request = await desk.request_with("Meanwhile")
        request = await desk.answer(request, desk.agent.shell("touch meanwhile"))
        if kind is Claude:  # which is told when a command ends
            await end_turn(desk, request, "Written.")
            await anyio.Path(gate).write_text("go")
            request = await desk.request_with("task-notification")
        else:
            [session] = re.findall(r"running with session ID (\d+)", request.prompt)
            request.call("write_stdin", session_id=int(session), yield_time_ms=30_000).finish()
            await anyio.Path(gate).write_text("go")
            request = await desk.request()
        await desk.conclude(request)

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert twins.proxied.files == {"late": "go", "meanwhile": ""}


@asynccontextmanager
async def ending_claudes_daemon(desk):
    try:
        yield
    finally:
        command = ["claude", "daemon", "stop", "--any"]
        await anyio.run_process(command, env=desk.agent.env, cwd=desk.agent.project, check=False)


@only_in(Claude)
async def test_a_background_session(kind, tmp_path):
    async def scenario(desk):
        desk.agent.headless = ("--bg",)
        async with ending_claudes_daemon(desk):
            assert (await desk.headless()).status == 0  # It returns before the work is done.
            request = await desk.answer(await desk.request(), desk.agent.shell("touch made"))
            assert request.headers["authorization"] == "Bearer dummy"
            request.text("All done.").finish()
            await request.closed.wait()

        async def launch_is_over():
            return not (await desk.view())["coverage"]

        if desk.proxied:
            await desk.until(launch_is_over)

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert twins.proxied.files == {"made": ""}
