"""The console's routes and its command. `tests/live/test_console.py` drives the page."""

import os
import re
import subprocess
import sys
from urllib.parse import parse_qs, urlsplit

import pytest

from revise_proxy.server.console import routes as console_routes
from tests.support import cli
from tests.support.agent import Agent
from tests.support.rig import comment, label, notify, read
from tests.support.web import soon


async def as_user(rig, method, path, **query):
    headers = {"authorization": f"Bearer {rig.keys.user}"}
    url = f"{rig.url}/api/console/{path}"
    return await soon(rig.http.request(method, url, params=query, headers=headers))


async def shown(rig, **query):
    return (await as_user(rig, "GET", "view", **query)).json()["session"]


async def redeem(rig, ticket):
    return await rig.http.post(f"{rig.url}/console/sign-in", headers={"x-revise-ticket": ticket})


def fragment_of(address):
    return {name: values[0] for name, values in parse_qs(urlsplit(address).fragment).items()}


async def test_the_page_and_all_that_it_names_come_from_the_proxy_under_a_strict_policy(rig):
    page = await rig.http.get(rig.url, follow_redirects=True)
    assert page.url.path == "/console/"
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert "unsafe" not in page.headers["content-security-policy"]
    names = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    for name in names:
        file = await rig.http.get(f"{rig.url}/console/{name}")
        assert file.status_code == 200, name
        names += set(re.findall(r'from "\./([^"]+)"', file.text)) - set(names)
    assert "dom.js" in names


@pytest.mark.parametrize("name", ["missing.js", "%2e%2e/app.py", "sign-in"])
async def test_nothing_else_is_served(rig, name):
    assert (await rig.http.get(f"{rig.url}/console/{name}")).status_code == 404


@pytest.mark.parametrize(("method", "path"), [("POST", "tickets"), ("GET", "view")])
async def test_the_agent_key_neither_sees_the_console_nor_gets_a_ticket(rig, method, path):
    headers = {"authorization": f"Bearer {rig.keys.agent}"}
    answer = await rig.http.request(method, f"{rig.url}/api/console/{path}", headers=headers)
    assert answer.status_code == 401


async def test_a_ticket_that_is_too_old_or_made_up_is_refused(rig, monkeypatch):
    monkeypatch.setattr(console_routes, "TICKET_SECONDS", 0)
    ticket = (await as_user(rig, "POST", "tickets")).json()["ticket"]
    assert [(await redeem(rig, t)).status_code for t in (ticket, "made-up", "")] == [401] * 3


async def test_the_address_names_the_session_and_holds_a_ticket_that_works_once(rig):
    await Agent(rig, session="second").step(read(1))
    printed = await cli.run("console", "--print", "--session", "sec", "--config", rig.file)
    assert rig.keys.user not in printed.out
    place = fragment_of(printed.out.strip())
    assert place["session"] == "second"
    assert (await redeem(rig, place["ticket"])).json() == {"key": rig.keys.user}
    assert (await redeem(rig, place["ticket"])).status_code == 401


async def test_the_command_starts_the_browser_or_else_prints_the_address(rig):
    headless = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "BROWSER"}
    opened = await cli.run("console", "--config", rig.file, env=headless | {"BROWSER": "echo"})
    address, message = opened.out.splitlines()
    assert "ticket" in fragment_of(address)
    assert "open in your browser" in message
    printed = await cli.run("console", "--config", rig.file, env=headless)
    assert "No browser" in printed.err
    assert printed.out.startswith(f"{rig.url}/console/#ticket=")


def test_the_command_imports_nothing_heavy():
    code = "import sys, revise_proxy.cli.console; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"mcp", "aiohttp", "pydantic", "starlette"} & set(modules)


async def test_each_effect_offers_the_verdicts_that_it_can_get(start):
    rig = await start(review="none")
    await rig.agent.step(notify(1), label(2), comment(3), comment(4), ("merge", {"id": 5}))
    await rig.judge(drop=["e4"])
    assert [(e["row"]["verb"], e["verdicts"]) for e in (await shown(rig))["effects"]] == [
        ("done", []),
        ("done", ["drop"]),
        ("staged", ["drop"]),
        ("dropped", ["restore"]),
        ("held", ["keep", "drop"]),
    ]


async def test_a_turn_has_its_own_receipts_effects_and_usage(start):
    rig = await start(review="none")
    await rig.agent.step(read(1), comment(1), comment(2))
    await rig.say("not issue 2")
    await rig.judge(keep=["e1"], drop=["e2"])
    await rig.agent.conclude()
    rig.agent.hear("Now issue 3.")
    await rig.agent.step(comment(3))
    await rig.say("+ and be brief")

    first, second = await shown(rig, turn=1), await shown(rig)
    assert [r["title"] for r in first["receipts"]] == ['Correction 1: "not issue 2"']
    assert [r["title"] for r in second["receipts"]] == ['Addition 2: "and be brief"']
    assert [effect["id"] for effect in second["effects"]] == ["e3"]
    assert [second["usage"][span]["writes"] for span in ("turn", "session")] == [1, 3]


async def test_a_view_waits_for_the_next_change(rig, monkeypatch):
    monkeypatch.setattr(console_routes, "LONGEST_WAIT_SECONDS", 3600)
    await rig.say("first")
    await rig.session.runtime.backlog.flush()
    waiting = rig.background(shown(rig, session="default", after=(await shown(rig))["seq"]))
    await rig.say("second")
    assert (await waiting)["version"] == 2


async def test_a_view_begins_no_session_and_refuses_a_bad_number(rig):
    assert await shown(rig, session="unknown") is None
    assert (await as_user(rig, "GET", "view", turn="last")).status_code == 400
