"""What a seed chooses. Each run leaves most things out, so that the rest meet more often."""

from dataclasses import dataclass
from random import Random

from tests.simulation.tools import TOOLS

FAULTS = {
    "slow disk": 0.4,
    "full disk": 0.12,
    "crash": 0.06,
    "tool error": 0.25,
    "lost tool reply": 0.3,
    "model error": 0.15,
    "bad verdict": 0.4,
    "disconnect": 0.15,
}
_USER_ACTS = [
    *("say", "about", "append", "stop", "forbid", "verdict", "restore", "commit"),
    *("type", "type", "chat", "withdraw"),
]
_HABITS = [
    *("repeat", "sub-agent", "revise_commit", "revise_resolve", "call ids", "parallel"),
    "slow replies",
]


@dataclass(slots=True)
class Scenario:
    random: Random
    link: str  # how the agent is connected: "model", "hooks" or "mcp"
    review: str
    review_seconds: float  # the longest that a review takes, unless it is late
    messages: str
    commit: str
    commit_after_idle: float | None
    issues: int
    tools: list[str]
    habits: list[str]
    user_acts: list[str]
    faults: list[str]

    @classmethod
    def of(cls, seed):
        random = Random(seed)
        link = random.choice(["model", "model", "hooks", "hooks", "mcp"])
        tools = [name for name, tool in TOOLS.items() if link != "mcp" or not tool.builtin]
        scenario = cls(
            random,
            link,
            review=random.choice(["model"] * 4 + ["drop", "none"]),
            review_seconds=random.choice([0.3, 1.5]),
            messages=random.choice(["judge"] * 7 + ["correct"]),
            commit=random.choice(["turn"] * 5 + ["manual"]),
            commit_after_idle=random.choice([None, 0.3]) if link == "mcp" else None,
            issues=random.choice([1, 1, 2]),
            tools=[
                *random.sample(tools, random.randint(1, 4)),
                *random.choice([["comment"], ["comment", "close"], ["label"], ["label", "pin"]]),
            ],
            habits=[habit for habit in _HABITS if random.random() < 0.45],
            user_acts=[*random.sample(_USER_ACTS, random.randint(1, 5)), "verdict"],
            faults=[fault for fault in FAULTS if random.random() < 0.3],
        )
        if link != "mcp" and random.random() < 0.3:  # or few messages would meet a running reply
            scenario.review = "model"
            scenario.user_acts += random.choices(["type", "type", "chat", "withdraw"], k=6)
        return scenario

    def has(self, features):
        chosen = {self.link, self.review, *self.tools, *self.habits, *self.user_acts, *self.faults}
        return chosen.issuperset(features)

    def strikes(self, fault):
        return fault in self.faults and self.random.random() < FAULTS[fault]

    def tends_to(self, habit, chance):
        return habit in self.habits and self.random.random() < chance

    def delay(self, longest):
        """Mostly short, with a long tail."""
        return longest * self.random.random() ** 2
