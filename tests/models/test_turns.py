"""Whole turns on each API, through a real proxy and the official clients."""

import json

import pytest

from revise_proxy.handlers.model import narrator
from revise_proxy.models.apis import APIS
from revise_proxy.models.codec import Message, Role
from tests.support.web import soon

EITHER_WAY = pytest.mark.parametrize("stream", [True, False])


async def stage_a_comment(client):
    answer, exchange = await client.ask()
    exchange.text("Commenting.").call("comment", id=2, body="é").finish()
    await client.run(await answer.end())
    return exchange


def extends(later, earlier):
    """A message that gains text at its end still counts, as its tokens do not move."""

    def pieces(exchange):
        for message in exchange.messages:
            content = message.get("content", [message])
            for part in [{"text": content}] if isinstance(content, str) else content:
                yield message.get("role"), part.get("text", part)

    return list(pieces(later))[: len(list(pieces(earlier)))] == list(pieces(earlier))


@EITHER_WAY
async def test_a_turn_commits_on_its_final_answer(rig, client, stream):
    await stage_a_comment(client)
    assert await rig.effects() == {"e1": "staged"}
    answer, exchange = await client.ask(stream)
    exchange.text("Do").text("ne.").finish()
    assert (await answer.end()).text == "Done."
    assert await rig.effects() == {"e1": "applied"}
    assert exchange.body["stream"] is True


@EITHER_WAY
async def test_a_splice_and_the_prompts_after_it(rig, client, stream):
    first = await stage_a_comment(client)
    answer, stale = await client.ask(stream)
    stale.text("Stale words").call("comment", id=666)
    if stream:
        await answer.shows("Stale words")
    await rig.say("not issue 2")
    review = await rig.model.review()
    review.verdict(drop=["e1"])
    fresh = await rig.model.request()
    fresh.text("Fresh words").call("comment", id=1, body="x").finish()

    outcome = await answer.end()
    assert [arguments["id"] for _, _, arguments in outcome.calls] == [1]
    assert ("Stale words\n\n[revise-proxy]" in outcome.text) == stream
    assert outcome.text.endswith("Fresh words")
    await client.run(outcome)
    answer, last = await client.ask(stream)
    last.text("Done.").finish()
    await answer.end()

    assert "not issue 2" in fresh.prompt
    assert review.body["tools"] == stale.body["tools"]
    for later, earlier in [(stale, first), (review, stale), (fresh, stale), (last, fresh)]:
        assert extends(later, earlier)
    assert (
        last.prompt.count("Stale words") == last.prompt.count("Stale words [cut short]") == stream
    )
    assert "never ran" not in last.prompt  # of the receipt
    assert await rig.effects() == {"e1": "dropped", "e2": "applied"}
    await soon(stale.aborted.wait())
    assert rig.model.aborts[0][0] == stale.rid != fresh.rid


async def test_cuts_survive_a_restart(rig, client):
    answer, stale = await client.ask()
    stale.reasoning("Stale thought", "sealed").text("Stale words")
    await answer.shows("Stale words")
    await rig.say("not issue 2")
    (await rig.model.request()).text("Fresh words").finish()
    await answer.end()
    await rig.restart()
    client.url = rig.url
    client.hear("Thanks.")
    _, later = await client.ask()
    assert "Stale thought" not in json.dumps(later.body)
    assert later.prompt.count("Stale words") == later.prompt.count("words [cut short]") == 1
    assert "Fresh words" in later.prompt


@EITHER_WAY
@pytest.mark.parametrize("begun", [True, False])
async def test_a_stop_ends_the_response_with_a_line_and_no_call(rig, client, begun, stream):
    answer, exchange = await client.ask(stream)
    if begun:
        exchange.text("Once").call("comment", id=1)
    if begun and stream:
        await answer.shows("Once")
    await rig.revise(op="cancel")
    outcome = await answer.end()
    assert ("Stopped" in outcome.text, outcome.calls) == (True, [])


