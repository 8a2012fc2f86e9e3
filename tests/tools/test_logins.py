"""Logins to a remote server, against a scripted authorization server."""

import asyncio
import json
import logging
import stat
from base64 import b64encode

import pytest
from aiohttp import web
from click.testing import CliRunner

from revise_proxy.cli import main
from revise_proxy.config.load import load_settings
from revise_proxy.config.logins import Logins, why_left_direct
from revise_proxy.setup.logging_in import LoginFailed
from revise_proxy.setup.survey import survey
from tests.support.oauth import AtAnotherMachine, Guarded, log_in, log_out
from tests.support.rig import comment, label, notify, read, tenants, unlabel

NEEDS_LOGIN = "run `revise-proxy login tracker`"


@pytest.fixture
async def guarded():
    async with Guarded.running() as guarded:
        yield guarded


@pytest.fixture
def start(start, guarded):
    async def in_front_of_the_guarded_tracker(oauth=None, **config):
        server = {"url": guarded.url} | ({"oauth": oauth} if oauth else {})
        rig = await start(tracker=server, workspace="none", **config)
        rig.tracker = guarded.tracker
        return rig

    return in_front_of_the_guarded_tracker


@pytest.fixture
async def rig(start):
    rig = await start()
    await log_in(rig)
    return rig


async def health(rig):
    """As `status` and the console get it."""
    proxy = await rig.http.get(f"{rig.url}/api/proxy", headers=rig.as_user)
    return proxy.json()["servers"][0]


async def test_a_running_proxy_says_that_it_needs_a_login_and_then_uses_it(start):
    rig = await start()
    listed = await rig.agent.rpc("tools/list", endpoint="mcp/tracker")
    checked = (await survey(load_settings(rig.file)))["servers"][0]
    assert NEEDS_LOGIN in listed["error"]["message"]
    for report in (checked, await health(rig)):
        assert (report["needs_login"], NEEDS_LOGIN in report["problem"]) == (True, True)

    assert (await log_in(rig, person=AtAnotherMachine())).scopes == ("read",)
    assert await health(rig) == {"name": "tracker", "problem": None, "needs_login": False}
    await rig.agent.call("notify", id=1)
    assert rig.tracker.writes == [notify(1)]


async def test_a_staged_call_outlasts_a_lapsed_login(rig, guarded):
    await rig.agent.step(comment(1))
    guarded.forget_logins()
    assert NEEDS_LOGIN in (await rig.commit())["failure"]
    assert (await rig.effects(), (await health(rig))["needs_login"]) == ({"e1": "staged"}, True)
    await log_in(rig)
    await rig.commit()
    assert rig.tracker.writes == [comment(1)]


async def test_a_login_that_lapses_once_the_server_has_the_call_leaves_a_doubt(rig, guarded):
    await rig.agent.step(comment(1))
    hold = rig.tracker.hold("comment")
    committing = rig.background(rig.commit())
    await hold.arrived()
    guarded.forget_logins()  # so the request to resume this stream is refused
    hold.answer(web.Response(text="id: 1\nretry: 1\ndata:\n\n", content_type="text/event-stream"))
    await committing
    assert await rig.effects() == {"e1": "in_doubt"}


async def test_an_undo_that_needs_a_login_can_be_tried_again(rig, guarded):
    await rig.agent.step(label(1))
    guarded.forget_logins()
    await rig.judge(drop=["e1"])
    assert await rig.effects() == {"e1": "undo_failed"}
    await log_in(rig)
    await rig.judge(drop=["e1"])
    assert rig.tracker.writes == [label(1), unlabel(1)]


async def test_calls_that_find_their_token_expired_share_one_refresh(rig, guarded):
    await rig.agent.step(read(1))
    guarded.access.clear()
    await asyncio.gather(*(rig.agent.call("notify", id=n) for n in range(3)))
    assert sorted(arguments["id"] for _, arguments in rig.tracker.writes) == [0, 1, 2]
    assert [r["grant_type"] for r in guarded.token_requests][1:] == ["refresh_token"]


async def test_the_next_login_asks_for_the_scope_that_a_call_lacked(rig, guarded):
    guarded.needs["comment"] = "write"
    await rig.agent.step(comment(1))
    assert "needs login with more scopes (HTTP 403)" in (await rig.commit())["failure"]
    assert not (await rig.agent.call("get_issue", id=2)).get("isError")
    assert set((await log_in(rig)).scopes) == {"read", "write"}
    await rig.commit()
    assert rig.tracker.writes == [comment(1)]


async def test_logout_revokes_the_tokens_under_a_running_proxy(rig, guarded):
    await rig.agent.step(read(1))
    assert (await log_out(rig), guarded.refresh) == (True, {})
    assert "not run: the server `tracker` needs login" in (await rig.agent.call("notify")).text
    assert (await log_out(rig), rig.tracker.writes) == (None, [])


async def test_a_login_serves_only_its_own_tenant(start):
    operator = await start(tenants=tenants("a", "b"))
    a, b = operator.of_tenant("a"), operator.of_tenant("b")
    await log_in(operator, tenant="a")
    await a.agent.call("notify", id=1)
    for other, command in ((b, "tracker --tenant b`"), (operator, "tracker`")):
        refused = await other.agent.rpc("tools/list", endpoint="mcp/tracker")
        assert refused["error"]["message"].endswith(command)
    assert [(await health(each))["needs_login"] for each in (a, b)] == [False, True]
    assert operator.tracker.writes == [notify(1)]


