"""PostgreSQL, HAProxy and two proxy processes. The model and the MCP server are scripted."""

import json
import os
import signal

import pytest

from tests.live.gateway.cluster import eventually, running_cluster
from tests.live.postgres import PASSWORD
from tests.support import cli
from tests.support.agent import Agent
from tests.support.rig import comment, standing, tenants

JOB = [comment(1), comment(2), comment(3)]


@pytest.fixture
async def gateway(start):
    rig = await start(lease="4s", review="none", tenants=tenants("a"), telemetry={"logs": "json"})
    async with running_cluster(rig) as cluster:
        yield cluster, rig.of_tenant("a")
    for node in cluster.nodes:
        lines = [json.loads(line) for line in node.log.read_text().splitlines()]
        assert not [line for line in lines if "exception" in line]
    for log in (cluster.log, *(node.log for node in cluster.nodes)):
        assert not [word for word in (PASSWORD, "agent-a", "user-a") if word in log.read_text()]


async def holder(cluster):
    [node] = [node for node in cluster.nodes if await node.metric("revise_sessions")]
    return node


async def begin_a_commit(rig):
    """Returns once the first call has been sent, and the second has reached the server."""
    await rig.agent.step(*JOB)
    rig.tracker.hold("comment").succeed()
    hold = rig.tracker.hold("comment")
    _, exchange = await rig.agent.ask()
    exchange.text("Done.").finish()
    await hold.arrived()
    return hold


async def test_a_proxy_is_killed_in_the_middle_of_a_commit(gateway):
    cluster, rig = gateway
    await rig.revise(op="control", forbid="merge")
    await begin_a_commit(rig)
    (victim := await holder(cluster)).process.kill()
    await victim.process.wait()

    view = await rig.view()
    assert standing(view["effects"]) == {"e1": "applied", "e2": "in_doubt", "e3": "staged"}
    assert (view["forbidden"], rig.tracker.writes) == (["merge"], JOB[:2])

    await rig.judge(keep=["e2"])
    assert (await rig.agent.send().end())["content"] == "Done."  # from the journal, not the model
    assert rig.tracker.writes == JOB


async def test_a_proxy_is_frozen_past_its_lease_and_thaws(gateway):
    cluster, rig = gateway
    hold = await begin_a_commit(rig)
    # This commit comes straight to the proxy, so the load balancer cannot cut it.
    frozen = await holder(cluster)
    route = f"http://{frozen.address}/api/sessions/default/commit"
    frozen.process.send_signal(signal.SIGSTOP)
    late_commit = rig.background(rig.http.post(route, headers=rig.as_user))
    await cluster.knows(frozen, "DOWN")

    receipt = await rig.say("not issue 3")
    assert standing(receipt["effects"]) == {"e1": "applied", "e2": "in_doubt", "e3": "held"}

    hold.succeed()
    frozen.process.send_signal(signal.SIGCONT)
    await cluster.knows(frozen, "UP")
    await late_commit
    await rig.commit()
    assert await holder(cluster) is frozen
    assert await rig.effects() == {"e1": "applied", "e2": "in_doubt", "e3": "held"}
    assert rig.tracker.writes == JOB[:2]


async def test_each_way_to_name_a_session_leads_to_the_proxy_that_has_it(gateway, database):
    cluster, rig = gateway
    names = [f"team:{number}" for number in range(12)]
    for name in names:
        await Agent(rig, session=name).call("comment", id=1, body=name)
    fences = set(database.query("SELECT fence FROM sessions"))
    assert all([await node.metric("revise_sessions") for node in cluster.nodes])

    for name in names:
        await rig.agent.rpc("tools/list", route=f"/k/{rig.keys.agent}/s/{name}/mcp")
        by_header = {"x-revise-key": rig.keys.agent, "x-revise-session": name}
        await rig.http.get(f"{rig.url}/v1/models", headers=by_header)
        await rig.http.get(f"{rig.url}/api/console/view?session={name}", headers=rig.as_user)
        await rig.view(name.replace(":", "%3A"))
    env = os.environ | {"REVISE_GATEWAY": rig.url, "REVISE_USER_KEY": rig.keys.user}
    assert (await cli.run("commit", "--session", names[0], env=env)).status == 0
    assert rig.tracker.writes == [comment(1, names[0])]
    assert set(database.query("SELECT fence FROM sessions")) == fences

    # A proxy that is stopped hands its sessions back, so they wait for no lease to expire.
    await cluster.nodes[0].stop()
    staying = await cluster.nodes[1].metric("revise_sessions")
    assert len(database.query("SELECT 1 FROM sessions WHERE fence IS NOT NULL")) == staying
    await eventually(lambda: rig.http.get(f"{rig.url}/healthz"))
    assert [len((await rig.view(name))["effects"]) for name in names] == [1] * len(names)
