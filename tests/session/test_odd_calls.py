"""No call slips past a rule by its name, or by arguments that cannot be read."""

import pytest

from tests.support.hooked import HookedClaude, made
from tests.support.launch import KEY, launched
from tests.support.rig import comment


async def is_released(rig, make_call):
    answer, exchange = await rig.agent.ask()
    make_call(exchange).finish("tool_calls")
    again = rig.background(rig.model.request())
    again.add_done_callback(lambda task: task.cancelled() or task.result().text("No.").finish())
    message = await answer.end()
    again.cancel()
    return "tool_calls" in message


async def test_a_built_in_that_is_named_like_an_mcp_tool_is_still_guarded(start):
    rig = await start(rules={"write_file": "staged"})
    await rig.revise(op="control", forbid="file:b.py")
    assert not await is_released(rig, lambda reply: reply.call("write_file", file_path="b.py"))
    assert await is_released(rig, lambda reply: reply.call("write_file", file_path="a.py"))


@pytest.mark.parametrize(
    "arguments",
    ['{"command": "git push",}', '"{\\"command\\": \\"git push\\"}"', '[{"command": "git push"}]'],
    ids=["a trailing comma", "encoded twice", "in a list"],
)
@pytest.mark.parametrize("rule", ["forbid", "deny", None])
async def test_arguments_that_cannot_be_read_pass_no_rule(start, arguments, rule):
    rig = await start(commands={"git push*": "deny"} if rule == "deny" else {})
    if rule == "forbid":
        await rig.revise(op="control", forbid="git push")
    function = {"name": "bash", "arguments": arguments}
    call = {"index": 0, "id": "call_0", "type": "function", "function": function}
    released = await is_released(rig, lambda reply: reply.delta(tool_calls=[call]))
    assert released == (rule is None)


async def test_a_server_is_gated_by_the_hook_until_its_endpoint_has_had_a_client(rig):
    async with launched(rig, hooks=True):
        agent = HookedClaude(rig)
        agent.key = KEY
        await agent.type("Go.")
        await rig.revise(op="control", forbid="comment")
        call = made("1", ("mcp__tracker__comment", comment(1)[1]))
        assert "forbidden" in await agent.begin(call)

        rig.session.toolbox.note_client("tracker")
        assert await agent.begin(call) is None  # the endpoint refuses it
