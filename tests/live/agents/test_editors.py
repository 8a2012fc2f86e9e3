"""The real agents under scripted editors, through the wrapper. The model is scripted too."""

import pytest

from tests.live.agents.editor import AcpClient, ClaudeExtension, CodexExtension
from tests.live.agents.homes import Claude, Codex, OpenCode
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


@only(Claude, Codex, OpenCode)
async def test_an_acp_client_corrects_the_agent_mid_turn(desk):
    async with AcpClient.opened(desk.agent) as editor:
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
