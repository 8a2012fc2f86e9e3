"""Plans of stand-in tasks. The live tests compare with the library's own scheduler."""

import re
from dataclasses import dataclass
from typing import Any

import pytest

from revise_adapters.llmcompiler import Replan, revisable
from revise_proxy import RunCancelled, stage
from tests.support.gates import Gates, quiet


@dataclass
class Task:
    idx: int
    name: str
    tool: Any
    args: tuple
    dependencies: list
    is_join: bool = False
    observation: Any = None

    async def __call__(self):
        return await self.tool(*self.args)


class Tools:
    def __init__(self):
        self.gates, self.calls, self.sent = Gates(), [], []

    async def upper(self, text):
        self.calls.append(text)
        stage(self.sent.append, text)
        if text.startswith("slow"):
            await self.gates.wait(text)
        if text == "bad":
            raise LookupError(text)
        return text.upper()

    def plan(self, *texts):
        tasks = {
            idx: Task(idx, "upper", self.upper, (text,), [*map(int, re.findall(r"\d+", text))])
            for idx, text in enumerate(texts, 1)
        }
        return tasks | {len(tasks) + 1: Task(len(tasks) + 1, "join", None, (), [*tasks], True)}


@pytest.fixture
async def tools():
    return Tools()


async def revised(tools, first, second, **options):
    """The result, and the calls that were made after the revision."""
    async with revisable(tools.plan(*first)).start() as run:
        await quiet()
        tools.calls.clear()
        await run.revise(tools.plan(*second), **options)
        return await run.result(), tools.calls


async def test_only_a_changed_task_and_those_that_refer_to_it_run_again(tools):
    result, calls = await revised(tools, ["a", "b", "$1 x", "${2} y"], ["a", "c", "$1 x", "${2} y"])
    assert result == {1: "A", 2: "C", 3: "A X", 4: "C Y", 5: None}
    assert (calls, tools.sent) == (["c", "C y"], ["a", "c", "A x", "C y"])


@pytest.mark.parametrize(
    ("second", "expected"),
    [(["z", "a", "$2 x"], ["z"]), (["A", "$1 x"], ["A"]), (["a", "a", "$1 x"], ["a"]), (["a"], [])],
    ids=["renumbered", "equal observation", "twin", "removed"],
)
async def test_a_task_is_known_by_what_it_is_given(tools, second, expected):
    _, calls = await revised(tools, ["a", "$1 x"], second)
    assert (calls, len(tools.sent)) == (expected, len(second))


async def test_an_untracked_change_runs_everything_again(tools):
    assert (await revised(tools, ["a", "b"], ["a", "b"], untracked=True))[1] == ["a", "b"]


async def test_one_running_task_is_cancelled_and_the_other_continues(tools):
    async with revisable(tools.plan("slow a", "slow b")).start() as run:
        await tools.gates.reached("slow a", "slow b")
        await run.revise(tools.plan("slow b"))
        await tools.gates.left_by_cancellation("slow a")
        tools.gates.open()
        assert await run.result() == {1: "SLOW B", 2: None}
    assert (tools.calls, tools.sent) == (["slow a", "slow b"], ["slow b"])


async def test_a_joiner_replans_and_a_new_question_keeps_the_tasks(tools):
    async def joiner(question, rounds):
        if len(rounds) == 1:
            return Replan(tools.plan(f"after {rounds[0][0].observation}"))
        return f"{question} {rounds[1][0].observation}"

    async with revisable(tools.plan("a"), joiner).start("Who?") as run:
        await quiet()
        await run.revise(question="Why?")
        assert await run.result() == {1: "AFTER A", 2: "Why? AFTER A"}
    assert tools.calls == tools.sent == ["a", "after A"]


async def test_a_tool_that_raises_commits_nothing(tools):
    async with revisable(tools.plan("a", "bad")).start() as run:
        with pytest.raises(LookupError):
            await run.result()
    assert tools.sent == []


async def test_a_bad_plan_is_refused_and_no_plan_cancels(tools):
    async with revisable(tools.plan("a")).start() as run:
        with pytest.raises(ValueError, match="task 1 depends on 7"):
            await run.revise(tools.plan("$7"))
        await run.revise()
        with pytest.raises(RunCancelled):
            await run.result()
