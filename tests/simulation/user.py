"""The user: corrects and judges at random, and at the end tries to bring the turn to a close."""

import asyncio
from functools import partial
from itertools import count

from revise_proxy.conversation.hooks import Hook, MessageTyped
from revise_proxy.handlers.idle import WITHDRAWAL_SECONDS
from tests.simulation import routes
from tests.simulation.checker.facts import GONE, IN_PLACE
from tests.simulation.tools import UNDO_PREFIX, Call
from tests.simulation.words import worded

_KINDS = ["unclear"] * 6 + ["correction", "acknowledgement"] * 2 + ["addition", "stop"]
_SETTLED = GONE + IN_PLACE
_IN_FLIGHT = ("sending", "undoing")
_ROUNDS_TO_FINISH = 4


class User:
    def __init__(self, world, agent):
        self._world = world
        self._agent = agent
        self._scenario = world.scenario
        self._random = world.scenario.random
        self._marks = (f"M{number}" for number in count(1))
        self._forbidden = []

    async def begin(self):
        if self._scenario.link == "mcp":
            self._agent.wake()
        else:
            await self._type("unclear")

    async def interfere(self):
        """Each act runs by itself, as if from a window of its own."""
        await self._world.pause(1)
        for _ in range(self._random.randint(2, 7)):
            await self._world.pause(4 if "slow replies" in self._scenario.habits else 1.2)
            if self._scenario.strikes("crash"):
                self._world.crash("at any moment")
            act = getattr(self, f"_{self._random.choice(self._scenario.user_acts)}")
            self._world.spawn(act())
            if act == self._withdraw and self._random.random() < 0.4:
                # The next act comes at about the time when the proxy gives the message up.
                await asyncio.sleep(WITHDRAWAL_SECONDS)

    async def finish(self):
        """Do all that the manual asks of a user whose turn has loose ends."""
        await self._wait_for_quiet()
        view = await self._look()
        for rule in view["forbidden"]:
            await self._world.ask("lift", routes.set_rule, tool=rule)
        if view["stopped"]:
            await self._append()
            await self._wait_for_quiet()
        if self._random.random() < 0.3:
            view = await self._look()
            for effect in view["effects"]:
                if effect["state"] in GONE and effect["server"]:
                    await self._judge(view, restore=[effect["id"]])
        for _ in range(_ROUNDS_TO_FINISH):
            await self._wait_for_quiet()
            view = await self._look()
            waiting = [e for e in view["effects"] if e["held_for"] or e["state"] not in _SETTLED]
            if not (waiting or view["turn_open"]):
                break
            await self._settle(view, waiting)
            if self._scenario.link == "mcp" or self._scenario.commit == "manual":
                await self._commit()
            if self._scenario.link != "mcp":
                await self._type("addition")
        await self._wait_for_quiet()
        await self._world.ask("look", routes.look, last=True)

    async def _wait_for_quiet(self):
        await self._world.all_ended()
        await asyncio.sleep(60)

    async def _settle(self, view, waiting):
        for effect in waiting:
            if effect["state"] == "in_doubt":
                await self._settle_doubt(await self._look(), effect["id"])
        # A built-in call that waits for approval runs only if the agent makes it again.
        drop = [e["id"] for e in waiting if e["state"] == "staged" and not e["server"]]
        view = await self._look() if any(e["state"] == "in_doubt" for e in waiting) else view
        keep = [e["id"] for e in view["effects"] if e["held_for"] and e["id"] not in drop]
        if keep or drop:
            await self._judge(view, keep=keep, drop=drop)

    async def _look(self):
        while not (exchange := await self._world.ask("look", routes.look, last=False)).answered:
            pass
        return exchange.answer

    async def _say(self, op="replace", about=None):
        await self._world.ask("say", routes.say, op=op, mark=next(self._marks), about=about)
        if op != "cancel" and self._random.random() < 0.3:
            if self._scenario.link == "mcp":
                self._agent.wake()
            else:
                await self._type("addition")

    async def _about(self):
        op = self._random.choice(["replace"] * 3 + ["cancel"])
        await self._say(op, about=self._random.randint(1, 2))

    async def _append(self):
        await self._say("append")

    async def _stop(self):
        await self._say("cancel")

    async def _chat(self):
        """Through the API, as a line that may be no correction."""
        await self._world.ask("say", routes.chat, **self._compose())

    async def _type(self, kind=None, withdraws=False):
        """Into the agent's own chat box."""
        if self._scenario.link == "mcp":
            return await self._say()
        message = self._compose(kind)
        if self._scenario.link == "hooks":
            handler = partial(routes.hook, Hook(MessageTyped(message["text"])))
            exchange = await self._world.ask("type", handler, **message)
            if exchange.outcome == "refused":
                return None
            if withdraws and message["kind"] != "stop":
                return self._world.history.note("withdraw", mark=message["mark"])
        else:
            self._world.history.note("queue", **message)
        self._agent.queue.append(message["text"])
        return self._agent.wake()

    async def _withdraw(self):
        await self._type(withdraws=True)

    def _compose(self, kind=None):
        kind, mark = kind or self._random.choice(_KINDS), next(self._marks)
        op = {"addition": "append", "stop": "cancel"}.get(kind, "replace")
        if kind == "acknowledgement" and self._scenario.messages == "judge":
            op = "append"
        return {"kind": kind, "op": op, "mark": mark, "about": None, "text": worded(kind, mark)}

    async def _forbid(self):
        if self._forbidden and self._random.random() < 0.4:
            await self._world.ask("lift", routes.set_rule, tool=self._forbidden.pop())
        else:
            tools = [*self._scenario.tools, f"{UNDO_PREFIX}pin"]
            self._forbidden.append(self._random.choice(tools))
            await self._world.ask("forbid", routes.set_rule, tool=self._forbidden[-1])

    async def _commit(self):
        await self._world.ask("commit", routes.commit)

    async def _verdict(self):
        view, random = await self._look(), self._random
        effects = [e for e in view["effects"] if e["state"] not in GONE]
        effects = [e for e in effects if e["held_for"] or random.random() < 0.6]
        if not effects:
            return
        chosen = random.sample(effects, min(len(effects), random.choice([1, 1, 2, 3])))
        if chosen[0]["state"] == "in_doubt":
            await self._settle_doubt(view, chosen[0]["id"])
            return
        await self._world.pause(0.2)
        verdict = {"keep": [], "drop": []}
        for effect in chosen:
            if effect["state"] != "in_doubt":
                verdict[random.choice(["keep", "drop"])].append(effect["id"])
        if verdict["drop"] and random.random() < 0.3:
            self._world.spawn(self._think_again(view, verdict["drop"]))
        await self._judge(view, **verdict)

    async def _think_again(self, view, dropped):
        await self._world.pause(0.8)
        kind = self._random.choice(["keep", "restore"])
        await self._judge(view, **{kind: [self._random.choice(dropped)]})

    async def _restore(self):
        view = await self._look()
        if gone := [e["id"] for e in view["effects"] if e["state"] in GONE and e["server"]]:
            await self._judge(view, restore=self._random.sample(gone, min(len(gone), 2)))

    async def _settle_doubt(self, view, name):
        """Look at the tracker itself, and say truly whether the write is in place."""
        effect = next(e for e in view["effects"] if e["id"] == name)
        call = Call.of(effect["tool"], effect["arguments"])
        equal = [e["state"] for e in view["effects"] if Call.of(e["tool"], e["arguments"]) == call]
        if effect["state"] == "in_doubt" and not any(state in _IN_FLIGHT for state in equal):
            happened = self._world.in_place[call] > sum(state in IN_PLACE for state in equal)
            await self._judge(view, **{"keep" if happened else "drop": [name]})

    async def _judge(self, view, keep=(), drop=(), restore=()):
        await self._world.ask(
            "verdict",
            routes.verdict,
            keep=keep,
            drop=drop,
            restore=restore,
            base_version=view["version"] if self._random.random() < 0.5 else None,
            seen=view,
        )
