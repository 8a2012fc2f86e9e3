"""Pausing and ending commands. The processes are real; the agent and its model are scripted."""

import asyncio
import json
import sys

import pytest

from revise_proxy.receipts.commands import stopped
from revise_proxy.session import presence
from revise_proxy.session.supervision import Supervisor
from tests.support.hooked import HookedAgent
from tests.support.shells import WRITER, Shell, eventually, status_of
from tests.support.web import soon

PROTECTED = "dd bs=6 count=1"  # copies one short line
SERVER = (
    f'{sys.executable} -IS -c \'import socket; s = socket.create_server(("127.0.0.1", 0)); '
    "print(flush=True); s.accept()'"
)


class Desk:
    def __init__(self, rig, agent, root):
        self.rig, self.agent, self.root = rig, agent, root
        self.shells = []
        self.call = None

    async def allow(self, line, **arguments):
        [self.call] = await self.agent.choose(("bash", {"command": line, **arguments}))
        assert await self.agent.begin(self.call) is None

    async def spawn(self):
        line = json.loads(self.call["function"]["arguments"])["command"]
        mark = f"{self.agent.conversation} {self.call['id']}"
        self.shells.append(await Shell.start(line, self.root, REVISE_CALL=mark))
        return self.shells[-1]

    async def run(self, line, **arguments):
        await self.allow(line, **arguments)
        shell = await self.spawn()
        effect = self.rig.session.ledger.effects.ordered[-1]
        await self.rig.until(lambda: effect.is_running)
        return shell

    async def standing(self):
        return [effect["standing"] for effect in (await self.rig.view())["effects"]]

    async def go_on(self, message=None):
        """Send the command's result, and then a queued message. Returns the model's prompt."""
        await self.agent.complete(self.call)
        if message:
            self.agent.hear(message)
        await self.agent.conclude()
        return self.rig.model.exchanges[-1].prompt

    async def act(self):
        """Have the proxy do now whatever it would do to the processes."""
        for command in self.rig.session.commands.running:
            await command.act()

    async def stop_line(self):
        await self.rig.session.commands.settled()
        return stopped(self.rig.session)

    @property
    def files(self):
        return sorted(file.name for file in self.root.iterdir())


class NamedAgent(HookedAgent):
    """Its conversation has an id of its own, as other tests' calls have the same ids."""

    conversation = None

    async def hook(self, event, **fields):
        payload = {"hook_event_name": event, "session_id": self.conversation} | fields
        url = f"{self.rig.url}/k/{self.rig.keys.agent}/s/default/hooks/{self.profile}"
        return (await soon(self.rig.http.post(url, json=payload))).json()


@pytest.fixture
async def open_desk(start, tmp_path):
    desks = []

    async def open_desk(**config):
        (root := tmp_path / "project").mkdir()
        rig = await start(workspace="project", **config)
        agent = NamedAgent(rig)
        agent.conversation = str(tmp_path)
        await agent.type(agent.messages[-1]["content"])
        desks.append(Desk(rig, agent, root))
        return desks[-1]

    yield open_desk
    for shell in (shell for desk in desks for shell in desk.shells):
        await shell.close()


@pytest.fixture
async def desk(open_desk):
    return await open_desk()


async def test_stop_ends_a_command_and_says_so_to_the_user_and_the_model(desk):
    shell = await desk.run(f"setsid sleep 600 & echo $!; {WRITER}")
    child = await shell.names_a_process()
    await shell.make("1")

    await desk.agent.type("stop")
    await eventually(lambda: (shell.status, status_of(child)) == ("gone", "gone"))
    await desk.agent.complete(desk.call)
    desk.agent.hear("stop")
    assert "Ended: `setsid sleep 600" in (await desk.agent.send().end())["content"]
    assert (await desk.standing(), desk.files) == (["ended"], ["gen_1"])

    await desk.agent.type("carry on")
    desk.agent.hear("carry on")
    answer = desk.agent.send()
    (await desk.rig.model.review()).keep_all()
    request = await desk.rig.model.request()
    assert "ended part-way, as the user said stop" in request.prompt
    request.text("Done.").finish()
    await answer.end()


