"""The main job: a correction from outside the agent, while the model is generating."""

from itertools import pairwise

import pytest

from tests.support.agent import Agent
from tests.support.rig import comment, notify, read, standing
from tests.support.web import soon


@pytest.mark.parametrize("stream", [True, False])
async def test_a_correction_stops_the_model_drops_the_unwanted_and_keeps_the_rest(rig, stream):
    agent = rig.agent
    await agent.step(read(1), comment(1), comment(2))
    answer, stale = await agent.ask(stream)
    stale.call("close", id=2).text("Closing both.")
    if stream:
        await answer.shows("Closing both.")

    receipt = await rig.say("not issue 2")
    assert standing(receipt["effects"]) == {"e1": "held", "e2": "held"}
    await soon(stale.aborted.wait())
    (await rig.model.review()).verdict(keep=["e1"], drop=["e2"])
    retry = await rig.model.request()
    assert "not issue 2" in retry.prompt
    retry.text("Only issue 1, then.").finish()

    message = await answer.end()
    assert "tool_calls" not in message
    assert message["content"].endswith("Only issue 1, then.")
    assert rig.tracker.calls == [read(1), comment(1)]
    receipt = await rig.receipt()
    assert standing(receipt["effects"]) == {"e1": "applied", "e2": "dropped"}
    assert {effect["decided_by"] for effect in receipt["effects"]} == {"model"}
    assert [(a["kind"], a["action"]) for a in receipt["actions"]] == [
        ("model", "recompute"),
        ("read", "reuse"),
        ("write", "reuse"),
        ("write", "avoid"),
        ("model", "cancel"),
    ]


async def test_a_spliced_stream_is_one_response_and_shows_the_receipt(start):
    rig = await start(review="drop")
    await rig.agent.step(comment(2))
    answer, stale = await rig.agent.ask()
    stale.call("close", id=2).text("Old")
    await answer.shows("Old")
    await rig.say("not issue 2")
    (await rig.model.request()).text("New").call("close", id=1).finish()

    message = await answer.end()
    assert message["role"] == "assistant"
    assert len({chunk.id for chunk in answer.chunks}) == 1
    assert [call["function"]["arguments"] for call in message["tool_calls"]] == ['{"id": 1}']
    assert message["content"] == (
        'Old\n\n[revise-proxy] Correction 1: "not issue 2"\n'
        '- dropped e1 tracker.comment id=2 body="Fixed."\n'
        "- stopped the model's reply (1 call never ran)\n\n"
        "To reverse this: `revise-proxy restore e1`.\n\nNew"
    )


async def test_structured_output_is_never_spliced(rig):
    answer, stale = await rig.agent.ask(response_format={"type": "json_object"})
    stale.text('{"issue": ')
    await rig.say("not issue 2")
    (await rig.model.request()).text('{"issue": 1}').finish()
    assert (await answer.end())["content"] == '{"issue": 1}'


@pytest.mark.parametrize("stream", [True, False])
async def test_each_upstream_prompt_extends_the_one_before(start, stream):
    rig = await start(review="drop")
    await rig.agent.step(comment(2))
    answer, stale = await rig.agent.ask(stream)
    stale.text("Stale words")
    if stream:
        await answer.shows("Stale words")
    await rig.say("not issue 2")
    (await rig.model.request()).text("Fresh words").call("comment", id=1).finish()
    await rig.agent.run((await answer.end())["tool_calls"])
    await rig.agent.conclude()
    await rig.restart()
    rig.agent.hear("Thanks.")
    await rig.agent.conclude()

    prompts = [exchange.messages for exchange in rig.model.exchanges]
    for earlier, later in pairwise(prompts):
        assert later[: len(earlier)] == earlier
    last = rig.model.exchanges[-1]
    assert last.prompt.count("not issue 2") == 1
    seen = ["Stale words [cut short]"] if stream else []
    answers = [m["content"] for m in last.messages if m["role"] == "assistant"]
    assert answers[1:] == [*seen, "Fresh words", "Done."]


