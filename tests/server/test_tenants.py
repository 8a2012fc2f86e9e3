"""Two tenants on one proxy. These also run on PostgreSQL."""

import json
import os

import pytest

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.load import load_settings
from tests.support import cli
from tests.support.agent import Agent
from tests.support.rig import comment, read, tenants
from tests.support.tracker import RULES


@pytest.fixture
async def team(start):
    cached = {"get_issue": RULES["get_issue"] | {"cache": "1h"}}
    rig = await start(
        tenants=tenants("a", "b"), review="none", rules=cached, tracker={"shared": True}
    )
    return rig, rig.of_tenant("a"), rig.of_tenant("b")


async def get(rig, route):
    return await rig.http.get(rig.url + route, headers=rig.as_user)


async def test_sessions_of_the_same_name_have_nothing_in_common(team):
    operator, a, b = team
    await a.agent.step(comment(1, "from a"))
    await b.agent.step(comment(1, "from b"))
    await a.say("not issue 1")
    await operator.restart()
    a, b = operator.of_tenant("a"), operator.of_tenant("b")

    assert (await a.effects(), await b.effects()) == ({"e1": "held"}, {"e1": "staged"})
    await b.commit()
    assert b.tracker.writes == [comment(1, "from b")]
    assert "from a" not in (await get(b, "/api/sessions/default/events?once")).text
    assert "from a" in (await get(a, "/api/sessions/default/events?once")).text


async def test_no_route_shows_or_changes_another_tenants_session(team):
    operator, a, b = team
    await Agent(a, session="secret-plan").step(comment(1, "secret-text"))
    routes = [
        (method, route.path.format(session=name, id="@1", name="plan"))
        for route in operator.proxy.tenants["b"].control.routes
        for method in route.methods - {"HEAD"}
        for name in ("secret-plan", "a%2Fsecret-plan", "a/secret-plan")
    ]
    routes += [("GET", "/api/console/view?session=a/secret-plan")]
    for outsider in (b, operator):
        for method, path in routes:
            body = {"text": "x"} if path.endswith("revisions") else {}
            url = outsider.url + path + "?once" * path.endswith("events")
            answer = await outsider.http.request(method, url, json=body, headers=outsider.as_user)
            assert answer.status_code < 500
            assert "secret-text" not in answer.text
    view = await a.view("secret-plan")
    assert (view["version"], view["effects"][0]["state"]) == (0, "staged")


async def test_a_console_ticket_signs_in_its_own_tenant(team):
    _, a, _ = team
    ticket = await a.http.post(f"{a.url}/api/console/tickets", headers=a.as_user)
    headers = {"x-revise-ticket": ticket.json()["ticket"]}
    assert (await a.http.post(f"{a.url}/console/sign-in", headers=headers)).json() == {
        "key": a.keys.user
    }


async def test_a_shared_server_and_a_cached_read_are_shared_within_a_tenant_only(team):
    _, a, b = team
    for rig in (a, a, b):
        await rig.agent.call("get_issue", id=1)
    handshakes = [message for message in a.tracker.messages if message["method"] == "initialize"]
    assert (a.tracker.calls, len(handshakes)) == ([read(1)] * 2, 2)


async def test_each_tenant_has_a_cache_salt_that_no_client_can_choose(start):
    rig = await start(tenants=tenants("a", "bb"))
    a, b = rig.of_tenant("a"), rig.of_tenant("bb")
    await a.agent.step(comment(1))
    salt = a.model.exchanges[0].body["cache_salt"]
    await a.say("not issue 1")
    assert (await a.model.review()).body["cache_salt"] == salt

    _, exchange = await b.agent.ask(extra_body={"cache_salt": salt, "extra_key": "x"})
    assert "extra_key" not in exchange.body
    assert exchange.body["cache_salt"] != salt
    assert len(exchange.body["cache_salt"]) == len(salt)


@pytest.mark.parametrize(
    ("method", "route", "status"),
    [("GET", "models", 200), ("POST", "completions", 403), ("GET", "responses/resp_1", 403)],
)
async def test_routes_that_would_go_round_the_salt_are_closed(team, method, route, status):
    _, a, _ = team
    headers = {"x-revise-key": a.keys.agent}
    answer = await a.http.request(method, f"{a.url}/v1/{route}", headers=headers)
    assert (answer.status_code, len(a.model.others)) == (status, status == 200)


async def test_a_tenant_can_neither_launch_nor_read_the_metrics(team):
    _, a, _ = team
    spec = {"key": "k" * 16, "agent": "generic", "servers": {"x": {"command": "true"}}}
    answer = await a.http.put(f"{a.url}/api/launches/x", json=spec, headers=a.as_user)
    assert (answer.status_code, (await get(a, "/metrics")).status_code) == (403, 401)


async def test_a_tenants_own_server_is_its_alone_and_can_be_edited(team):
    operator, a, b = team
    strict = {"url": a.tracker.url, "default": "deny"}
    operator.config["tenants"]["a"]["servers"] = {"tracker": strict}
    await operator.reload()
    assert (await a.agent.call("comment", id=1)).refused == "denied"
    assert (await b.agent.call("comment", id=1)).effect["state"] == "staged"
    assert operator.proxy.registry.services.config_problem is None

    del operator.config["tenants"]["b"]
    await operator.reload()
    assert "`tenants` needs a restart" in (await get(operator, "/api/proxy")).text
    assert "tenants" not in (await get(a, "/api/proxy")).text


async def test_the_commands_reach_a_gateway_by_two_variables(team):
    _, a, _ = team
    await a.agent.step(comment(1))
    env = os.environ | {"REVISE_GATEWAY": a.url}
    assert "REVISE_USER_KEY" in (await cli.run("say", "not issue 1", env=env)).err
    done = await cli.run("say", "not issue 1", env=env | {"REVISE_USER_KEY": a.keys.user})
    assert (done.status, await a.effects()) == (0, {"e1": "held"})


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"tenants": {"a": {"keys": {"agent": "k"}}}}, "tenants.a.keys.user: is required"),
        ({"tenants": {"a": {"keys": {"agent": "", "user": "u"}}}}, "keys.agent: is empty"),
        ({"tenants": {"a": {"keys": {"agent": "k", "user": "k"}}}}, "as `tenants.a.keys.agent`"),
        ({"tenants": tenants("a"), "keys": {"metrics": "user-a"}}, "as `keys.metrics`"),
        ({"tenants": tenants("a/b")}, "not a usable name"),
        ({"tenants": tenants("a"), "workspace": "."}, "workspace: a gateway cannot see"),
        ({"journal": "postgresql://h/d", "workspace": "."}, "workspace: a gateway cannot see"),
        ({"journal": "mysql://u:hunter2@h/d"}, "journal: write `sqlite`, or a URL"),
    ],
)
def test_a_gateways_config_is_checked(tmp_path, config, message):
    (file := tmp_path / "revise.yaml").write_text(json.dumps(config))
    with pytest.raises(ConfigError, match=message) as raised:
        load_settings(file)
    assert "hunter2" not in str(raised.value)
