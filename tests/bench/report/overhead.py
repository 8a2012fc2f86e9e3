"""Tables for what the proxy costs: each figure, and each ratio that has a target."""

from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from tests.bench.records import read
from tests.bench.report.figures import column, grouped, p99, paired, ratio, table

EXPERIMENTS = [
    *("mcp_calls", "model_hop", "history", "abort", "core", "long_session", "views"),
    *(
        "graph_loop",
        "enter_to_request",
        "enter_to_last_write",
        "time_to_prompt",
        "snapshots",
        "startup",
        "audit",
    ),
]


class Target(NamedTuple):
    experiment: str
    cases: str  # a glob
    against: str
    at_most: float | None  # or it is only reported
    of: str = "ours"


TARGETS = [
    Target("mcp_calls", "*", "FastMCP", 0.4),
    Target("mcp_calls", "HTTP, old*", "mcp-proxy", 1.0),
    Target("model_hop", "A chunk*", "LiteLLM", 0.25),
    Target("model_hop", "A small request*", "LiteLLM", 0.15),
    Target("model_hop", "Idle memory*", "LiteLLM", 0.33),
    Target("model_hop", "A *", "byte relay", None),
    Target("history", "*", "loads and dumps", 3),
    Target("abort", "*", "/healthz and an fsync", 3),
    Target("core", "*", "short", 1.5, "100 times as long"),
    Target("long_session", "*", "short", 1.2, "10 times as long"),  # what we take for flat
    Target("views", "*", "100 calls", 15, "1,000 calls"),
    Target("audit", "CPU*", "json.loads", 3),
    Target("graph_loop", "*", "LangGraph", 2),
]


class Compared(NamedTuple):
    case: str
    target: Target
    ours: float
    theirs: float
    ratio: float
    low: float
    high: float

    @property
    def interval(self):
        ends = f" [{self.low:.2f}, {self.high:.2f}]" if self.low < self.high else ""
        return f"{self.ratio:.3f}{ends}"

    @property
    def verdict(self):
        if (most := self.target.at_most) is None:
            return "none"
        return f"{most}: {'met' if self.ratio <= most else '**missed**'}"


def comparisons():
    for target in TARGETS:
        for case, own in grouped(read(target.experiment), "case").items():
            if fnmatchcase(case, target.cases):
                each = grouped(own, "of")
                pair = paired(each[target.of], each[target.against], "round", "value")
                yield Compared(case, target, *map(np.median, pair), *ratio(*pair, np.median))


def tail(values):
    return p99(values) if len(values) >= 100 else max(values)


def sections():
    rows = [
        [c.case, c.target.against, c.ours, c.theirs, c.interval, c.verdict] for c in comparisons()
    ]
    if rows:
        yield "Overhead", table(["Path", "Against", "Ours", "Theirs", "Ratio", "Target"], rows)
    for experiment in filter(read, EXPERIMENTS):
        figures = (
            [case, of, len(own), np.median(values := column(own, "value")), tail(values)]
            for case, in_case in grouped(read(experiment), "case").items()
            for of, own in grouped(in_case, "of").items()
        )
        yield (
            f"`{experiment}`",
            table(["Case", "Of", "Rounds", "Median", "The highest; p99 from 100 rounds"], figures),
        )
