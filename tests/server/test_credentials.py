"""Each credential is a marker. It must reach whom it is for, and be found nowhere else."""

import json
import logging
import re
import sys
from base64 import b64encode

import psutil
import pytest
from aiohttp import web
from click.testing import CliRunner

from revise_proxy.cli import main
from revise_proxy.cli.autostart import find_or_start
from revise_proxy.config.keys import model_key_of
from revise_proxy.config.paths import Home
from tests.support.launch import KEY, launched
from tests.support.mcp import children, scripted
from tests.support.rig import comment
from tests.support.tracker import Tracker
from tests.support.web import serving

KEYS = {"agent": "MARKER-agent", "user": "MARKER-user"}
CHAT = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
BLURTS = "import os, sys; print(os.environ['TOKEN']); sys.exit('bad token ' + os.environ['TOKEN'])"


@pytest.fixture(autouse=True)
def all_logs(caplog):
    caplog.set_level(logging.INFO)
    caplog.set_level(logging.DEBUG, "revise_proxy")


def with_credentials(url):
    return url.replace("//", "//me:MARKER-p@ssword@") + "/v1?token=MARKER-query"


def environment_of(pid):
    return "\0".join(map("=".join, psutil.Process(int(pid)).environ().items())).encode()


async def markers_in(rig, caplog, *answers):
    """Those in the answers, in all that the API shows, in the log and in the state folder."""
    user, texts = {"authorization": f"Bearer {rig.keys.user}"}, [*map(str, answers)]
    for path in ("proxy", "sessions", "sessions/default/events?once", "console/view"):
        shown = await rig.http.get(f"{rig.url}/api/{path}", headers=user)
        assert shown.status_code == 200
        texts.append(shown.text)
    await rig.stop()
    files = [file for file in (rig.file.parent / "state").rglob("*") if file.is_file()]
    texts += [caplog.text, *(file.read_text("latin-1") for file in files)]
    return [found for text in texts for found in re.findall(r".{0,80}MARKER-\S*", text)]


async def test_our_keys_reach_no_model_wherever_a_client_puts_them(start):
    rig = await start(keys=KEYS)
    async with launched(rig, agent="generic"):
        for key in (*KEYS.values(), KEY, model_key_of(KEY)):
            headers = {
                "x-revise-key": KEY,
                "authorization": f"Bearer {key}",
                "api-key": key,
                "cookie": f"a=1; key={key}",
                "referer": f"{rig.url}/k/{key}/v1",
            }
            query = f"?beta=true&key={key}&again={key.replace('-', '%2D')}"
            await rig.http.get(f"{rig.url}/v1/models{query}", headers=headers)
            url = f"{rig.url}/v1/chat/completions{query}"
            answer = rig.background(rig.http.post(url, json=CHAT, headers=headers))
            (exchange := await rig.model.request()).text("Hello.").finish()
            await answer
            assert exchange.path.endswith("?beta=true")
            assert rig.model.others[-1][1].endswith("?beta=true")
            assert key not in str([exchange.headers, rig.model.others[-1]])


async def test_our_keys_reach_no_mcp_server_and_no_child(start, monkeypatch):
    monkeypatch.setenv("AGENT_KEY", KEYS["agent"])
    monkeypatch.setenv("USER_KEY", KEYS["user"])
    tracker, heard, before = Tracker(), [], children()

    async def handle(request):
        heard.append((request.path_qs, request.headers, await request.read()))
        return await tracker.handle(request)

    async with serving(handle) as url:
        servers = {"web": {"url": url, "headers": {"x-token": "its own"}}, "local": scripted()}
        rig = await start(keys={"agent": "${AGENT_KEY}", "user": "${USER_KEY}"}, servers=servers)
        route = f"/k/{rig.keys.agent}/mcp?key={rig.keys.agent}"
        await rig.agent.rpc("tools/call", {"name": "comment"}, route=route)
        await rig.commit()
        await rig.agent.call("pid")
        environments = [environment_of(pid) for pid in children() - before]
    assert (tracker.calls, heard[-1][1]["x-token"]) == ([("comment", {})], "its own")
    assert len(environments) == 2  # the server, and its watchdog
    assert "MARKER" not in str([heard, environments])


