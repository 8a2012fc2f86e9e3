"""The proxy ends a final answer with calls that the model made earlier."""

import json
from dataclasses import replace

import pytest

from revise_proxy.models.apis import APIS
from revise_proxy.models.codec import Edits, ToolCall
from revise_proxy.models.own_calls import repeat_of
from tests.support.streams import (
    AWKWARD,
    HI,
    assembled,
    calls_in,
    events_in,
    feed_leg,
    reply_to,
    response_for,
    script,
)


def answer_with(api, earlier, stream=True):
    earlier.finish()
    calls = [repeat_of(call) for call in reply_to(api, earlier).calls]
    answer = script(api).reasoning("Hm.", "seal").text("Done.")
    answer.finish()
    response = response_for(api, stream)
    sent = feed_leg(response, events_in(answer.written())) + response.finish_with_calls(calls)
    return calls, assembled(api, sent) if stream else json.loads(sent)


@pytest.mark.parametrize("stream", [True, False])
@pytest.mark.parametrize("api", APIS)
def test_the_client_gets_the_answer_and_then_the_calls(api, stream):
    earlier = script(api).call("bash", command=f"git push {AWKWARD}").call("bash", command="gh")
    calls, whole = answer_with(api, earlier, stream)
    assert calls_in(api, whole) == [
        (calls[0].id, "bash", {"command": f"git push {AWKWARD}"}),
        (calls[1].id, "bash", {"command": "gh"}),
    ]
    assert calls[0].id != calls[1].id
    assert "Done." in json.dumps(whole)
    ending = whole.get("stop_reason") or whole.get("status") or whole["choices"][0]["finish_reason"]
    assert ending in ("tool_use", "completed", "tool_calls")


def test_an_item_keeps_its_type_and_goes_back_without_an_id_that_the_server_never_gave():
    earlier = script("responses").custom_call("exec", "push()").call("shell/run", cmd="git push")
    action = {"type": "exec", "command": ["git", "push"]}
    shell = {"id": "lsh_1", "type": "local_shell_call", "call_id": "c", "action": action}
    earlier.begin(shell).done(shell | {"status": "completed"})
    _, whole = answer_with("responses", earlier)

    request = APIS["responses"].parse({"input": HI + whole["output"]}).edited(Edits())
    _, thought, _, *sent = request["input"]
    assert thought["encrypted_content"] == "seal"
    assert [item.get("id", "")[:4] for item in sent] == ["", "", "lsh_"]
    again = script("responses")
    for item in sent:
        again.begin(item).done(item)
    again.finish()
    earlier.finish()
    first, second = (
        [replace(call, id="", item="") for call in reply_to("responses", exchange).calls]
        for exchange in (earlier, again)
    )
    assert first == second
    assert [call.kind for call in second] == ["custom_tool_call", "", "local_shell_call"]
    assert (sent[1]["namespace"], sent[1]["name"]) == ("shell", "run")


@pytest.mark.parametrize("text", ["Done.", ""])
@pytest.mark.parametrize("api", APIS)
def test_no_reply_of_the_models_is_needed(api, text):
    call, response = (
        repeat_of(ToolCall("old", "bash", {"command": "ls"}, "fc_1")),
        response_for(api),
    )
    whole = assembled(api, response.replay(text) + response.finish_with_calls([call]))
    assert calls_in(api, whole) == [(call.id, "bash", {"command": "ls"})]