async def test_a_command_counts_as_ended_though_the_agent_reports_its_end_first(desk, monkeypatch):
    await (await desk.run(WRITER)).make("1")
    [command] = desk.rig.session.commands.running
    signal, loop = Supervisor._signal, asyncio.get_running_loop()

    def signal_until_the_agent_reports(self, wish):
        activity = signal(self, wish)
        if self.was_ended and not self.has_returned:
            asyncio.run_coroutine_threadsafe(desk.agent.complete(desk.call), loop)
            reported = eventually(lambda: self.has_returned)
            asyncio.run_coroutine_threadsafe(reported, loop).result()
        return activity

    monkeypatch.setattr(Supervisor, "_signal", signal_until_the_agent_reports)
    await desk.rig.revise(op="cancel")
    await desk.rig.until(lambda: command.is_over)
    assert await desk.standing() == ["ended"]


async def test_stop_ends_a_command_that_only_reads(desk):
    await desk.allow("sleep 600")
    shell = await desk.spawn()
    await desk.rig.revise(op="cancel")
    await shell.becomes("gone")


async def test_stop_ends_a_command_that_was_allowed_before_it_and_starts_after(desk):
    await desk.allow(WRITER)  # the agent now shows its permission dialog
    await desk.rig.revise(op="cancel")
    assert "May still be running: `while read" in await desk.stop_line()
    await (await desk.spawn()).becomes("gone")


async def test_a_question_pauses_a_command_and_a_keep_leaves_no_trace(desk):
    shell = await desk.run(WRITER)
    await desk.agent.type("how long will this take?")
    review = await desk.rig.model.review()
    assert review.ids == ["e1", "reply"]
    assert "Running; drop" in review.prompt
    await shell.becomes("paused")
    await desk.rig.until(lambda: desk.rig.session.ledger.effects["e1"].activity == "paused")
    assert await desk.standing() == ["paused"]

    review.keep_all()
    await shell.make("1")
    shell.agent.stdin.close()
    await shell.becomes("gone")
    assert "[revise-proxy]" not in await desk.go_on("how long will this take?")
    assert len(desk.rig.model.reviews) == 1


async def test_a_dropped_command_ends_at_once_and_is_undone_when_the_message_is_sent(desk):
    shell = await desk.run(f"trap 'echo last > gen_last; exit' TERM; {WRITER}")
    await shell.make("1")
    await desk.agent.type("no, generate nothing")
    (await desk.rig.model.review()).verdict(drop=["e1"])

    await desk.rig.until(lambda: desk.rig.session.ledger.effects["e1"].was_ended)
    assert (shell.status, desk.files) == ("gone", ["gen_1", "gen_last"])

    prompt = await desk.go_on("no, generate nothing")
    assert "ended part-way, as the user does not want it" in prompt
    assert (await desk.standing(), desk.files) == (["undone"], [])


async def test_the_users_drop_ends_a_command_and_undoes_it(desk):
    shell = await desk.run(WRITER)
    await shell.make("1")
    answer = await desk.rig.judge(drop=["e1"])
    assert [effect["state"] for effect in answer["effects"]] == ["undone"]
    assert (shell.status, desk.files) == ("gone", [])


async def test_a_dropped_command_that_changed_no_file_is_only_ended(desk):
    await desk.run(WRITER)
    await desk.rig.say("not that")
    (await desk.rig.model.review()).verdict(drop=["e1"])
    assert [effect["standing"] for effect in (await desk.rig.receipt())["effects"]] == ["ended"]


@pytest.mark.parametrize("ending", ["no verdict", "time-out", "the agent leaves", "shutdown"])
async def test_a_pause_ends_however_the_review_does(open_desk, ending):
    desk = await open_desk(**{"review_timeout": "300ms"} if ending == "time-out" else {})
    shell = await desk.run(WRITER)
    await desk.agent.type("no, wait")
    review = await desk.rig.model.review()
    if ending != "time-out":
        await shell.becomes("paused")
    if ending == "no verdict":
        review.text("I cannot tell.").finish()
    elif ending == "the agent leaves":
        await presence.leave(desk.rig.session)
    elif ending == "shutdown":
        await desk.rig.restart()
    else:
        await desk.rig.receipt()
    await shell.make("after")


