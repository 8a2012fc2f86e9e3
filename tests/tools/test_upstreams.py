"""Servers that are large, noisy, stubborn, forgetful or dead."""

import json
import os
import shlex
import signal

import anyio
import pytest

from revise_proxy.tools.lines import LineSplitter, LineTooLong
from tests.support import cli
from tests.support.agent import Agent
from tests.support.mcp import children, gone, is_alive, proxied, scripted
from tests.support.rig import comment, notify
from tests.support.tracker import RULES, Tracker
from tests.support.web import serving, soon


def behind_a_shell(server):
    return {
        "command": "sh",
        "args": ["-c", shlex.join([server["command"], *server["args"]]) + "; true"],
    }


async def test_stopping_ends_a_server_behind_a_wrapper_that_ignores_every_hint(start):
    rig = await start(servers={"s": behind_a_shell(scripted("old", "stubborn"))})
    pids = json.loads((await rig.agent.call("pid")).own)
    assert [is_alive(pid) for pid in pids] == [True, True]
    await rig.stop()
    assert [is_alive(pid) for pid in pids] == [False, False]


async def test_killing_the_proxy_leaves_no_orphans(tmp_path):
    config = tmp_path / "revise.yaml"
    config.write_text(json.dumps({"servers": {"s": behind_a_shell(scripted("old", "stubborn"))}}))
    proxy = await cli.spawn("serve", "--config", config)
    try:
        await soon(proxy.stderr.readline())
        async with proxied(config) as client:
            pids = json.loads((await client.call("pid")).own)
    finally:
        proxy.send_signal(signal.SIGKILL)
        await proxy.wait()
    await gone(*pids)
    assert len(pids) == 2


async def test_dropped_sockets_and_failed_set_ups_leak_no_process_or_descriptor(start):
    broken = {"command": "sh", "args": ["-c", "read request; exit 1"]}
    rig = await start(servers={"s": scripted(), "broken": broken})
    await rig.stop()
    descriptors, processes = set(os.listdir("/proc/self/fd")), children()  # noqa: PTH208
    await rig.start()
    for number in range(100):
        with anyio.move_on_after(0.001 * (number % 10) if number % 2 else None):
            await rig.agent.rpc("tools/list")
    assert len(children() - processes) <= 4  # two servers, and a watchdog for each
    await rig.stop()
    await rig.http.aclose()
    assert children() == processes
    assert len(os.listdir("/proc/self/fd")) <= len(descriptors)  # noqa: PTH208


@pytest.mark.parametrize(
    ("size", "piece"), [(65_537, None), (65_537, 7), (5 * 2**20, None), (5 * 2**20, 4093)]
)
async def test_large_results_pass_whole_and_in_fragments(start, size, piece):
    rig = await start(servers={"s": scripted()})
    async with proxied(rig.file) as client:
        assert len((await client.call("big", size=size, piece=piece)).text) == size


@pytest.mark.parametrize("piece", [1, 3, 100])
def test_the_line_limit_does_not_depend_on_fragmenting(piece):
    def lines(data):
        splitter, starts = LineSplitter(limit=5), range(0, len(data), piece)
        return [line for at in starts for line in splitter.feed(data[at : at + piece])]

    assert lines(b"12345\n\n1\n") == [b"12345", b"1"]
    with pytest.raises(LineTooLong):
        lines(b"1\n123456\n")


async def test_a_line_that_never_ends_is_a_clear_error_and_the_server_is_started_again(start):
    rig = await start(servers={"s": scripted(max_message="1MiB")})
    assert "`max_message:`" in (await rig.agent.call("endless")).text
    assert (await rig.agent.call("count")).text == "1"


async def test_half_of_an_emoji_does_not_break_the_answer(start):
    rig = await start(servers={"s": scripted()})
    async with proxied(rig.file) as client:
        assert (await client.call("big", text="\ud83d🙂", size=1)).text == "\ud83d🙂"


async def test_log_text_on_stdout_is_skipped_and_stderr_is_drained(start, caplog):
    rig = await start(servers={"s": scripted("old", "noisy")})
    async with proxied(rig.file) as client:
        assert (await client.call("count")).text == "1"
        assert client.notifications == []
    assert "s wrote a line that is not JSON-RPC: 'starting'" in caplog.text


async def test_an_old_server_that_dies_of_the_new_greeting_still_works(start):
    rig = await start(servers={"s": scripted("old", "fragile")})
    assert (await rig.agent.call("count")).text == "1"


