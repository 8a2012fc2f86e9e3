"""One job: a run, its revision, and the calls that it made after that."""

import asyncio
from collections import Counter
from dataclasses import dataclass
from hashlib import sha256

POLICIES = ("selective", "suffix", "restart", "wait")
_SECONDS_INTO_THE_CALL = 0.02


@dataclass
class Call:
    node: str
    prompt: str
    seconds: float = 0.0
    tokens: int = 0
    output: str | None = None  # unless it has ended


class Job:
    """`answer(node, prompt)` gives a text and its tokens. `cue(calls)` says when to revise."""

    def __init__(self, answer, cue):
        self._answer, self._cue = answer, cue
        self._calls, self._needed = [], []
        self._cued = asyncio.Event()
        self._clock = asyncio.get_running_loop().time
        self._revised_at, self._calls_before = self._clock(), 0
        self._ended_at = None

    async def ask(self, node, prompt):
        self._calls.append(call := Call(node, prompt))
        if self._cue(self._calls):
            self._cued.set()
        began = self._clock()
        try:
            text, call.tokens = await self._answer(node, prompt)
        finally:
            call.seconds = self._clock() - began
        # A small model says the same to many prompts, which would spare work that a good one needs.
        call.output = f"{text} #{sha256(prompt.encode()).hexdigest()[:4]}"
        return call.output

    async def time_to_revise(self):
        await self._cued.wait()
        await asyncio.sleep(_SECONDS_INTO_THE_CALL)
        self._revised_at, self._calls_before = self._clock(), len(self._calls)

    def end(self):
        self._ended_at = self._clock()

    async def result(self, starting, *revision, **named):
        async with starting as run:
            if revision or named:
                await self.time_to_revise()
                await run.revise(*revision, **named)
            result = await run.result()
        self.end()
        return result

    async def recall(self, node, prompt):
        """The oracle's model. It repeats the job's own answers, as no server does to the bit."""
        self._needed.append((node, prompt))
        same = (c for c in reversed(self._calls) if (c.node, c.prompt) == (node, prompt))
        return next((call.output for call in same if call.output), "never asked")

    def figures(self):
        """Call this after the oracle has run, since its calls give the floor."""
        before, after = self._calls[: self._calls_before], self._calls[self._calls_before :]
        changed = Counter(self._needed) - Counter((call.node, call.prompt) for call in before)
        active = {call.node for call in before}
        return {
            "calls": len(after),
            "floor": changed.total(),
            "tokens": sum(call.tokens for call in after),
            "model_seconds": sum(call.seconds for call in after),
            "seconds": self._ended_at - self._revised_at,
            "active": len(active),
            "recomputed": len(active & {call.node for call in after}),
        }


def on_reaching(node):
    return lambda calls: calls[-1].node == node


def answered_by(model, tokens):
    async def answer(node, prompt):
        length = {"max_tokens": tokens(node), "ignore_eos": True}
        reply = await model.chat(prompt, temperature=0, **length)
        return reply.text, reply.usage["prompt_tokens"] + reply.usage["completion_tokens"]

    return answer


def keep(record, **fields):
    """Record a job, and stop the experiment if it went wrong."""
    record(**fields)
    assert fields["equals_oracle"], fields
