"""Running and staged commands in the real agents, sandboxes on. The model is scripted."""

import json
import os
import shlex
import signal
import subprocess

import psutil
import pytest

from tests.live.agents.homes import Claude, Codex
from tests.live.parts import part
from tests.support.shells import eventually, status_of

# It writes until the test lets it finish, and so does a child in a session of its own.
LOOP = (
    "setsid sh -c 'until [ -e finish ]; do date +%N > gen_child; sleep 0.1; done' & "
    "n=0; until [ -e finish ]; do n=$((n+1)); echo $n > gen_$n; sleep 0.1; done; echo all-$((6*7))"
)
PUSH = "git push -q origin main:release"


def turn_the_sandbox_on(agent):
    agent.env["PATH"] += f":{part('sandbox') / 'env' / 'bin'}"
    if isinstance(agent, Claude):
        name, setting = ".claude/settings.json", {"sandbox": {"enabled": True}}
    elif isinstance(agent, Codex):
        name, setting = ".codex/config.toml", {"sandbox_mode": "workspace-write"}
    else:
        return  # it has none
    agent.save(name, agent.files[name] | setting)


def loops_of(desk):
    """The loop's shell and its child, as seen from outside any sandbox."""
    processes = psutil.process_iter(["cmdline", "cwd", "name"])
    return [
        process
        for process in processes
        if process.info["cwd"] == str(desk.agent.project)
        and process.info["name"] in ("sh", "bash")
        and "gen_child" in " ".join(process.info["cmdline"] or ())
    ]


def made(desk):
    return {name for name in desk.files if name.startswith("gen_")}


async def start_loop(desk, call=None):
    turn_the_sandbox_on(desk.agent)
    name, arguments = call or desk.agent.shell(LOOP)
    (await desk.begin()).call(name, **arguments).finish()

    async def is_seen():
        effects = (await desk.view())["effects"] if "gen_child" in desk.files else []
        return [effect["standing"] for effect in effects] == ["running"]

    await desk.until(is_seen)
    loops = loops_of(desk)
    sandboxed = any(parent.name() == "bwrap" for loop in loops for parent in loop.parents())
    assert sandboxed == isinstance(desk.agent, Claude | Codex)
    return loops


async def all_are(status, processes):
    assert len(processes) >= 2
    await eventually(lambda: {status_of(process) for process in processes} - {"gone"} <= {status})


@pytest.fixture(autouse=True)
def no_loop_is_left(desk):
    yield
    (desk.agent.project / "finish").touch()


async def test_stop_ends_a_writing_loop_and_its_detached_child(desk):
    loops = await start_loop(desk)
    await desk.window.enter("stop")
    await all_are("gone", loops)
    await desk.window.shows("Stopped. Ended:")
    view = await desk.view()
    assert (view["version"], [e["standing"] for e in view["effects"]]) == (1, ["ended"])
    assert view["effects"][0]["changes"]["count"] == len(made(desk))


async def test_a_dropped_command_is_ended_and_its_files_are_undone(desk):
    loops = await start_loop(desk)
    await desk.window.enter("no, generate nothing")
    review = await desk.model.review()
    await all_are("paused", loops)
    review.verdict(drop=review.ids)

    corrected = await desk.request_with("generate nothing")
    assert "ended part-way, as the user does not want it" in corrected.prompt
    await all_are("gone", loops)
    assert made(desk) == set()
    await desk.conclude(corrected)
    assert (await desk.view())["version"] == 1


async def test_a_kept_command_finishes_as_if_it_had_not_been_paused(desk):
    loops = await start_loop(desk)
    await desk.window.enter("how long will this take?")
    review = await desk.model.review()
    await all_are("paused", loops)
    (desk.agent.project / "finish").touch()
    review.keep_all()

    request = await desk.request_with("how long")
    assert "all-42" in request.prompt
    assert "[revise-proxy]" not in request.prompt
    assert made(desk)