@pytest.mark.parametrize("quirks", [(), ("stubborn",)])
async def test_a_child_that_dies_in_a_write_leaves_it_in_doubt_and_is_started_again(
    start, tmp_path, quirks
):
    rig = await start(servers={"s": scripted("old", *quirks)})
    pids = json.loads((await rig.agent.call("pid")).own)
    await rig.agent.call("die")
    [effect] = (await rig.commit())["effects"]
    assert effect["state"] == "in_doubt"
    assert "exited with status 3, saying: out of cheese" in effect["reason"]

    assert json.loads((await rig.agent.call("pid")).own)[0] != pids[0]
    await rig.commit()
    assert (tmp_path / "died").read_text() == "once\n"
    assert not any(map(is_alive, pids))


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        ({"command": "no-such-program"}, "cannot run `no-such-program`"),
        (
            {"command": "sh", "args": ["-c", "echo no token >&2; exit 2"]},
            "status 2, saying: no token",
        ),
        (
            {"command": "sh", "args": ["-c", "cat >/dev/null"], "startup_timeout": "10ms"},
            "startup_timeout",
        ),
    ],
)
async def test_one_broken_server_fails_with_its_cause_and_the_others_work(start, broken, cause):
    rig = await start(servers={"broken": broken, "s": scripted()})
    assert (await rig.agent.call("count")).text == "1"
    alone = await rig.agent.rpc("tools/list", endpoint="mcp/broken")
    assert cause in alone["error"]["message"]


async def test_a_server_that_comes_up_late_is_announced(start, tmp_path):
    server = scripted()
    script = f"test -e ready && exec {shlex.join([server['command'], *server['args']])}"
    rig = await start(servers={"late": {"command": "sh", "args": ["-c", script]}})
    async with proxied(rig.file) as client:
        assert "did not start" in (await client.call("count"))["message"]
        (tmp_path / "ready").touch()
        await client.notification("notifications/tools/list_changed")
        assert (await client.call("count")).text == "1"


async def test_subscriptions_outlive_a_restart_of_the_server(start):
    rig = await start(servers={"s": scripted(tools={"die": "read"})})
    async with proxied(rig.file, "s") as client:
        await client.request("resources/subscribe", {"uri": "x://y"})
        await client.call("die")
        await client.notification("notifications/tools/list_changed")
        await client.call("touch", uris=["x://y"])
        assert await client.notification("notifications/resources/updated") == {"uri": "x://y"}


async def test_a_server_that_forgot_its_session_is_greeted_again_and_the_write_is_made_once(rig):
    await rig.agent.call("notify", id=1)
    rig.tracker.session = "after a restart"
    assert not (await rig.agent.call("notify", id=2)).get("isError")
    assert rig.tracker.writes == [notify(1), notify(2)]


async def test_a_server_that_cannot_be_reached_has_not_run_the_call(start):

    tracker = Tracker()
    async with serving(tracker.handle) as address:
        rig = await start(servers={"tracker": {"url": address, "tools": RULES}})
        await rig.agent.call("comment", id=1, body="Fixed.")
    [effect] = (await rig.commit())["effects"]
    assert (effect["state"], "cannot be reached" in effect["reason"]) == ("failed", True)
    async with serving(tracker.handle, port=int(address.rpartition(":")[2])):
        await rig.judge(restore=["e1"])
        await rig.commit()
    assert tracker.writes == [comment(1)]


async def test_a_cancelled_write_is_passed_on_to_its_server_alone_and_is_in_doubt(start):

    other = Tracker(["other"])
    async with serving(other.handle) as address:
        rig = await start()
        rig.config["servers"]["other"] = {"url": address}
        await rig.reload()
        hold = rig.tracker.hold("notify")
        async with proxied(rig.file) as client:
            calling = client.send("tools/call", {"name": "notify", "arguments": {"id": 1}})
            await hold.arrived()
            client.write(method="notifications/cancelled", params={"requestId": calling})
            cancelled = await soon(rig.tracker.cancelled.get())
    sent = next(m for m in rig.tracker.messages if m.get("method") == "tools/call")
    assert cancelled == sent["id"] != calling
    assert other.cancelled.empty()
    await rig.until(lambda: rig.session.ledger.effects["e1"].state == "in_doubt")


@pytest.mark.parametrize(("shared", "counts"), [(False, ["1", "1", "2"]), (True, ["1", "2", "3"])])
async def test_sessions_share_a_servers_state_only_if_the_config_says_so(start, shared, counts):
    rig = await start(servers={"s": scripted(shared=shared)})
    assert [(await Agent(rig, session=name).call("count")).text for name in "aba"] == counts


async def test_a_server_gets_its_own_secrets_and_no_others(start, monkeypatch):
    monkeypatch.setenv("OTHER_TOKEN", "not for it")
    monkeypatch.setenv("SSL_CERT_DIR", "/certificates")
    rig = await start(servers={"s": scripted(env={"TOKEN": "for it"})})
    env = json.loads((await rig.agent.call("env")).text)
    assert (env["TOKEN"], env["SSL_CERT_DIR"], "OTHER_TOKEN" in env) == (
        "for it",
        "/certificates",
        False,
    )
