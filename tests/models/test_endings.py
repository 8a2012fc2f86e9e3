"""Only an ending that is known to be normal commits the turn."""

import pytest

from revise_proxy.models.codec import Ending
from tests.support.streams import events_in, feed_leg, reply_to, response_for, script


@pytest.mark.parametrize("api", ["chat/completions", "messages"])
@pytest.mark.parametrize(
    ("word", "ending"),
    [
        *((word, Ending.ANSWERED) for word in ("eos", "end", "end_turn", "eos_token", "STOP")),
        *((word, Ending.CUT_SHORT) for word in ("content_filter", "model_length", "pause_turn")),
        ("tool_calls", Ending.CUT_SHORT),
        ("weary", Ending.UNKNOWN),
    ],
)
def test_the_words_for_an_ending(api, word, ending):
    exchange = script(api).text("Done.")
    exchange.finish(word)
    assert reply_to(api, exchange).ending is ending


@pytest.mark.parametrize(("limit", "ending"), [(5, Ending.UNKNOWN), (6, Ending.ANSWERED)])
def test_a_response_that_used_its_whole_limit_may_not_be_complete(limit, ending):
    exchange = script("responses").text("Once upon a")
    exchange.finish()
    response = response_for("responses", max_output_tokens=limit)
    feed_leg(response, events_in(exchange.written()))
    assert response.reply().ending is ending


@pytest.mark.parametrize("stream", [True, False])
async def test_an_unknown_ending_commits_nothing_and_says_so(rig, client, stream):
    answer, exchange = await client.ask()
    exchange.call("comment", id=2, body="x").finish()
    await client.run(await answer.end())
    answer, exchange = await client.ask(stream)
    ending = {"status": "weary"} if client.route == "responses" else {"reason": "weary"}
    exchange.text("Done.").finish(**ending)
    text = (await answer.end()).text
    assert text.startswith("Done.\n\n[revise-proxy] The model server ended this reply")
    assert "'weary'" in text
    assert "revise-proxy commit" in text
    assert await rig.effects() == {"e1": "staged"}

    client.hear("+ Go on.")
    _, later = await client.ask()
    assert "Done." in later.prompt
    assert "The model server" not in later.prompt


async def test_an_unknown_ending_needs_no_line_if_nothing_waits(rig):
    assert await rig.agent.conclude(reason="weary") == "Done."
