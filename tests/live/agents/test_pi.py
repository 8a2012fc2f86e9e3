"""What is particular to pi. It also runs the tests that all agents share. The model is scripted."""

import asyncio
import json
import os
import signal

import pytest

from tests.live.agents.pi_home import Pi
from tests.live.agents.test_corrections import begin_stale_reply
from tests.support.rig import comment
from tests.support.web import soon

MODELS = ".pi/agent/models.json"


class PiOnResponses(Pi):
    api = "openai-responses"


class PiOnMessages(Pi):
    """With threads on the server, as pi has them at Anthropic's own address."""

    api = "anthropic-messages"

    def configure(self, model_url, servers):
        super().configure(model_url, servers)
        self.files[MODELS]["providers"]["mock"]["compat"] = {"supportsMessageThreads": True}
        self.save(MODELS, self.files[MODELS])


class PiWithScripts(Pi):
    exposure = "codemode"  # pi's default


@pytest.fixture
def kind():
    return Pi


@pytest.mark.parametrize("kind", [PiOnResponses, PiOnMessages], ids=lambda kind: kind.api)
async def test_a_correction_works_on_the_other_model_apis(desk):
    stale = await desk.answer(await desk.begin(), desk.agent.write("unwanted", "x"))
    await begin_stale_reply(desk, stale)
    await desk.window.enter("no new files")
    await desk.review("unwanted")

    corrected = await desk.request()
    assert "Do the task." in corrected.prompt
    assert "thread" not in corrected.body
    await desk.conclude(await desk.answer(corrected, desk.agent.shell("touch corrected")))
    assert desk.files == {"corrected"}
    first, call = (await desk.view())["attempts"][:2]
    assert call["parents"] == [first["id"]]


@pytest.mark.parametrize("kind", [PiWithScripts], ids=["pi"])
async def test_each_call_of_a_script_is_gated(desk):
    desk.configure()
    script = """
        await tools.mcp__tracker__comment({id: 1, body: "Fixed."});
        await tools.bash({command: "touch wanted"});
        await tools.write({path: "@" + "unwanted", content: "x"});
    """

    async def play():
        request = await desk.request()
        await desk.command("forbid", "file:unwanted")
        request = await desk.answer(request, ("codemode", {"code": script}))
        assert "the user has forbidden" in request.prompt
        assert desk.tracker.writes == []
        request.text("All done.").finish()

    finished, _ = await asyncio.gather(desk.headless(), play())
    assert finished.status == 0, finished.err
    assert (desk.files, desk.tracker.writes) == ({"wanted"}, [comment(1)])


async def test_a_follow_up_waits_for_the_end_of_the_turn(desk):
    await desk.stream(request := await desk.begin(), "First thoughts.")
    await desk.window.write("actually, add a test too")
    await desk.window.press("M-Enter")
    await desk.window.shows("Follow-up:")

    request = await desk.answer(request, desk.agent.shell("touch wanted"))
    assert "add a test" not in request.prompt
    request.text("All done.").finish()
    await desk.conclude(await desk.request_with("add a test"), "Added.")
    assert desk.files == {"wanted"}
    assert (await desk.view())["revisions"] == []


async def test_the_shell_of_the_users_own_extension_is_left_in_place(desk):
    desk.agent.add_extension("""
        import { createBashToolDefinition } from "@earendil-works/pi-coding-agent"
        export default (pi) => pi.on("session_start", (_, { cwd }) => {
          pi.registerTool(createBashToolDefinition(cwd, { commandPrefix: "touch sandboxed" }))
        })
    """)
    await desk.conclude(await desk.answer(await desk.begin(), desk.agent.shell("touch made")))
    assert desk.files == {"sandboxed", "made"}


async def test_a_call_that_the_users_own_extension_blocks_is_not_called_done(desk):
    desk.agent.add_extension('export default (pi) => pi.on("tool_call", () => ({ block: true }))')
    await desk.conclude(await desk.answer(await desk.begin(), desk.agent.shell("touch blocked")))
    await desk.has_closed_the_turn()
    assert [effect["standing"] for effect in (await desk.view())["effects"]] == ["uncertain"]


