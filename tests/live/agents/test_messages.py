"""What a typed message costs, and what the history keeps, in the real agents' terminal UIs.

The model and its review are scripted.
"""

import pytest

from tests.live.agents.homes import Claude, OpenCode
from tests.support.rig import comment
from tests.support.web import soon

in_claude_code = pytest.mark.parametrize("kind", [Claude], ids=["claude"])


async def test_a_correction_that_reads_like_a_question_is_fenced(desk):
    desk.configure()
    staged = desk.agent.mcp("tracker", "comment", **comment(1)[1])
    request = await desk.answer(await desk.begin(), staged)
    await desk.stream(request, "Now the rest.")

    await desk.interject("why are you commenting?")
    if desk.agent.cuts_at_enter:
        request = await desk.request()
    name, arguments = desk.agent.shell("touch stale")
    request.call(name, **arguments).finish()
    await desk.window.shows("Checking what your message changes")  # the reply is whole, and waits
    await desk.review("reply", "comment")

    corrected = await desk.request()
    assert '"Fixed."}: dropped' in corrected.prompt
    last = await desk.answer(corrected, desk.agent.shell("touch corrected"))
    assert last.prompt.count("why are you commenting?") == 1
    # Codex forgets the text of a reply that it cuts, and only a plain correction brings that back.
    assert last.prompt.count("Now the rest.") == (desk.agent.name != "codex")
    assert "Checking what" not in last.prompt
    await desk.window.shows('Message 1: "why are you commenting?"')
    await desk.conclude(last)
    await desk.has_closed_the_turn()
    assert (desk.files, desk.tracker.writes) == ({"corrected"}, [])


@pytest.mark.parametrize("kind", [Claude, OpenCode], ids=["claude", "opencode"])
async def test_a_rewind_takes_its_correction_and_its_unsent_calls_with_it(desk):
    desk.configure()
    await desk.conclude(await desk.begin("Say hello."), "Hello there.")
    await desk.has_closed_the_turn()
    await desk.window.enter("Add a cache.")
    await desk.stream(await desk.request(), "First thoughts.")
    await desk.window.enter("actually use Redis")
    staged = desk.agent.mcp("tracker", "comment", **comment(1)[1])
    request = await desk.answer(await desk.request_with("use Redis"), staged)
    await desk.stream(request, "Second thoughts.")
    await desk.agent.interrupt(desk.window)
    await soon(request.closed.wait())

    await desk.agent.rewind(desk.window, ["actually use Redis", "Add a cache."])
    await desk.window.enter("Only fix the typo.")
    fresh = await desk.request()
    assert "Hello there." in fresh.prompt
    assert [
        gone for gone in ("Redis", "Add a cache", "[revise-proxy]") if gone in fresh.prompt
    ] == []
    await desk.conclude(fresh)
    await desk.has_closed_the_turn()
    assert desk.tracker.writes == []


@in_claude_code
async def test_a_new_task_leaves_a_background_sub_agent_alone(desk):
    name, arguments = desk.agent.delegate("Be the helper.")
    (await desk.begin()).call(name, **arguments, run_in_background=True).finish()
    both = [await desk.request(), await desk.request()]
    helper, main = sorted(both, key=lambda request: "Do the task." in request.prompt)
    helper.text("Working. ")
    await desk.conclude(main, "It has begun.")
    await desk.has_closed_the_turn()

    await desk.window.enter("meanwhile, bump the version")
    await desk.conclude(await desk.request_with("bump the version"), "Bumped.")
    last = await desk.answer(helper, desk.agent.shell("touch helped"))
    assert "Be the helper." in last.prompt
    assert "bump the version" not in last.prompt
    assert desk.files == {"helped"}
    assert (await desk.view())["revisions"] == []


@in_claude_code
async def test_a_declined_command_is_not_called_done(desk):
    desk.agent.ask_before("Bash")
    request = await desk.answer(await desk.begin(), desk.agent.write("unwanted", "x"))
    name, arguments = desk.agent.shell("touch declined")
    request.call(name, **arguments).finish()
    await desk.window.shows("Do you want to proceed?")
    await desk.agent.interrupt(desk.window)

    await desk.window.enter("no, and take that file away")
    await desk.review("unwanted")
    note = (await desk.request()).prompt.partition("[revise-proxy] ")[2]
    assert "[files: unwanted (created)]: undone" in note
    assert ": done" not in note
    assert desk.files == set()


async def test_a_receipt_does_not_reach_the_model_after_compaction(desk):
    await desk.stream(await desk.begin(), "First thoughts.")
    await desk.command("say", "use another name")
    corrected = await desk.request()
    await desk.stream(corrected, "Second thoughts.")
    await desk.window.shows("Correction 1")
    await desk.conclude(corrected)
    await desk.has_closed_the_turn()

    await desk.window.enter("/compact")
    compaction = await desk.request()
    assert ("Second thoughts." in compaction.prompt) is not desk.agent.keeps_the_last_reply
    assert "Correction 1" not in compaction.prompt
    compaction.text("<summary>It was about names.</summary>").finish()
    await desk.window.shows(desk.agent.compacted)
    await desk.window.enter("Now the rest.")
    resumed = await desk.request_with("Now the rest.")
    assert "It was about names." in resumed.prompt
    assert "Correction 1" not in resumed.prompt


@in_claude_code
async def test_a_pasted_correction_is_read_without_the_agents_markup(desk):
    await desk.stream(stale := await desk.begin(), "First thoughts.")
    text = "no, see this:" + "\na line of a log" * 12
    await desk.window.write(text, shown_as="[Pasted text")
    await desk.window.press("Enter")
    await soon(stale.closed.wait())

    corrected = await desk.request()
    assert corrected.prompt.count("no, see this:") == 1
    await desk.stream(corrected, "Second thoughts.")
    await desk.window.shows('Correction 1: "no, see this: a line')
