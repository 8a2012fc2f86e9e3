"""Shell commands that wait for the end of the turn. The agent is scripted, and runs nothing."""

import json

import pytest

from revise_proxy.session import presence
from tests.support.hooked import HookedAgent, bash, made
from tests.support.rig import comment

PUSH = "git push origin main"
STAGED = {"git push*": "staged", "npm publish*": "staged"}


@pytest.fixture
async def open_agent(start):
    async def open_agent(**config):
        return await HookedAgent.prompted(await start(commands=STAGED, **config))

    return open_agent


@pytest.fixture
async def agent(open_agent):
    return await open_agent()


async def final_answer(agent):
    """Returns the calls that the proxy has added to it."""
    answer, exchange = await agent.ask()
    exchange.text("Done.").finish()
    return (await answer.end()).get("tool_calls", [])


def lines(calls):
    return [json.loads(call["function"]["arguments"])["command"] for call in calls]


async def run(agent, calls):
    for call in calls:
        assert await agent.begin(call) is None
        await agent.complete(call)


async def test_the_agent_runs_it_once_at_the_end_of_the_turn(agent):
    assert "staged as e1" in await agent.use(bash(PUSH))
    assert "staged as e1" in await agent.use(bash(PUSH))
    assert await agent.use(bash("make test")) is None
    assert (await agent.rig.view())["effects"][0]["standing"] == "staged"

    issued = await final_answer(agent)
    assert lines(issued) == [PUSH]
    assert (await agent.rig.view())["turn_open"]
    await run(agent, issued)

    assert await final_answer(agent) == []
    assert "Your calls:" not in agent.rig.model.exchanges[-1].prompt
    assert await agent.rig.effects() == {"e1": "applied", "e2": "applied"}
    assert not (await agent.rig.view())["turn_open"]


async def test_a_correction_drops_it(agent):
    await agent.use(bash(PUSH))
    await agent.rig.say("don't push")
    (await agent.rig.model.review()).verdict(drop=["e1"])
    assert await final_answer(agent) == []
    assert await agent.rig.effects() == {"e1": "dropped"}


async def test_with_no_verdict_it_stays_held_until_the_user_keeps_it(open_agent):
    agent = await open_agent(review="none")
    await agent.use(bash(PUSH))
    await agent.rig.say("careful")
    assert await final_answer(agent) == []
    await agent.rig.judge(keep=["e1"])
    assert lines(await final_answer(agent)) == [PUSH]


async def test_a_correction_between_the_reply_and_its_hook_still_stops_it(agent):
    await agent.use(bash(PUSH))
    [call] = await final_answer(agent)
    await agent.rig.say("don't push")
    assert "decided before revision 1" in await agent.begin(call)
    assert await agent.rig.effects() == {"e1": "dropped"}


async def test_it_is_not_issued_again_after_a_crash_or_if_the_agent_declines_it(agent):
    await agent.use(bash(PUSH))
    [call] = await final_answer(agent)
    await agent.rig.crash()
    agent.carry(call, "The agent's own rules deny this.")
    assert await final_answer(agent) == []
    assert (await agent.rig.view())["effects"][0]["standing"] == "uncertain"


async def test_it_is_parked_when_the_agent_leaves(agent):
    await agent.use(bash(PUSH))
    await presence.leave(agent.rig.session)
    assert await agent.rig.effects() == {"e1": "approval"}
    assert await agent.rig.unsent() == {"default": 1}


async def test_staged_calls_and_commands_keep_their_order(agent):
    await agent.step(comment(1))
    await agent.use(bash(PUSH))
    await agent.step(comment(2))
    await agent.use(bash("npm publish"))

    for line, comments in (PUSH, 1), ("npm publish", 2):
        issued = await final_answer(agent)
        assert (lines(issued), len(agent.rig.tracker.writes)) == ([line], comments)
        await run(agent, issued)
    assert await final_answer(agent) == []


@pytest.mark.parametrize("line", ["gh pr create --fill", "git checkout other", "git commit -m x"])
async def test_what_must_follow_the_push_has_it_put_into_the_next_reply(agent, line):
    await agent.use(bash(PUSH))
    assert "must follow e1" in await agent.use(bash(line))
    asked = len(agent.rig.model.exchanges)

    issued = (await agent.send().end())["tool_calls"]
    assert (lines(issued), len(agent.rig.model.exchanges)) == ([PUSH], asked)
    await run(agent, issued)
    assert await agent.use(bash(line)) is None


async def test_a_line_that_does_more_is_refused_once(agent):
    line = bash(f"git commit -m x && {PUSH}")
    assert "as a call of its own" in await agent.use(line)
    assert await agent.rig.effects() == {}
    assert "staged as e1" in await agent.use(line)


async def test_it_does_not_run_in_another_folder(agent, tmp_path):
    await agent.use(bash(PUSH))
    [call] = await final_answer(agent)
    assert "would now run in" in await agent.begin(call, cwd=str(tmp_path / "other"))
    assert await agent.rig.effects() == {"e1": "dropped"}


async def test_a_later_rule_forbids_it(agent):
    await agent.use(bash(PUSH))
    await agent.rig.revise(op="control", forbid="git push")
    assert await final_answer(agent) == []


async def test_a_manual_commit_puts_it_into_the_next_reply(open_agent):
    agent = await open_agent(commit="manual")
    assert "once the user has committed it" in await agent.use(bash(PUSH))
    assert await final_answer(agent) == []
    await agent.rig.commit()
    assert lines((await agent.send().end())["tool_calls"]) == [PUSH]


async def test_with_no_model_route_it_needs_approval_and_says_why(agent):
    assert "cannot stage it" in await agent.begin(made("1", bash(PUSH)))
    await agent.rig.judge(keep=["e1"])
    assert await agent.begin(made("2", bash(PUSH))) is None


async def test_with_no_hooks_it_is_taken_out_of_the_reply_and_comes_at_the_end(start):
    rig = await start(commands=STAGED)
    answer, first = await rig.agent.ask()
    first.call("bash", command=PUSH).finish()
    second = await rig.model.request()
    assert "staged as e1" in second.prompt
    second.call("bash", command="gh pr create").finish()

    issued = (await answer.end())["tool_calls"]
    assert lines(issued) == [PUSH]
    rig.agent.messages.append({"role": "tool", "tool_call_id": issued[0]["id"], "content": "ok"})
    assert lines(await rig.agent.choose(bash("gh pr create"))) == ["gh pr create"]
