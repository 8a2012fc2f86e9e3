"""A real proxy is killed before and after each journal write of a turn, and started again."""

import asyncio
import itertools
import signal
import sys
from pathlib import Path

from tests.live.process import as_a_process
from tests.support.rig import Rig, comment, label, notify, unlabel
from tests.support.web import soon

DOOMED = Path(__file__).parents[1] / "support" / "doomed_proxy.py"
CALLS = {"e1": comment(1), "e2": comment(2), "e3": label(2), "e4": notify(3), "e5": comment(4)}


async def turn(rig, told):
    """`told` gets each thing that the agent or the user was told had been done."""
    calls = await rig.agent.choose(*CALLS.values())
    for effect, call in zip(CALLS, calls, strict=True):
        await rig.agent.run([call])
        told.add(effect)
    await rig.say("not issue 2")
    told.add("correction")
    await rig.judge(keep=["e1", "e5"], drop=["e2", "e3"])
    told.add("verdict")
    await rig.agent.conclude()
    told.add("end")


async def killed_during_a_turn(rig, edge):
    told = set()
    async with as_a_process(rig, sys.executable, "-P", DOOMED, str(edge)) as process:
        death, story = rig.background(process.wait()), rig.background(turn(rig, told))
        await soon(asyncio.wait([death, story], return_when=asyncio.FIRST_COMPLETED))
        if "end" not in told:
            assert await soon(death) == -signal.SIGKILL
    await rig.end_background()
    await rig.start()
    return told


async def check_after_the_restart(rig, told):
    view = await rig.view()
    states = {effect["id"]: effect["state"] for effect in view["effects"]}
    assert told & set(CALLS) <= set(states)
    assert view["version"] >= ("correction" in told)
    if "verdict" in told:
        assert (states["e2"], states["e3"]) == ("dropped", "undone")
    if "end" in told:
        assert states["e1"] == states["e5"] == "applied"

    before = list(rig.tracker.writes)
    await rig.commit()
    sent, final = rig.tracker.writes, await rig.effects()
    assert all(sent.count(write) == 1 for write in sent)
    for effect, state in final.items():
        if state != "in_doubt":
            stands = CALLS[effect] in sent and not (effect == "e3" and unlabel(2) in sent)
            has_run = state in ("applied", "undo_failed") or (effect, state) == ("e3", "held")
            assert stands == has_run, effect
    assert not [call for effect, call in CALLS.items() if call in sent and effect not in final]
    if "correction" in told:
        assert comment(2) not in sent
    if states.get("e1") == "in_doubt":
        assert sent.count(comment(1)) == before.count(comment(1))
    return set(states.values())


async def test_nothing_acknowledged_is_lost_and_nothing_is_sent_twice(tmp_path, record_property):
    seen = set()
    for edge in itertools.count(1):
        (folder := tmp_path / str(edge)).mkdir()
        async with Rig.running(folder, review="none", workspace="none") as rig:
            told = await killed_during_a_turn(rig, edge)
            if list(rig.proxy.registry):
                seen |= await check_after_the_restart(rig, told)
            else:
                assert (told, rig.tracker.writes) == (set(), [])
        if "end" in told:
            break
    record_property("kills", edge - 1)
    assert seen >= {"staged", "in_doubt", "applied", "dropped", "undone"}
