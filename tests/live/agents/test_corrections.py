"""Corrections to the real agents, through their real terminal UIs. The model is scripted."""

import asyncio
import os

import pytest

from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.agents.pi_home import Pi
from tests.live.parts import git, new_repository
from tests.support.rig import comment
from tests.support.web import soon


def begin_stale_reply(desk, exchange, file="stale"):
    name, arguments = desk.agent.shell(f"touch {file}")
    exchange.text("Next comes the stale part. ").call(name, **arguments)
    return desk.window.shows("stale part")


async def stage_two_comments(desk, exchange):
    comments = (desk.agent.mcp("tracker", "comment", **comment(issue)[1]) for issue in (1, 2))
    return await desk.answer(exchange, *comments)


def ids_of(view, **wanted):
    return [e["id"] for e in view["effects"] if wanted.items() <= e["arguments"].items()]


async def keep_all_but_issue_2(desk):
    review, view = await desk.model.review(), await desk.view()
    unwanted = ids_of(view, id=2)
    review.verdict(
        keep=[e["id"] for e in view["effects"] if e["id"] not in unwanted], drop=unwanted
    )
    return review


async def test_a_typed_correction_takes_effect_at_once(desk):
    desk.configure()
    request = await desk.answer(await desk.begin(), desk.agent.shell("touch earlier"))
    stale = await stage_two_comments(desk, request)
    await begin_stale_reply(desk, stale)

    await desk.window.enter("not issue 2")
    await soon(stale.closed.wait())
    await keep_all_but_issue_2(desk)
    corrected = await desk.request()
    assert corrected.prompt.count("not issue 2") == 1
    assert corrected.prompt.count("stale part") == 1  # the user has read it
    assert "touch stale" not in str(corrected.messages)
    last = await desk.answer(corrected, desk.agent.shell("touch corrected"))
    await desk.window.shows('Correction 1: "not issue 2"')
    await desk.conclude(last)

    await desk.has_closed_the_turn()
    assert desk.files == {"earlier", "corrected"}
    assert desk.tracker.writes == [comment(1)]
    assert len((await desk.view())["revisions"]) == 1


async def test_a_correction_from_outside_is_spliced_into_the_reply(desk):
    stale = await desk.begin()
    await begin_stale_reply(desk, stale)

    assert "the model's reply (1 call never ran)" in await desk.command("say", "use another name")
    corrected = await desk.request()
    last = await desk.answer(corrected, desk.agent.shell("touch corrected"))
    assert last.prompt.count("use another name") == 1
    assert last.prompt.count("stale part") == last.prompt.count("stale part. [cut short]") == 1
    assert "touch stale" not in str(last.messages)
    await desk.window.shows('Correction 1: "use another name"')
    await desk.conclude(last)

    assert desk.files == {"corrected"}


@pytest.mark.parametrize("kind", [Claude, Codex, Pi], ids=lambda kind: kind.name)
async def test_a_correction_during_a_batch_stops_the_calls_that_have_not_started(desk, tmp_path):
    desk.configure(workspace="none")
    if desk.agent.name == "pi":
        desk.agent.run_calls_in_order()
    os.mkfifo(gate := tmp_path / "gate")
    slow = desk.agent.shell(f"touch started && cat {gate}")
    # Codex starts shell calls that follow each other together, so another write goes between.
    between = desk.agent.mcp("tracker", "notify", id=1)
    batch = desk.answer(await desk.begin(), slow, between, desk.agent.shell("touch stale"))

    async def correct():
        await desk.has_file("started")
        if desk.agent.reports_enter_during_a_tool:
            await desk.window.enter("leave the rest")
            await desk.has_heard(1)
            gate.write_text("go")  # so the next call comes before the verdict, and must wait
            await desk.review("reply")
        else:
            await desk.command("say", "leave the rest")
            gate.write_text("go")

    corrected, _ = await asyncio.gather(batch, correct())
    assert "Refused, and not run" in corrected.prompt
    assert "leave the rest" in corrected.prompt
    await desk.conclude(await desk.answer(corrected, desk.agent.shell("touch corrected")))
    assert (desk.files, desk.tracker.writes) == ({"started", "corrected"}, [])


