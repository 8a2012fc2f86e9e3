"""`revise-proxy chat` in a real terminal, on the real proxy. The model and tracker are scripted."""

import os
from contextlib import asynccontextmanager

from tests.live.agents.terminal import terminal
from tests.support import cli
from tests.support.rig import comment, read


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
        await window.shows("Now I will close Working. Enter corrects")
        await window.shows("> not issue")
        await window.enter(" 2")
        (await rig.model.review()).verdict(keep=["e1"], drop=["e2"])
        retry = await choose(rig, "Issue 2 is untouched.")
        await window.shows("sent e1")
        assert stale.aborted.is_set()
        assert retry.prompt.count("not issue 2") == 1
        assert rig.tracker.writes == [comment(1)]

        await window.enter("/restore e2")
        await window.shows("> /restore e2 staged e2")
        await window.enter("/commit")
        await window.shows("sent e2")
        await window.enter("/status")
        await window.shows(": turn 1, closed")
        await window.enter("/diff")
        await window.shows("No step of this turn has changed a file.")
        await window.enter("/drop e9")
        await window.shows("failed there is no effect 'e9'")
        screen = await window.screen()
    assert screen.count("Correction 1") == 2  # the receipt, and the status
    assert "Now I will close > not issue 2 Correction 1" in screen
    assert "(by the model) /restore e2" in screen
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
        await window.shows("sent e1")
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
        assert stale.aborted.is_set()

        await window.enter("Go on.")
        (await rig.model.request()).respond(400, {"error": {"message": "too long"}})
        await window.shows("answered 400: too long (send a message to try again")
        await window.shows("Enter sends.")
        await window.enter("Again.")
        assert "Comment." in (await rig.model.request()).prompt
        await window.press("C-d")
        await window.shows("You leave 1 unsent call")
    assert rig.tracker.writes == []