@EITHER_WAY
async def test_a_line_after_the_answer_is_shown_but_not_sent_back(start, client_type, stream):
    client = client_type(await start(commit="manual"))
    await stage_a_comment(client)
    answer, exchange = await client.ask(stream)
    exchange.text("Done.").finish()
    assert (await answer.end()).text.startswith("Done.\n\n[revise-proxy] Waiting for you")
    client.hear("+ thanks")
    _, later = await client.ask()
    assert "Done." in later.prompt
    assert "Waiting for you" not in later.prompt


@EITHER_WAY
async def test_a_failed_commit_continues_the_response(rig, client, stream):
    await stage_a_comment(client)
    rig.tracker.hold("comment").fail()
    answer, exchange = await client.ask(stream)
    exchange.reasoning("All is well", "sealed").text("Done.").finish()
    second = await rig.model.request()
    second.text("It failed.").finish()
    text = (await answer.end()).text
    assert text.startswith("Done.\n\n[revise-proxy] Not everything was sent.")
    assert text.endswith("It failed.")
    [placed] = [message for message in second.messages if "Done." in json.dumps(message)]
    assert (placed["role"], second.messages[-1]["role"]) == ("assistant", "user")

    client.hear("Why?")
    _, later = await client.ask()
    assert extends(later, second)
    assert later.prompt.count("Done.") == 1
    # Unsigned reasoning goes back beside its answer, as DeepSeek demands.
    assert json.dumps(later.body).count("All is well") == (client.route == "chat/completions")


async def test_an_answer_that_hits_its_limit_commits_nothing(rig, client):
    await stage_a_comment(client)
    answer, exchange = await client.ask()
    exchange.text("Do").finish("length")
    await answer.end()
    assert await rig.effects() == {"e1": "staged"}


async def test_inline_corrections_add_no_message(start, client_type):
    rig = await start(model={"corrections": "inline"}, review="none")
    client = client_type(rig)
    await stage_a_comment(client)
    _, stale = await client.ask()
    await rig.say("not issue 2")
    fresh = await rig.model.request()
    assert len(fresh.messages) == len(stale.messages)
    assert "not issue 2" in json.dumps(fresh.messages[-1])


@pytest.mark.parametrize(
    ("route", "limit"),
    [
        ("chat/completions", "max_completion_tokens"),
        ("messages", "max_tokens"),
        ("responses", "max_output_tokens"),
    ],
)
@pytest.mark.parametrize(("given", "room"), [(32_000, 32_000), (16, 1024)])
def test_a_review_has_room_for_reasoning_that_the_request_never_named(route, limit, given, room):
    request = {"messages": [{"role": "user", "content": "Go."}], "input": "Go.", limit: given}
    assert APIS[route].question(request, [Message(Role.USER, "Keep?")])[limit] == room


@pytest.mark.parametrize("spliced", [False, True])
async def test_a_wait_is_shown_and_leaves_the_reply_whole(rig, client, monkeypatch, spliced):
    await stage_a_comment(client)
    answer, reply = await client.ask()
    if spliced:
        reply.text("Stale words")
        await answer.shows("Stale words")
        await rig.say("be brief")
        (await rig.model.review()).keep_all()
        reply = await rig.model.request()
    monkeypatch.setattr(narrator, "PATIENCE_SECONDS", 0)
    await rig.revise(op="message", text="why?")
    reply.reasoning("A thought", "sealed").call("comment", id=3, body="x").finish()
    await answer.shows("Checking what your message changes")
    (await rig.model.review()).keep_all()
    await client.run(await answer.end())
    _, later = await client.ask()
    assert "Checking" not in json.dumps(later.body)
    assert ("A thought" in json.dumps(later.body)) == ("A thought" in json.dumps(client.history))


async def test_a_request_for_a_summary_that_quotes_our_line_loses_it(start, client_type):
    client = client_type(await start(commit="manual"))
    await stage_a_comment(client)
    answer, exchange = await client.ask()
    exchange.text("Done.").finish()
    shown = (await answer.end()).text
    client.history.clear()
    client.hear(f"Summarise this:\n\n{shown}\n\nBe brief.")
    _, summary = await client.ask(extra_headers={"x-revise-purpose": "compaction"})
    assert ("Done." in summary.prompt, "Waiting for you" in summary.prompt) == (True, False)