async def test_tokens_are_in_their_own_private_files_and_nowhere_else(
    start, guarded, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG, "revise_proxy")  # Libraries are never logged at that level.
    rig = await start()
    await log_in(rig)
    quoted = f"you sent {guarded.issued[0]}"
    for answer in (
        {"result": {"content": [{"type": "text", "text": quoted}]}},
        {"result": {"content": [{"type": "text", "text": quoted}], "isError": True}},
        {"error": {"code": -32000, "message": quoted, "data": [quoted]}},
        web.Response(status=500, text=quoted),
    ):
        rig.tracker.hold("notify").answer(answer)
        call = {"name": "notify", "arguments": {"id": len(rig.tracker.calls)}}
        said = str(await rig.agent.rpc("tools/call", call))
        assert ("you sent [access token]" in said, "MARKER" in said) == (True, False)
    await rig.stop()

    holders = [f for f in tmp_path.rglob("*") if f.is_file() and b"MARKER" in f.read_bytes()]
    assert {file.parent for file in holders} == {Logins().to("tracker", guarded.url).folder}
    assert {stat.S_IMODE(file.stat().st_mode) for file in holders} == {0o600}
    assert "MARKER" not in caplog.text


async def test_a_client_registered_in_advance(start, guarded):
    guarded.registers = False
    rig = await start()
    with pytest.raises(LoginFailed, match="give `client_id:`"):
        await log_in(rig)
    rig.config["servers"]["tracker"]["oauth"] = {"client_id": "ours", "client_secret": "hush"}
    await rig.reload()
    await log_in(rig)
    guarded.access.clear()
    await rig.agent.call("notify", id=1)
    basic = f"Basic {b64encode(b'ours:hush').decode()}"
    assert [request["authorization"] for request in guarded.token_requests] == [basic, basic]
    assert rig.tracker.writes == [notify(1)]


async def test_a_service_needs_no_login(start, guarded):
    client = {"client_id": "ours", "client_secret": "hush", "issuer": guarded.origin}
    rig = await start(oauth=client | {"grant": "client_credentials"})
    await rig.agent.call("notify", id=1)
    assert rig.tracker.writes == [notify(1)]


async def test_a_login_that_is_declined_leaves_the_old_one(rig, guarded):
    guarded.declines = True
    with pytest.raises(LoginFailed, match="access_denied"):
        await log_in(rig)
    await rig.agent.call("notify", id=1)
    assert rig.tracker.writes == [notify(1)]


async def test_a_server_that_lists_its_tools_to_anyone_is_still_logged_in_to(start, guarded):
    guarded.open_methods = {"initialize", "notifications/initialized", "tools/list"}
    assert (await log_in(await start())).scopes is not None


async def test_a_server_that_stops_asking_for_a_login_is_not_said_to_need_one(start, guarded):
    rig = await start()
    guarded.open_methods = {"server/discover", "initialize", "tools/list"}
    guarded.open_methods.add("notifications/initialized")
    await rig.agent.call("notify", id=1)
    await rig.agent.rpc("tools/list")
    assert (await health(rig))["needs_login"]
    guarded.open_methods.add("tools/call")
    await rig.agent.call("notify", id=1)
    assert not (await health(rig))["needs_login"]


async def test_run_routes_a_found_server_while_its_login_works(start, guarded):
    def why_direct():
        return why_left_direct("tracker", {"url": guarded.url}, oauth=True)

    rig = await start()
    assert "`revise-proxy login tracker`" in why_direct()
    await log_in(rig)
    assert why_direct() is None
    guarded.forget_logins()
    await rig.agent.rpc("tools/list")
    assert "`revise-proxy login tracker`" in why_direct()


@pytest.mark.parametrize(
    ("header", "routed"),
    [
        ("X-MCP-Toolsets", False),
        ("X-MCP-Readonly", False),
        ("User-Agent", False),
        ("authorization", True),
        ("X-Api-Key", True),
        ("CONTEXT7_API_KEY", True),
    ],
)
def test_only_a_credential_in_a_header_shows_that_no_login_is_needed(header, routed):
    server = {"url": "https://mcp.example.org/mcp", "headers": {header: "x"}}
    assert (why_left_direct("s", server) is None) == routed


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["wikki"], "did you mean `wiki`?"),
        (["local"], "is started by a command"),
        (["keyed"], "has credentials of its own"),
        (["wiki", "--tenant", "a"], "has no tenant `a`"),
        (["https://"], "has no usable URL"),
    ],
)
def test_login_says_why_it_cannot_begin(tmp_path, monkeypatch, arguments, said):
    wiki = {"url": "http://127.0.0.1:1/mcp"}
    keyed = wiki | {"headers": {"Authorization": "Bearer x"}}
    file = tmp_path / "revise.yaml"
    file.write_text(
        json.dumps({"servers": {"wiki": wiki, "keyed": keyed, "local": {"command": "x"}}})
    )
    monkeypatch.setenv("HOME", str(tmp_path))
    result = CliRunner().invoke(main, ["login", *arguments, "--config", str(file)])
    assert (result.exit_code, said in result.output) == (2, True)


def test_check_offline_shows_none_of_a_clients_secrets(tmp_path, monkeypatch):
    monkeypatch.setenv("SIGNING_KEY", "hunter2hunter2")
    oauth = {"client_id": "ours", "client_secret": "hunter2"}
    oauth["assertion_command"] = ["sign", "${SIGNING_KEY}"]
    file = tmp_path / "revise.yaml"
    file.write_text(json.dumps({"servers": {"s": {"url": "http://127.0.0.1:1", "oauth": oauth}}}))
    shown = CliRunner().invoke(main, ["check", "--offline", "--config", str(file)]).output
    assert ("ours" in shown, "hunter2" in shown) == (True, False)
