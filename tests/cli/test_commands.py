import json
import signal

import pytest

from tests.support import cli
from tests.support.agent import Agent
from tests.support.rig import comment, read
from tests.support.web import soon

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    return lambda *arguments: cli.run(*arguments, cwd=tmp_path)


async def test_say_prints_the_receipt_once_the_review_is_done(rig, run):
    await rig.agent.step(read(1), comment(1), comment(2))
    await rig.agent.ask()
    saying = rig.background(run("say", "not issue 2"))
    (await rig.model.review()).verdict(keep=["e1"], drop=["e2"])
    said = await saying
    assert said.status == 0
    assert said.out.splitlines() == [
        'Correction 1: "not issue 2"',
        '  dropped    e2 tracker.comment id=2 body="Fixed."  (as the model decided)',
        "             revise-proxy restore e2",
        "  stopped    the model's reply",
        "  kept       e1  1 call, 1 read",
    ]


async def test_a_turn_can_be_settled_from_the_terminal(start, run):
    rig = await start(review="none")
    await rig.agent.step(read(1), comment(1), comment(2))
    assert json.loads((await run("say", "hmm", "--json")).out)["version"] == 1
    status = (await run("status")).out
    assert "held       e1" in status
    assert "read       tracker:issues/1" in status
    assert json.loads((await run("status", "--json")).out) == await rig.view()

    assert (await run("commit")).status == 1
    assert "dropped    e2" in (await run("drop", "e1", "e2")).out
    refused = await run("keep", "e1")
    assert (refused.status, "revise-proxy restore e1" in refused.err) == (1, True)
    assert "revise-proxy commit" in (await run("restore", "e1")).out
    committed = await run("commit")
    assert (committed.status, "done       e1" in committed.out) == (0, True)
    assert rig.tracker.writes == [comment(1)]


async def test_with_several_active_sessions_a_change_must_name_one(rig, run):
    await rig.agent.step(read(1))
    await Agent(rig, session="other").step(read(1))
    ambiguous = await run("say", "x")
    assert (ambiguous.status, "--session other" in ambiguous.err) == (2, True)
    assert (await run("say", "x", "--session", "otehr")).status == 1
    await rig.agent.conclude()
    assert (await run("say", "x")).status == 0
    assert [(await rig.view(name))["version"] for name in ("default", "other")] == [0, 1]


async def test_text_cannot_drive_the_terminal(rig, run):
    await rig.agent.step(comment(1))
    rig.tracker.hold("comment").fail("\x1b]0;title\x07\x9b2J")
    failed = await run("commit")
    assert "title" in failed.out
    assert not set("\x1b\x07\x9b") & set(failed.out)


@pytest.mark.parametrize("command", [["serve"], ["check"], ["check", "--offline"]])
async def test_a_bad_config_is_one_message_and_exit_2(tmp_path, run, command):
    (tmp_path / "revise.yaml").write_text("review: model\ncomit: manual\n")
    finished = await run(*command)
    assert finished.status == 2
    assert finished.err == "Error: revise.yaml:2: comit: unknown key; did you mean `commit`?\n"


async def test_with_no_proxy_the_error_says_how_to_start_one(run):
    finished = await run("say", "x")
    assert (finished.status, "revise-proxy serve" in finished.err) == (1, True)
    assert (await run("status", "--config", "missing.yaml")).status == 2


async def test_check_shows_each_tools_rule_and_what_does_not_fit(start, run):
    rules = {"coment": "deny", "notify": {"effect": "immediate", "writes": ["{isue}"]}}
    rig = await start(rules=rules)
    next(t for t in rig.tracker.tools if t["name"] == "notify")["inputSchema"]["properties"] = {
        "issue": {}
    }
    finished = await run("check")
    lines = [" ".join(line.split()) for line in finished.out.splitlines()]
    assert finished.status == 0
    assert "deny delete_issue (rule `delete_*`)" in lines
    assert "staged unruled (no rule)" in lines
    assert "warning the rule `coment` matches no tool; did you mean `comment`?" in lines
    assert "warning `notify` has no argument `isue`; did you mean `issue`?" in lines


async def test_check_fails_on_a_server_that_does_not_start_but_offline_starts_none(tmp_path, run):
    (tmp_path / "revise.yaml").write_text("servers:\n  t: {command: no-such-program}\n")
    finished = await run("check")
    assert (finished.status, "cannot run `no-such-program`" in finished.out) == (1, True)
    offline = await run("check", "--offline")
    assert (offline.status, "command: no-such-program" in offline.out) == (0, True)


async def test_offline_masks_a_tenants_servers_and_the_collector(tmp_path, run, monkeypatch):
    monkeypatch.setenv("TOKEN", "hunter2hunter2")
    servers = {"a": {"url": "http://a/${TOKEN}"}, "b": {"command": "b", "args": ["${TOKEN}"]}}
    config = {
        "tenants": {"t": {"keys": {"agent": "1", "user": "2"}, "servers": servers}},
        "telemetry": {"otlp": "http://me:${TOKEN}@collector"},
    }
    (tmp_path / "revise.yaml").write_text(json.dumps(config))
    shown = await run("check", "--offline")
    assert (shown.status, "hunter2" in shown.out) == (0, False)


async def test_serve_is_alone_on_its_state_and_stays_reachable_after_a_bad_edit(tmp_path, run):
    config = tmp_path / "revise.yaml"
    config.write_text("state_dir: elsewhere\n")
    proxy = await cli.spawn("serve", cwd=tmp_path)
    try:
        assert b"listening at http://127.0.0.1:" in await soon(proxy.stderr.readline())
        second = await run("serve")
        assert (second.status, f"process {proxy.pid}" in second.err) == (1, True)
        config.write_text("state_dir: [\n")
        stopped = await run("stop")
        assert (stopped.status, "writes are refused" in stopped.out) == (0, True)
    finally:
        proxy.send_signal(signal.SIGTERM)
        _, log = await soon(proxy.communicate())
    assert (proxy.returncode, b"Traceback" in log) == (0, False)


async def test_a_rule_that_lacks_its_quotes_is_shown_with_them(run):
    finished = await run("forbid", "git", "push")
    assert (finished.status, "'git push'" in finished.err) == (2, True)


async def test_the_demo_shows_both_outcomes_and_says_what_is_scripted(run):
    finished = await run("demo")
    without, _, through = finished.out.partition("With the proxy")
    assert (finished.status, finished.err) == (0, "")
    assert "SCRIPTED" in without
    assert "issue 2: closed, 1 comment" in without
    assert "issue 1: closed, 1 comment" in through
    assert "issue 2: open, 0 comments" in through
    assert "dropped    e2" in through
    assert "proxy  To reverse this" in through
    assert "agent  Understood." in through