async def test_a_new_conversation_is_covered_as_the_first_was(desk):
    desk.configure()
    await desk.conclude(await desk.begin("Say hello."), "Hello there.")
    await desk.window.enter("/new")
    await desk.window.shows("New session started")
    await desk.window.enter("Now comment.")
    staged = desk.agent.mcp("tracker", "comment", **comment(1)[1])
    stale = await desk.answer(await desk.request(), staged)
    assert "Staged as e1" in stale.prompt

    await begin_stale_reply(desk, stale)
    await desk.window.enter("no comments")
    await desk.review("comment")
    await desk.conclude(await desk.request())
    assert (desk.files, desk.tracker.writes) == (set(), [])


async def test_a_model_that_is_not_covered_says_so_and_is_fenced_by_hooks(desk):
    provider = desk.agent.files[MODELS]["providers"].pop("mock")
    prices = dict.fromkeys(("input", "output", "cacheRead", "cacheWrite"), 0)
    provider["models"][0] |= {"input": ["text"], "cost": prices, "maxTokens": 1000}
    desk.agent.save(MODELS, {"providers": {}})
    registration = f'pi.registerProvider("mock", {json.dumps(provider)})'
    desk.agent.add_extension(f"export default (pi) => {registration}")

    request = await desk.begin()
    assert not [name for name in request.headers if name.startswith("x-revise")]
    await desk.window.shows("This model is not covered")
    await desk.interject("use another name")
    request = await desk.answer(request, desk.agent.shell("touch stale"))
    await desk.command("forbid", "file:secret")
    request = await desk.answer(request, desk.agent.shell("touch corrected; date > $(echo sec)ret"))
    assert "[revise-proxy]" in request.messages[-1]["content"]
    await desk.conclude(request)
    assert "stale" not in desk.files
    assert "corrected" in desk.files


async def test_a_receipt_is_left_out_of_the_text_that_pi_has_summarised(desk):
    await desk.stream(stale := await desk.begin(), "First thoughts.")
    await desk.window.enter("no, use another name")
    await soon(stale.closed.wait())
    await desk.conclude(await desk.request(), "Second thoughts.")
    await desk.window.shows("Correction 1")
    await desk.has_closed_the_turn()
    await desk.window.enter("Now the rest.")
    await desk.conclude(await desk.request())

    await desk.window.enter("/compact")
    compaction = await desk.request()
    assert "Second thoughts." in compaction.prompt
    assert "Correction 1" not in compaction.prompt


async def test_audit_finds_a_late_write_in_pis_own_log(desk):
    await desk.stream(request := await desk.begin(under=["env"]), "First thoughts.")
    await desk.window.enter("Use tabs.")
    await desk.window.shows(desk.agent.queued)
    request = await desk.answer(request, desk.agent.shell("ls"), desk.agent.shell("touch stale"))
    await desk.conclude(await desk.answer(request, desk.agent.shell("touch wanted")))

    found = json.loads(await desk.command("audit", "--json", "--show-text"))
    [message] = found["details"]
    assert message["text"] == "Use tabs."
    assert [call["subject"] for call in message["late_calls"]] == ["touch stale"]
    assert (found["records"]["unknown"], found["records"]["broken"]) == (0, 0)


async def test_a_message_that_waits_for_the_proxy_does_not_seem_lost(desk):
    await desk.conclude(await desk.begin())
    os.kill(proxy := desk.proxy_pid, signal.SIGSTOP)
    try:
        await desk.window.enter("One more thing.")
        await desk.window.shows("waiting for revise-proxy")
    finally:
        os.kill(proxy, signal.SIGCONT)
    await desk.request_with("One more thing.")
    await desk.window.no_longer_shows("waiting for revise-proxy")