async def test_the_model_is_told_what_was_dropped_and_later_what_was_sent(rig):
    await rig.agent.step(comment(1), comment(2))
    await rig.say("not issue 2")
    (await rig.model.review()).verdict(keep=["e1"], drop=["e2"])
    await rig.agent.conclude()
    note = rig.model.exchanges[-1].messages[-1]["content"]
    assert "e1" not in note
    assert 'e2 tracker.comment {"id": 2, "body": "Fixed."}: dropped' in note
    assert "carry on" in note

    rig.agent.hear("Did it work?")
    await rig.agent.conclude()
    assert ': done. comment {"id": 1' in rig.model.exchanges[-1].messages[-1]["content"]


async def test_inline_corrections_keep_the_roles_alternating(start):
    rig = await start(model={"corrections": "inline"})
    await rig.agent.step(comment(1))
    _, stale = await rig.agent.ask()
    await rig.say("not issue 2")
    review = await rig.model.review()
    review.verdict(keep=["e1"])
    retry = await rig.model.request()
    for request in (review, retry):
        assert [m["role"] for m in request.messages] == [m["role"] for m in stale.messages]
        assert "not issue 2" in request.messages[-1]["content"]


async def test_about_spares_the_effects_that_touch_something_else(start):
    rig = await start(review="none")
    await rig.agent.step(comment(1), comment(2), ("unruled", {}))
    receipt = await rig.say("not issue 2", about=["tracker:issues/2"])
    assert standing(receipt["effects"]) == {"e1": "staged", "e2": "held", "e3": "held"}


async def test_about_with_a_misspelt_artifact_is_refused(rig):
    assert "tracker" in await rig.revise(400, text="not issue 2", about=["trakcer:issues/2"])


@pytest.mark.parametrize("body", [{"text": "also tests", "op": "append"}, {"text": "+ also tests"}])
async def test_an_append_cuts_and_holds_nothing(rig, body):
    await rig.agent.step(comment(1))
    answer, exchange = await rig.agent.ask()
    receipt = await rig.revise(**body)
    exchange.call("comment", id=2).finish()
    await rig.agent.run((await answer.end())["tool_calls"])
    await rig.agent.conclude()
    assert standing(receipt["effects"]) == {"e1": "staged"}
    assert rig.model.aborts == []
    assert "The user adds:\nalso tests" in rig.model.exchanges[-1].prompt
    assert len(rig.tracker.writes) == 2


async def test_the_receipt_owns_up_to_what_had_happened_and_what_may_still_run(rig):
    await rig.agent.step(notify(2))
    await rig.agent.choose(("bash", {"command": "git push"}))
    receipt = await rig.say("do not push")
    assert receipt["unsafe_effects"] == ["e1", "e2"]
    assert [call["tool"] for call in receipt["released"]] == ["bash"]


async def test_a_running_read_finishes(rig):
    hold = rig.tracker.hold("get_issue")
    reading = rig.background(rig.agent.step(read(1)))
    await hold.arrived()
    receipt = await rig.say("not issue 2")
    hold.succeed()
    assert "get_issue" in (await reading)[0].text
    assert receipt["actions"][-1]["action"] == "continue"


async def test_sessions_do_not_touch_each_other(rig):
    other = Agent(rig, session="other")
    await other.step(comment(2))
    answer, exchange = await other.ask()
    await rig.say("not issue 2")
    exchange.text("Done.").finish()
    assert (await answer.end())["content"] == "Done."
    assert rig.tracker.writes == [comment(2)]


async def test_stop_cuts_the_model_and_refuses_writes_until_the_user_speaks(rig):
    await rig.agent.step(comment(1))
    answer, exchange = await rig.agent.ask()
    await rig.revise(op="cancel")
    await soon(exchange.aborted.wait())
    assert "Stopped" in (await answer.end())["content"]
    assert (await rig.agent.call("comment", id=3)).refused == "stopped"
    assert standing((await rig.commit())["effects"]) == {"e1": "held"}

    rig.agent.hear("Go on.")
    answer = rig.agent.send()
    (await rig.model.review()).verdict(keep=["e1"])
    (await rig.model.request()).text("Done.").finish()
    await answer.end()
    assert rig.tracker.writes == [comment(1)]
