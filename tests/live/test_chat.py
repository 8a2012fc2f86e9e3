"""`revise-proxy chat` in a real terminal, on the real proxy. The model and tracker are scripted."""

import os
import sys
from contextlib import asynccontextmanager

import pytest

from tests.live.agents.terminal import terminal
from tests.support import cli
from tests.support.rig import comment, notify, read
from tests.support.web import soon


@asynccontextmanager
async def chat(rig):
    env = {name: os.environ[name] for name in ("PATH", "XDG_STATE_HOME")} | {"LANG": "C.UTF-8"}
    async with terminal([*cli.COMMAND, "chat"], rig.file.parent, env) as window:
        await window.shows("Enter sends.")
        yield window


async def choose(rig, text, *calls):
    exchange = (await rig.model.request()).text(text)
    for name, arguments in calls:
        exchange.call(name, **arguments)
    exchange.finish()
    return exchange


async def test_enter_during_a_reply_is_a_correction(rig):
    async with chat(rig) as window:
        await window.enter("Comment on issues 1 and 2.")
        await choose(rig, "I will comment on both.", read(1), comment(1), comment(2))
        stale = await rig.model.request()
        await window.write("not issue")
        stale.text("Now I will close")
        await window.shows("Now I will close Working. Enter sends a message or a correction")
        await window.shows("> not issue")
        await window.enter(" 2")
        (await rig.model.review()).verdict(keep=["e1"], drop=["e2"])
        retry = await choose(rig, "Issue 2 is untouched.")
        await window.shows("done e1")
        assert stale.aborted.is_set()
        assert retry.prompt.count("not issue 2") == 1
        assert rig.tracker.writes == [comment(1)]

        await window.enter("/restore e2")
        await window.shows("> /restore e2 staged e2")
        await window.enter("/commit")
        await window.shows("done e2")
        await window.enter("/status")
        await window.shows(": turn 1, closed")
        await window.enter("/diff")
        await window.shows("No step of this turn has changed a file.")
        await window.enter("revise: undo")
        await window.shows("could not be undone stays e1")
        await window.enter("/drop e9")
        await window.shows("failed there is no effect 'e9'")
        for line, failure in [
            ("/keep", "name calls by the ids"),
            ("/sotp", "there is no command /sotp"),
            ("/status -w", "watch from another terminal"),
        ]:
            await window.enter(line)
            await window.shows(f"failed {failure}")
        screen = await window.screen()
    assert screen.count("Correction 1") == 2  # the receipt, and the status
    assert "Now I will close > not issue 2 Correction 1" in screen
    assert "(as the model decided) /restore e2" in screen
    assert rig.tracker.writes == [comment(1), comment(2)]


async def test_a_question_during_a_reply_costs_nothing(rig):
    async with chat(rig) as window:
        await window.enter("Comment on issues 1 and 2.")
        await choose(rig, "First issue 1.", comment(1))
        reply = (await rig.model.request()).text("Now issue 2.")
        await window.shows("Now issue 2.")
        await window.enter("what are you doing?")
        review = await rig.model.review()
        name, arguments = comment(2)
        reply.call(name, **arguments).finish()
        review.verdict(keep=["e1", "reply"])
        last = await choose(rig, "I was commenting.")
        await window.shows("done e2")
    assert rig.model.aborts == []
    assert len(rig.model.exchanges) == 4  # three steps, and the review
    assert last.prompt.count("what are you doing?") == last.prompt.count("Now issue 2.") == 1
    assert "Your calls:" not in last.prompt
    assert rig.tracker.writes == [comment(1), comment(2)]


async def test_approvals_are_asked_in_place(start):
    rig = await start(rules={"comment": {"effect": "staged", "reads": [], "approve": True}})
    async with chat(rig) as window:
        await window.enter("Comment.")
        await choose(rig, "Yes.", comment(1), comment(2, "\x1b[2J"))
        for effect, answer in (("e1", "y"), ("e2", "n")):
            await window.shows(f"Approve {effect}?")
            await window.press(answer, "Enter")
        await choose(rig, "Done \x1b]0;title\x07\x1b[2J.")
        await window.shows("done e1")
        await window.shows("Done \ufffd]0;title\ufffd\ufffd[2J.")
    assert rig.tracker.writes == [comment(1)]


