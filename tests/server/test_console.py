"""The console's routes and its command. `tests/live/console` drives the page."""

import os
import re
import subprocess
import sys
from urllib.parse import parse_qs, urlsplit

import openai
import pytest

from revise_proxy.server.console import routes as console_routes
from revise_proxy.server.console import tickets
from tests.support import cli
from tests.support.agent import Agent
from tests.support.hooked import HookedAgent, bash
from tests.support.rig import close, comment, label, notify, read
from tests.support.web import soon

MERGE = "merge", {"id": 5}


async def as_user(rig, method, path, body=None, **query):
    url = f"{rig.url}/api/console/{path}"
    return await soon(rig.http.request(method, url, params=query, json=body, headers=rig.as_user))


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


@pytest.mark.parametrize(
    ("method", "path"), [("POST", "tickets"), ("GET", "view"), ("POST", "undo")]
)
async def test_the_agent_key_neither_sees_the_console_nor_gets_a_ticket(rig, method, path):
    headers = {"authorization": f"Bearer {rig.keys.agent}"}
    answer = await rig.http.request(method, f"{rig.url}/api/console/{path}", headers=headers)
    assert answer.status_code == 401


async def test_a_ticket_that_is_too_old_or_made_up_is_refused(rig, monkeypatch):
    monkeypatch.setattr(tickets, "TICKET_SECONDS", 0)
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
    async def offered():
        effects = (await shown(rig))["effects"]
        return [(e["row"]["verb"], *(offer["label"] for offer in e["offers"])) for e in effects]

    rig = await start(review="none")
    await rig.agent.step(notify(1), label(2), comment(3), comment(4), MERGE)
    await rig.judge(drop=["e4"])
    assert await offered() == [
        ("done",),
        ("done", "Undo"),
        ("staged", "Drop"),
        ("dropped", "Restore"),
        ("held", "Approve", "Drop"),
    ]
    await rig.say("wait")
    assert (await offered())[4] == ("held", "Keep and approve", "Drop")
    await rig.judge(drop=["e5"])
    assert (await offered())[4] == ("dropped", "Restore and approve")


async def test_commit_counts_just_the_calls_that_it_then_sends(start):
    rig = await start(review="none")
    await rig.agent.step(comment(1), close(1), comment(2), MERGE, ("unruled", {}))
    await rig.say("wait")
    await rig.judge(keep=["e2", "e3", "e5"])  # e2 waits for e1, and e5 for all
    assert (await shown(rig))["committable"] == {"calls": 1, "commands": 0}

    outcome = (await as_user(rig, "POST", "commit", session="default")).json()
    assert (outcome["sent"], rig.tracker.writes) == (1, [comment(2)])
    assert [row["subject"][:2] for row in outcome["unsent"]] == ["e1", "e2", "e4", "e5"]


async def test_commit_counts_staged_commands_apart_and_no_call_that_is_behind_one(start):
    rig = await start(commands={"git push*": "staged"})
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1))
    for remote in ("origin", "backup"):
        await agent.use(bash(f"git push {remote}"))
    await agent.step(comment(2))
    assert (await shown(rig))["committable"] == {"calls": 1, "commands": 2}
    await rig.commit()
    assert rig.tracker.writes == [comment(1)]


async def test_a_call_is_listed_with_each_turn_in_which_it_changed_even_after_a_restart(rig):
    await rig.agent.step(comment(1), comment(2))
    await rig.judge(drop=["e1"])
    await rig.agent.conclude()
    rig.agent.hear("Do issue 1 after all.")
    await rig.agent.step(read(1))
    await rig.judge(restore=["e1"])
    await rig.agent.conclude()
    rig.agent.hear("Anything else?")
    await rig.agent.step(read(2))
    await rig.restart()

    views = [await shown(rig, session="default", turn=turn) for turn in (1, 2, 3)]
    assert [[e["id"] for e in view["effects"]] for view in views] == [["e1", "e2"], ["e1"], []]


async def test_the_timeline_tells_the_turn_and_keeps_the_evidence_with_each_step(start):
    rig = await start(review="none")
    await rig.agent.step(read(1), ("unruled", {}), ("delete_issue", {"id": 1}))
    await rig.say("wait")
    answer, exchange = await rig.agent.ask()
    exchange.respond(400, {"error": {"message": "the prompt is too long"}})
    with pytest.raises(openai.BadRequestError):
        await answer.end()

    steps = (await shown(rig))["timeline"]
    assert [(step["row"]["verb"], step["row"]["subject"]) for step in steps] == [
        ("", "Read `tracker:issues/1`"),
        ("held", "e1 tracker.unruled"),
        ("refused", "`tracker.delete_issue`"),
        ("", "You said “wait”"),
        ("failed", "The model's reply"),
    ]
    assert "the prompt is too long" in steps[-1]["row"]["remark"]
    held = steps[1]
    assert held["chosen_by"]["attempt"]["id"] == "a1"
    reasons = [action["reason"] for action in held["actions"] + held["chosen_by"]["actions"]]
    assert reasons == ["it came before your message"] * 2


async def test_an_undo_of_a_turn_is_refused_unless_its_preview_had_every_call(rig):
    async def undo(**body):
        return await as_user(rig, "POST", "undo", body, session="default")

    await rig.agent.step(comment(1))
    seen = (await undo(dry_run=True)).json()["seen"]
    await rig.agent.step(comment(2))
    assert "did not have e2" in (await undo(seen=seen)).json()["error"]["message"]
    seen = (await undo(dry_run=True)).json()["seen"]
    assert (await undo(seen=seen, base_version=7)).status_code == 409
    assert await rig.effects() == {"e1": "staged", "e2": "staged"}


async def test_a_turn_has_its_own_receipts_effects_and_usage(start):
    rig = await start(review="none")
    await rig.agent.step(read(1), comment(1), comment(2))
    await rig.say("not issue 2")
    await rig.judge(keep=["e1"], drop=["e2"])
    await rig.agent.conclude()
    rig.agent.hear("Now issue 3.")
    await rig.agent.step(comment(3))
    await rig.say("+ and be brief")
    await rig.revise(op="control", forbid="git push")  # it touches nothing, so has no receipt here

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


async def test_a_view_of_an_unknown_session_begins_none_shows_no_other_and_refuses_a_bad_number(
    rig,
):
    await rig.agent.step(read(1))
    view = (await as_user(rig, "GET", "view", session="unknown")).json()
    assert (view["session"], [each["id"] for each in view["sessions"]]) == (None, ["default"])
    assert (await as_user(rig, "GET", "view", turn="last")).status_code == 400
