"""Writes the files beside it. It runs only in a checkout of 420c64c, whose test rig it uses.

git worktree add ../old 420c64c && cd ../old && PYTHONPATH=.:adapters python PATH/TO/record.py
"""

import asyncio
import json
import sqlite3
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import revise_proxy
from tests.session.test_files import READS_A, Project
from tests.support.agent import Agent
from tests.support.hooked import HookedAgent
from tests.support.launch import KEY, launched
from tests.support.rig import Rig, close, comment, label, notify, read

HERE = Path(__file__).parent


async def hooked_agent_with_files(rig):
    agent = await HookedAgent.prompted(rig)
    project = Project(rig, agent)
    await project.edit("a.py")
    await project.edit("b.py")
    await project.run("echo one > one.txt; echo two > two.txt")
    await rig.judge(drop=["e3"], paths=["two.txt"])
    await rig.revise(op="control", forbid="git push*")
    assert await project.run("git push")

    # A message typed during a reply is queued, the reply yields, and the agent then sends it.
    answer, stale = await agent.ask()
    stale.text("Now b.py")
    await answer.shows("Now b.py")
    await agent.type("leave b.py alone")
    await answer.end()
    agent.hear("leave b.py alone")
    answer = agent.send()
    (await rig.model.review()).verdict(keep=["e1", "e3"], drop=["e2"])
    (await rig.model.request()).call("read", filePath="b.py").finish()
    [call] = (await answer.end())["tool_calls"]
    await agent.begin(call)
    await agent.complete(call)
    await agent.conclude()

    # The user edits a file that a staged call depends on.
    await agent.type("Comment on a.py.")
    agent.hear("Comment on a.py.")
    await agent.step(("merge", {"id": 1}))
    project["a.py"] += "by the user\n"
    await project.read("b.py")


async def plain_agent_with_tools(rig):
    agent = Agent(rig, session="tools")

    async def control(path, body=None, method="POST"):
        return await rig.control(method, path, body, session="tools")

    await control("/artifacts/plan", {"budget": 1, "city": "Köln"}, "PUT")
    await agent.step(read(1), comment(1), comment(2), label(2), notify(3))
    answer, stale = await agent.ask()
    stale.call("close", id=2).text("Closing both.")
    await answer.shows("Closing both.")
    await control("/revisions", {"text": "not issue 2"})
    (await rig.model.review()).verdict(keep=["e1"], drop=["e2", "e3"])
    (await rig.model.request()).text("Only issue 1, then.").finish()
    await answer.end()

    agent.hear("Next.")
    await agent.step(comment(4), close(5), comment(6))
    rig.tracker.hold("comment").fail()
    await control("/commit")
    rig.tracker.hold("notify").break_connection()
    await agent.step(notify(7))
    await control("/revisions", {"artifact": "plan", "patch": {"budget": 2}})
    await control("/revisions", {"op": "cancel", "text": "half an emoji \ud83d"})


async def launch_that_ends_with_unsent_calls(rig):
    async with launched(rig, agent="opencode", hooks=True):
        params = {"name": "comment", "arguments": {"id": 9, "body": "Later."}}
        payload = {"hook_event_name": "UserPromptSubmit", "session_id": "parked", "prompt": "Go."}
        for more in ({}, {"prompt": "be brief"}, {"hook_event_name": "PreModelRequest"}):
            headers = {"x-revise-key": KEY}
            await rig.http.post(f"{rig.url}/hooks/opencode", json=payload | more, headers=headers)
        await rig.agent.rpc("tools/call", params, route=f"/k/{KEY}/mcp/tracker")
    session = rig.proxy.registry["parked"]
    await session.runtime.until(lambda: session.transcript.parked)


async def agent_that_turns_to_another_model(rig):
    await Agent(rig, session="bypassed").conclude()
    await HookedAgent(rig).hook("PreModelRequest", session_id="bypassed")


async def answers(rig):
    """What the control API gives, by path under `/api/sessions/`."""
    found = {}
    for name in ("default", "tools", "parked", "bypassed"):
        found[name] = view = await rig.view(name)
        paths = [f"/revisions/{revision['id']}" for revision in view["revisions"]]
        paths += [f"/diff?effect={e['id']}" for e in view["effects"] if e["changes"]]
        for path in paths:
            found[name + path] = await rig.control("GET", path, session=name)
    return found


def save(folder):
    with closing(sqlite3.connect(folder / "state" / "journal.sqlite3")) as journal:
        (HERE / "journal.sql").write_text("".join(f"{line}\n" for line in journal.iterdump()))
    with tarfile.open(HERE / "files.tar.gz", "w:gz") as archive:
        for name in ("project", "state/snapshots"):
            archive.add(folder / name, name, filter=without_owner)


def without_owner(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


async def main(folder):
    assert Path(revise_proxy.__file__).is_relative_to(Path.cwd()), "this is not the old code"
    (folder / "project").mkdir()
    for name in ("a.py", "b.py"):
        (folder / "project" / name).write_text("old\n" + "".join(f"{n}\n" for n in range(9)))
    rules = {"merge": READS_A["comment"]}
    async with Rig.running(folder, workspace="project", rules=rules) as rig:
        await hooked_agent_with_files(rig)
        await plain_agent_with_tools(rig)
        await launch_that_ends_with_unsent_calls(rig)
        await agent_that_turns_to_another_model(rig)
        await Agent(rig).ask()  # the crash cuts this request short
        for session in rig.proxy.registry:
            await session.runtime.backlog.flush()
        await rig.crash()
        await answers(rig)  # loads each session, which records its recovery
        await rig.stop()
        save(folder)
        await rig.start()
        found = await answers(rig)
    lines = (f"{json.dumps(path)}: {json.dumps(answer)}" for path, answer in found.items())
    (HERE / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


with tempfile.TemporaryDirectory() as scratch:
    asyncio.run(main(Path(scratch)))