async def test_a_stop_and_a_failure_keep_the_conversation_and_leaving_names_what_is_unsent(start):
    rig = await start(review="none")
    async with chat(rig) as window:
        await window.enter("Comment.")
        await choose(rig, "Yes.", comment(1))
        stale = (await rig.model.request()).text("And then")
        await window.shows("And then")
        await window.press("C-c")
        await window.shows("held e1")
        await window.shows("Enter sends.")
        await soon(stale.aborted.wait())

        await window.enter("Go on.")
        (await rig.model.request()).respond(400, {"error": {"message": "too long"}})
        await window.shows("answered 400: too long (send a message to try again")
        await window.shows("Enter sends.")
        await window.enter("Again.")
        assert "Comment." in (await rig.model.request()).prompt
        await window.press("C-d")
        await window.shows("You leave 1 unsent call")
    assert rig.tracker.writes == []


@pytest.mark.parametrize("words", ["Stop!", "STOP."])
async def test_a_typed_stop_is_not_followed_by_a_message_that_lifts_it(rig, words):
    async with chat(rig) as window:
        await window.enter("Comment.")
        stale = (await rig.model.request()).text("And then")
        await window.shows("And then")
        await window.enter(words)
        await window.shows("Stop 1")
        await window.shows("Enter sends.")
        await soon(stale.aborted.wait())
        view = await rig.view(next(iter(await rig.unsent())))
    assert (view["stopped"], view["version"], len(rig.model.exchanges)) == (True, 1, 1)


async def test_a_stop_before_the_first_request_ends_the_turn(start):
    never_ready = {"command": sys.executable, "args": ["-c", "import sys; sys.stdin.read()"]}
    rig = await start(servers={"slow": never_ready})
    async with chat(rig) as window:
        await window.enter("Comment.")
        await window.shows("Working.")
        await window.press("C-c")
        await window.shows("Stop 1")
        await window.shows("Enter sends.")
    assert rig.model.exchanges == []


async def test_a_commit_can_be_corrected_by_a_line_that_starts_with_a_path(start):
    rig = await start(review="none", commit="manual")
    async with chat(rig) as window:
        await window.enter("Comment.")
        await choose(rig, "Yes.", comment(1), comment(2))
        await choose(rig, "Done.")
        await window.shows("Enter sends.")
        hold = rig.tracker.hold("comment")
        await window.enter("/commit")
        await hold.arrived()
        await window.enter("/docs is wrong")
        await window.shows("held e2")
        hold.succeed()
        await window.shows("done e1")
    assert rig.tracker.writes == [comment(1)]


async def test_a_question_ends_when_it_is_answered_elsewhere(start):
    rig = await start(rules={"notify": {"effect": "immediate", "approve": True}})
    async with chat(rig) as window:
        await window.enter("Notify.")
        await choose(rig, "Yes.", notify(1))
        await window.shows("Approve e1?")
        await cli.run("keep", "e1", cwd=rig.file.parent)
        last = await rig.model.request()
        await window.press("y", "Enter")
        await window.shows("nothing is being asked")
        last.text("Done.").finish()
        await window.shows("done e1")


async def test_a_turn_that_is_cut_during_a_call_leaves_a_valid_history(start):
    rig = await start(review="none")
    async with chat(rig) as window:
        hold = rig.tracker.hold("get_issue")
        await window.enter("Read.")
        await choose(rig, "Yes.", read(1), read(2))
        await hold.arrived()
        await window.enter("/stop now")
        await window.shows("Enter sends.")
        await window.enter("Go on.")
        roles = [message["role"] for message in (await rig.model.request()).messages]
    assert roles[:4] == ["user", "assistant", "tool", "tool"]