@pytest.mark.parametrize("api_key", [{"api_key": "MARKER-model"}, {}], ids=["ours", "the client's"])
async def test_a_turn_and_a_model_that_quotes_its_key_leave_no_trace(start, caplog, api_key):
    rig = await start(
        keys=KEYS,
        workspace="none",
        model=api_key | {"admin_key": "MARKER-admin"},
        tracker={"headers": {"authorization": "Bearer MARKER-server"}},
    )
    rig.agent.headers = {"x-revise-key": KEYS["agent"], "Authorization": "Bearer MARKER-client"}
    await rig.agent.step(comment(1), comment(2))
    answer, _ = await rig.agent.ask()
    await rig.say("not issue 2")
    for arrival in (rig.model.review, rig.model.request):
        exchange = await arrival()
        sent = exchange.headers["authorization"].removeprefix("Bearer ")
        assert sent == api_key.get("api_key", "MARKER-client")
        exchange.respond(401, {"error": {"message": f"{sent} is not a key"}})
    with pytest.raises(Exception, match=r"\[authorization\] is not a key") as raised:
        await answer.end()
    await rig.judge(keep=["e1"])
    rig.tracker.hold("comment").answer({"error": {"code": 1, "message": "MARKER-server expired"}})
    commit = await rig.commit()
    assert "[authorization] expired" in commit["failure"]
    assert await markers_in(rig, caplog, raised.value, commit) == []


async def test_a_replicas_url_gives_its_credentials_to_the_replica_alone(rig, caplog):
    rig.config["model"]["replicas"] = [with_credentials(rig.model.url)]
    await rig.restart()
    url = f"{rig.url}/k/{rig.keys.agent}/v1"
    headers = {"authorization": "Bearer MARKER-client"}
    await rig.http.get(f"{url}/models?all=1", headers=headers)
    answer = rig.background(rig.http.post(f"{url}/chat/completions", json=CHAT, headers=headers))
    exchange = await rig.model.request()
    exchange.respond(403, {"error": f"{exchange.path} is closed to MARKER-p@ssword"})
    assert exchange.path == "/v1/chat/completions?token=MARKER-query"
    assert rig.model.others[0][1] == "/v1/models?token=MARKER-query&all=1"
    assert exchange.headers["authorization"][6:] == b64encode(b"me:MARKER-p@ssword").decode()
    assert await markers_in(rig, caplog, (await answer).text) == []


@pytest.mark.parametrize("fault", ["refuses", "garbles"])
async def test_servers_that_fail_are_reported_without_their_credentials(start, caplog, fault):
    async def handle(request):
        if fault == "garbles":
            request.transport.write(b"this is not HTTP\r\n\r\n")
            request.transport.close()
        return web.Response(status=401)

    async with serving(handle) as url:
        servers = {
            "web": {"url": with_credentials(url), "headers": {"x-token": "MARKER-header"}},
            "old": {"url": with_credentials(url), "type": "sse"},
            "pasted": {"url": url, "headers": {"x-token": "MARKER-with-a-line-break\n"}},
            "local": {
                "command": sys.executable,
                "args": ["-IS", "-c", BLURTS],
                "env": {"TOKEN": "MARKER-env"},
            },
        }
        model = {"replicas": [with_credentials(url)]}
        rig = await start(keys=KEYS, workspace="none", servers=servers, model=model)
        answers = [await rig.agent.rpc("tools/list", endpoint=f"mcp/{name}") for name in servers]
        assert "bad token [TOKEN]" in str(answers) + caplog.text
        for route in ("chat/completions", "embeddings"):
            own = {"x-revise-key": rig.keys.agent}
            answer = await rig.http.post(f"{rig.url}/v1/{route}", json=CHAT, headers=own)
            assert answer.status_code == (401 if fault == "refuses" else 502)
            answers.append(answer.text)
        assert await markers_in(rig, caplog, *answers) == []


def test_the_resolved_config_shows_no_credential(tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "MARKER-variable")
    url = with_credentials("http://127.0.0.1:1")
    servers = {
        "web": {"url": url.replace("/v1", "/${TOKEN}/mcp"), "headers": {"a": "MARKER-header"}},
        "local": {"command": "x", "args": ["--token=${TOKEN}", "postgresql://a:MARKER-db@db/x"]},
    }
    model = {"replicas": [url], "api_key": "MARKER-model"}
    file = tmp_path / "revise.yaml"
    file.write_text(json.dumps({"keys": KEYS, "model": model, "servers": servers}))
    shown = CliRunner().invoke(main, ["check", "--offline", "--config", str(file)]).output
    assert "--token=[TOKEN]" in shown
    assert "MARKER" not in shown


def test_the_log_of_a_proxy_in_the_background_is_private(tmp_path):
    (file := tmp_path / "revise.yaml").write_text("reveiw: none\n")
    home = Home.find(file)
    with pytest.raises(Exception, match="did not start"):
        find_or_start(home, 1)
    assert home.log.exists()
    assert [path for path in home.state_dir.iterdir() if path.stat().st_mode & 0o077] == []
