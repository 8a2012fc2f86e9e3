"""The real agents under scripted editors, through the wrapper. The model is scripted too."""

import os

import pytest

from tests.live.agents.editor import AcpClient, ClaudeExtension, CodexExtension
from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.parts import new_repository
from tests.support import cli
from tests.support.launching import save
from tests.support.rig import comment
from tests.support.web import soon


def only(*kinds):
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.name)


async def begin_stale_reply(desk, editor, exchange):
    name, arguments = desk.agent.shell("touch stale")
    exchange.text("Next comes the stale part. ").call(name, **arguments)
    await editor.shows("stale part")
    return exchange


async def said(desk):
    return [revision["text"] for revision in (await desk.view())["revisions"]]


class CodexWithAdapter(Codex):
    def is_for_a_title(self, exchange):
        return "title" in str(exchange.body.get("text"))  # where the answer's schema is


@only(Claude, CodexWithAdapter, OpenCode)
async def test_an_acp_client_corrects_the_agent_mid_turn(desk):
    async with AcpClient.opened(desk.agent, folder=desk.agent.home) as editor:
        session = await editor.new_session(desk.agent.project)
        editor.prompt(session, "Do the task.")
        request = await desk.answer(await desk.request(), desk.agent.shell("touch unwanted"))
        stale = await begin_stale_reply(desk, editor, request)

        # Codex's adapter keeps a second prompt to itself until the turn has ended.
        send = editor.steer if desk.agent.name == "codex" else editor.prompt
        send(session, "no, use another name")
        await soon(stale.closed.wait())
        stale.finish()
        await desk.review("unwanted")
        corrected = await desk.request()
        assert corrected.prompt.count("no, use another name") == 1
        (await desk.answer(corrected, desk.agent.shell("touch corrected"))).text("Done.").finish()
        await editor.shows('Correction 1: "no, use another name"')
        await desk.has_closed_the_turn()

        assert desk.files == {"corrected"}
        assert await said(desk) == ["no, use another name"]


@only(Claude, CodexWithAdapter, OpenCode)
async def test_a_cancel_and_then_a_prompt_is_a_correction(desk):
    """This is what Zed's "Send Now" does."""
    desk.configure(review="drop")
    async with AcpClient.opened(desk.agent) as editor:
        session = await editor.new_session(desk.agent.project)
        task = editor.prompt(session, "Do the task.")
        request = await desk.answer(await desk.request(), desk.agent.shell("touch unwanted"))
        await begin_stale_reply(desk, editor, request)

        editor.cancel(session)
        await editor.answer(task)
        correction = editor.prompt(session, "no, make nothing")
        (await desk.request_with("make nothing")).text("Done.").finish()
        await editor.answer(correction)
        assert (desk.files, await said(desk)) == (set(), ["no, make nothing"])


@only(Claude)
async def test_a_second_line_of_stream_json_corrects_claude(desk):
    async def is_dropped():
        return (await desk.effects())["e3"] == "dropped"

    desk.configure()
    async with ClaudeExtension.opened(desk.agent) as editor:
        editor.say("Do the task.")
        comments = (desk.agent.mcp("tracker", "comment", **comment(n)[1]) for n in (1, 2, 3))
        request = await desk.answer(await desk.request(), *comments)
        stale = await begin_stale_reply(desk, editor, request)

        editor.say("<ide_selection>The user selected a line.</ide_selection>", "no, not issue 2")
        await soon(stale.closed.wait())
        stale.finish()
        await desk.review("id=2", '"id": 2')
        corrected = await desk.request()
        assert corrected.prompt.count("not issue 2") == 1
        await editor.shows('Correction 1: "no, not issue 2"')

        editor.say("revise: drop e3")  # Claude Code takes this up only after the commit.
        await desk.until(is_dropped)
        corrected.text("Done.").finish()
        await editor.shows("blocked by hook")
        assert (desk.files, desk.tracker.writes) == (set(), [comment(1)])
        assert await said(desk) == ["no, not issue 2"]


@only(Codex)
async def test_an_app_server_that_starts_in_no_project_ends_a_command_and_undoes_it_there(desk):
    agent, other = desk.agent, new_repository(desk.agent.project.with_name("other"))
    os.mkfifo(never := agent.home / "never")
    async with CodexExtension.opened(agent, folder=agent.home) as editor:
        await editor.new_turn(await editor.new_thread(other), "Do the other task.")
        elsewhere = await desk.answer(await desk.request(), agent.shell("touch made"))

        thread = await editor.new_thread(agent.project)
        turn = await editor.new_turn(thread, "Do the task.")
        name, arguments = agent.shell(f"touch made; cat {never}; touch stale")
        (await desk.request()).call(name, **arguments).finish()
        await desk.has_file("made")
        await editor.steer(thread, turn, "no, make nothing")
        await desk.review("touch made")
        (await desk.request_with("make nothing")).text("Done.").finish()
        await desk.has_closed_the_turn()
        assert (desk.files, await said(desk)) == (set(), ["no, make nothing"])

        assert not elsewhere.closed.is_set()
        elsewhere.text("Done.").finish()
        await editor.first(lambda line: _ends_a_turn(line) and thread not in str(line))
        assert (other / "made").exists()
        undone = await cli.run("undo", cwd=other, env=agent.env)
        assert (undone.status, (other / "made").exists()) == (0, False), undone.err


@only(OpenCode)
async def test_a_folder_with_its_own_base_url_keeps_it(desk):
    agent, own_url = desk.agent, f"{desk.model.url}/v1".replace("127.0.0.1", "localhost")
    other = new_repository(agent.project.with_name("other"))
    save(other / "opencode.json", {"provider": {"mock": {"options": {"baseURL": own_url}}}})
    async with AcpClient.opened(agent) as editor:
        editor.prompt(await editor.new_session(other), "Do the other task.")
        request = await desk.request()
        assert request.headers["host"] in own_url
        assert not [name for name in request.headers if name.startswith("x-revise")]


def _ends_a_turn(line):
    return line.get("method") == "turn/completed"