@pytest.mark.parametrize("kind", [Claude, Codex], ids=["claude", "codex"])
async def test_a_command_in_the_background_is_ended_and_undone(desk):
    name, arguments = desk.agent.shell(LOOP)
    detach = {"run_in_background": True} if desk.agent.name == "claude" else {"yield_time_ms": 300}
    loops = await start_loop(desk, (name, arguments | detach))
    await desk.stream(await desk.request(), "It runs on.")

    await desk.window.enter("no, generate nothing")
    review = await desk.model.review()
    await all_are("paused", loops)
    review.verdict(drop=review.ids)

    await desk.request_with("ended part-way")
    await all_are("gone", loops)
    assert made(desk) == set()


@pytest.mark.parametrize("kind", [Claude], ids=["claude"])
async def test_stop_ends_a_process_whose_shell_has_gone(desk):
    request = await desk.begin()
    line = f"nohup sh -c {shlex.quote(LOOP)} >/dev/null 2>&1 &"
    await desk.stream(await desk.answer(request, desk.agent.shell(line)), "It runs on.")
    await desk.has_file("gen_child")
    loops = loops_of(desk)
    await desk.window.enter("stop")
    await all_are("gone", loops)
    await desk.window.shows("Stopped. Ended:")


@pytest.mark.parametrize(("kind", "victim"), [(Claude, "proxy"), (Codex, "run")])
async def test_nothing_stays_paused_when_the_proxy_or_run_is_killed(desk, victim):
    loops = await start_loop(desk)
    await desk.window.enter("no, wait")
    await desk.model.review()
    await all_are("paused", loops)

    pid = await desk.window.tmux("display-message", "-p", "#{pane_pid}")
    os.kill(desk.proxy_pid if victim == "proxy" else int(pid), signal.SIGKILL)
    await all_are("running", loops)


def git(folder, *arguments):
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    command = ["git", *identity, *arguments]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


async def stage_a_push(desk, call=None, *arguments):
    """Returns the request that follows, and the file that gets a line for each push."""
    project = desk.agent.project
    remote, pushes = project.with_name("remote.git"), project.with_name("pushes")
    git(project, "init", "-q", "-b", "main")
    git(project, "commit", "-q", "--allow-empty", "-m", "Start")
    git(project, "init", "-q", "--bare", remote)
    git(project, "remote", "add", "origin", remote)
    hook = project / ".git" / "hooks" / "pre-push"  # which runs even with nothing to push
    hook.write_text(f"#!/bin/sh\necho pushed >> {pushes}\n")
    hook.chmod(0o755)
    (project / "revise.yaml").write_text(json.dumps({"commands": {"git push*": "staged"}}))
    request = await desk.answer(
        await desk.begin("Push.", *arguments), call or desk.agent.shell(PUSH)
    )
    assert "staged as e1" in request.prompt
    assert not pushes.exists()
    return request, pushes


async def test_a_staged_push_is_made_once_at_the_end_of_the_turn(desk):
    request, pushes = await stage_a_push(desk)
    request.text("That is all.").finish()
    await desk.conclude(await desk.request())
    await desk.has_closed_the_turn()
    assert pushes.read_text() == "pushed\n"
    assert "release" in git(desk.agent.project, "ls-remote", "origin")
    assert [effect["standing"] for effect in (await desk.view())["effects"]] == ["done"]


@pytest.mark.parametrize("kind", [Codex], ids=["codex"])
async def test_a_push_from_a_script_is_staged_too(desk):
    script = f"text(await tools.exec_command({json.dumps({'cmd': PUSH})}));"
    request, pushes = await stage_a_push(desk, ("exec", script), "--enable", "code_mode")
    request.text("That is all.").finish()
    await desk.conclude(await desk.request())
    assert pushes.read_text() == "pushed\n"


async def test_a_correction_drops_a_staged_push(desk):
    request, pushes = await stage_a_push(desk)
    await desk.stream(request, "Summing up.")
    await desk.window.enter("don't push")
    await desk.review("git push")
    await desk.conclude(await desk.request_with("don't push"))
    await desk.has_closed_the_turn()
    assert (await desk.effects(), pushes.exists()) == ({"e1": "dropped"}, False)