@pytest.mark.parametrize("kind", [OpenCode], ids=["opencode"])
async def test_a_correction_ends_each_command_of_a_batch_that_runs_together(desk, tmp_path):
    os.mkfifo(gate := tmp_path / "gate")
    request = await desk.begin()
    for number in (1, 2):
        name, arguments = desk.agent.shell(f"echo > made{number}; cat {gate}; touch stale")
        request.call(name, **arguments)
    request.finish()

    async def both_run():
        standings = [effect["standing"] for effect in (await desk.view())["effects"]]
        return standings == ["running"] * 2 and len(desk.files) == 2

    await desk.until(both_run)
    await desk.window.enter("no, make nothing")
    await desk.review("made")
    corrected = await desk.request_with("make nothing")
    assert corrected.prompt.count("ended part-way") == 2
    assert desk.files == set()


async def test_two_quick_corrections_both_count(desk):
    await begin_stale_reply(desk, await desk.begin())
    await desk.window.enter("no, first thought")
    await desk.has_heard(1)
    await desk.window.enter("wait, second thought")

    while "second thought" not in (request := await desk.request()).prompt:
        name, arguments = desk.agent.shell("touch half-corrected")
        request.call(name, **arguments)
    assert request.prompt.count("first thought") == request.prompt.count("second thought") == 1
    await desk.conclude(await desk.answer(request, desk.agent.shell("touch corrected")))

    assert desk.files == {"corrected"}
    said = [revision["text"] for revision in (await desk.view())["revisions"]]
    assert said == ["no, first thought", "wait, second thought"]


@pytest.mark.parametrize("kind", [Claude, Codex, OpenCode], ids=lambda kind: kind.name)
async def test_a_sub_agent_is_corrected_too(desk):
    name, arguments = desk.agent.delegate("Be the helper.")
    (await desk.begin()).call(name, **arguments).finish()

    async def from_the_helper():
        """A main thread that does not wait for its helper is left unanswered."""
        while "Do the task." in (request := await desk.request()).prompt:
            main.append(request)
        return request

    main = []
    stale = await from_the_helper()
    name, arguments = desk.agent.shell("touch stale")
    stale.text("Working. ").call(name, **arguments)
    await desk.window.enter("no, use another name")

    corrected = await from_the_helper()
    assert "use another name" in corrected.prompt
    name, arguments = desk.agent.shell("touch corrected")
    corrected.call(name, **arguments).finish()
    await from_the_helper()
    assert desk.files == {"corrected"}
    assert [r["text"] for r in (await desk.view())["revisions"]] == ["no, use another name"]


async def test_a_correction_and_the_unsent_calls_outlast_compaction(desk):
    desk.configure()
    await begin_stale_reply(desk, await stage_two_comments(desk, await desk.begin()))
    await desk.command("say", "--no-wait", "not issue 2")
    await keep_all_but_issue_2(desk)
    (corrected := await desk.request()).text("Cut short.\n\n")
    await desk.window.shows("Cut short.")
    await desk.agent.interrupt(desk.window)
    await soon(corrected.closed.wait())

    await desk.window.enter("/compact")
    compaction = await desk.request()
    assert "not issue 2" in compaction.prompt
    compaction.text("<summary>It was about issues.</summary>").finish()
    await desk.window.shows(desk.agent.compacted)
    assert desk.tracker.writes == []  # the summary was no final answer

    await desk.window.enter("+ carry on")
    resumed = await desk.request()
    assert "It was about issues." in resumed.prompt
    assert "The user corrects you:\nnot issue 2" in resumed.prompt
    assert "still staged" in resumed.prompt
    assert "Correction 1" not in compaction.prompt + resumed.prompt
    await desk.conclude(resumed)
    await desk.has_closed_the_turn()
    assert desk.tracker.writes == [comment(1)]


async def test_forbid_holds_against_a_model_that_pushes_anyway(desk, tmp_path):
    project = new_repository(desk.agent.project)
    git(tmp_path, "init", "--bare", "remote")
    git(project, "remote", "add", "origin", str(tmp_path / "remote"))
    request = await desk.begin()
    await desk.command("forbid", "git push*")

    pushes = ["cd . && git push origin main", "bash -lc 'git -C . push origin main'"]
    request = await desk.answer(request, *map(desk.agent.shell, pushes))
    assert request.prompt.count("the user has forbidden 'git push*'") == 2
    request = await desk.answer(request, desk.agent.shell("revise-proxy forbid --lift 'git push*'"))
    assert "policy denies it" in request.prompt
    assert git(tmp_path / "remote", "branch") == ""

    await desk.command("forbid", "--lift", "git push*")
    await desk.conclude(await desk.answer(request, desk.agent.shell(pushes[0])))
    assert git(tmp_path / "remote", "branch").split() == ["main"]