@pytest.mark.parametrize("message", ["+ and add a test", "thanks"])
async def test_what_takes_nothing_back_signals_nothing(desk, message):
    shell = await desk.run(f"trap 'echo resumed' CONT; {WRITER}")
    await desk.agent.type(message)
    await desk.act()
    await shell.make("1")


async def test_no_pause_runs_into_the_agents_own_time_limit(desk):
    shell = await desk.run(WRITER, timeout=1000)
    await desk.agent.type("no, wait")
    await desk.rig.model.review()
    await desk.act()
    await shell.make("1")


async def test_a_verdict_waits_for_the_part_that_must_not_be_cut(open_desk):
    desk = await open_desk(commands={"dd": {"interrupt": "never"}})
    await desk.agent.use(("write", {"filePath": "a"}), (desk.root / "a").touch)
    shell = await desk.run(f"{PROTECTED}; {WRITER}")
    await eventually(lambda: [child.name() for child in shell.shell.children()] == ["dd"])
    await desk.rig.say("not that")
    review = await desk.rig.model.review()
    await desk.act()
    assert (await desk.rig.view())["effects"][1]["protected"]
    review.verdict(keep=["e1"], drop=["e2"])
    await desk.rig.receipt()

    shell.send("whole")
    assert await shell.says() == "whole"
    again = await desk.rig.model.review()
    assert again.ids == ["e2"]
    again.verdict(drop=["e2"])
    await desk.rig.until(lambda: desk.rig.session.ledger.effects["e2"].state != "sending")
    assert shell.status == "gone"


async def test_stop_ends_even_what_a_verdict_may_not(open_desk):
    desk = await open_desk(commands={"dd": {"interrupt": "never"}})
    shell = await desk.run(f"{PROTECTED}; true")
    await desk.rig.revise(op="cancel")
    await shell.becomes("gone")


async def test_a_command_in_the_background_is_paused_ended_and_undone_whole(desk):
    shell = await desk.run(WRITER)
    await desk.agent.complete(desk.call, "It runs in the background.")
    answer, stale = await desk.agent.ask()
    await shell.make("later")

    await desk.rig.say("generate nothing")
    review = await desk.rig.model.review()
    await shell.becomes("paused")
    review.verdict(drop=["e1"])

    corrected = await desk.rig.model.request()
    assert (shell.status, desk.files, stale.aborted.is_set()) == ("gone", [], True)
    corrected.text("Done.").finish()
    await answer.end()


async def test_after_its_turn_a_background_command_claims_nothing_but_stop_ends_it(desk):
    shell = await desk.run(WRITER)
    await desk.go_on()
    await shell.make("1")
    assert (await desk.rig.view())["effects"][0]["changes"]["count"] == 0
    await desk.agent.type("stop")
    await shell.becomes("gone")


async def test_a_server_that_outlives_its_call_is_left_running(desk):
    shell = await desk.run(SERVER)
    await shell.says()
    await desk.agent.complete(desk.call)
    assert await desk.standing() == ["done"]
    await desk.rig.revise(op="cancel")
    assert "Servers left running" in await desk.stop_line()
    assert shell.status == "running"


async def test_a_server_that_has_since_gone_is_not_said_to_run(desk):
    shell = await desk.run(f"exec {SERVER}")
    await shell.says()
    await desk.agent.complete(desk.call)
    shell.shell.kill()
    shell.shell.wait()  # It blocks, so that the proxy has no chance to look again.
    assert "running" not in stopped(desk.rig.session)


async def test_a_command_whose_processes_are_not_identified_is_left_alone(desk):
    await desk.allow(WRITER)
    desk.shells.append(shell := await Shell.start(WRITER, desk.root))
    await desk.rig.revise(op="cancel")
    assert "May still be running" in await desk.stop_line()
    await shell.make("1")
