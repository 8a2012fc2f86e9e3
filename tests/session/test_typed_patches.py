import json

import pytest

from tests.support.agent import Agent
from tests.support.rig import comment, standing
from tests.support.web import soon


@pytest.fixture
async def rig(start):
    rig = await start(review="none")
    await rig.control("PUT", "/artifacts/plan", {"city": "Oslo", "budget": 100, "urgent": 1})
    return rig


def reader(rig, reads):
    return Agent(rig, f"Work on {reads}.", x_revise_reads=reads)


async def patch(rig, **changes):
    return await rig.revise(artifact="plan", patch=changes)


async def test_a_patch_cancels_only_the_requests_that_read_what_changed(rig):
    city, city_request = await reader(rig, "plan:city").ask()
    budget, budget_request = await reader(rig, "plan:budget, plan:urgent").ask()
    receipt = await patch(rig, budget=80)

    assert (receipt["scope"], receipt["delta"]) == ("selective", ["plan:budget"])
    assert [action["action"] for action in receipt["actions"]] == ["continue", "cancel"]
    await soon(budget_request.aborted.wait())
    retry = await rig.model.request()
    assert "plan:budget is now 80" in retry.prompt
    retry.text("80 it is.").finish()
    city_request.text("Oslo.").finish()
    assert (await city.end())["content"] == "Oslo."
    assert (await budget.end())["content"].endswith("80 it is.")
    assert not city_request.aborted.is_set()


async def test_a_patch_drops_the_effects_of_its_readers_at_once(rig):
    await reader(rig, "plan:city").step(comment(1))
    await reader(rig, "plan:budget").step(comment(2))
    effects = (await patch(rig, budget=80))["effects"]
    assert standing(effects) == {"e1": "staged", "e2": "dropped"}
    assert effects[1]["decided_by"] == "evidence"


async def test_a_request_inherits_the_reads_of_its_history(rig):
    agent = reader(rig, "plan:budget")
    await agent.step(comment(1))
    agent.headers["x-revise-reads"] = "plan:city"
    _, request = await agent.ask()
    await patch(rig, budget=80)
    await soon(request.aborted.wait())
    assert "plan:budget is now 80" in (await rig.model.request()).prompt


async def test_a_request_that_declares_nothing_is_cancelled_and_its_effects_only_held(rig):
    await rig.agent.step(comment(1))
    _, request = await rig.agent.ask()
    receipt = await patch(rig, budget=80)
    await soon(request.aborted.wait())
    assert (receipt["scope"], standing(receipt["effects"])) == ("suffix", {"e1": "held"})


async def test_a_patch_that_changes_nothing_cancels_nothing_but_true_is_not_one(rig):
    await reader(rig, "plan:urgent").ask()
    assert (await patch(rig, urgent=1))["actions"][0]["action"] == "continue"
    assert (await patch(rig, urgent=True))["actions"][0]["action"] == "cancel"


async def test_a_second_put_is_a_revision_too(rig):
    await reader(rig, "plan:city").ask()
    assert (await rig.control("PUT", "/artifacts/plan", {"budget": 100}))["version"] == 2
    assert "plan:city was removed" in (await rig.model.request()).prompt


async def test_an_artifact_must_exist_and_may_not_take_a_servers_name(rig):
    assert "PUT it first" in await rig.revise(404, artifact="plna", patch={"budget": 1})
    assert "server" in await rig.control("PUT", "/artifacts/tracker", {}, status=400)


async def test_a_branch_that_ends_last_is_committed(rig):
    city = Agent(rig, "City.", x_revise_reads="plan:city")
    budget = Agent(rig, "Budget.", x_revise_reads="plan:budget")
    first, exchange = await city.ask()
    calls = await budget.choose(comment(1))
    exchange.text("Oslo.").finish()
    await first.end()
    [staged] = await budget.run(calls)
    assert "sent when your turn ends" in staged.text
    await budget.conclude()
    assert rig.tracker.writes == [comment(1)]


async def test_a_clients_revision_id_is_not_swallowed_by_a_generated_one(rig):
    await rig.revise(400, text="not issue 2", id="@1")
    await rig.agent.step(comment(2))
    await rig.say("not issue 2", id="r1")
    await rig.agent.conclude()
    assert rig.tracker.writes == []


async def test_a_value_too_deep_to_walk_is_refused(rig):
    deep = json.loads("[" * 110 + "]" * 110)
    assert "nested" in await rig.control("PUT", "/artifacts/deep", deep, status=400)
    assert (await rig.agent.call("comment", id=deep)).refused == "invalid"
