"""One job: a run, its revision, and the work that was done after that."""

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
    began: float | None  # a simulated replica moves this to the end of its queue
    ended: float | None = None
    tokens: float = 0
    output: str | None = None

    def seconds_after(self, moment):
        if self.began is None or self.ended is None:
            return 0
        return max(self.ended - max(self.began, moment), 0)

    def tokens_after(self, moment):
        seconds = self.seconds_after(moment)
        return seconds and self.tokens * seconds / (self.ended - self.began)


class Job:
    """`answer(call)` gives a text, and notes the tokens. `cue(calls)` says when to revise."""

    def __init__(self, answer, cue):
        self._answer, self._cue = answer, cue
        self._calls, self._needed = [], []
        self._cued = asyncio.Event()
        self._clock = asyncio.get_running_loop().time
        self._revised_at, self._calls_before = self._clock(), 0
        self._ended_at = None

    async def ask(self, node, prompt):
        self._calls.append(call := Call(node, prompt, self._clock()))
        if self._cue(self._calls):
            self._cued.set()
        try:
            text = await self._answer(call)
        finally:
            call.ended = self._clock()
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
            "tokens": sum(call.tokens_after(self._revised_at) for call in self._calls),
            "model_seconds": sum(call.seconds_after(self._revised_at) for call in self._calls),
            "seconds": self._ended_at - self._revised_at,
            "active": len(active),
            "recomputed": len(active & {call.node for call in after}),
        }


def on_reaching(node):
    return lambda calls: calls[-1].node == node


def answered_by(model, tokens):
    async def answer(call):
        length = {"max_tokens": tokens(call.node), "ignore_eos": True}
        reply = await model.chat(call.prompt, temperature=0, **length)
        call.tokens = reply.usage["prompt_tokens"] + reply.usage["completion_tokens"]
        return reply.text

    return answer


def keep(record, **fields):
    """Record a job, and stop the experiment if it went wrong."""
    record(**fields)
    assert fields["equals_oracle"], fields
