"""Two pictures: what recovery saves, and what the proxy costs."""

from matplotlib.figure import Figure

from tests.bench.paper.job import POLICIES
from tests.bench.records import read
from tests.bench.report import overhead, paper
from tests.bench.report.figures import column, grouped

COLOURS = dict(zip(POLICIES, ("#0072b2", "#e69f00", "#8c8c8c", "#c4c4c4"), strict=True))
MET, MISSED = "#0072b2", "#d55e00"


def draw(folder):
    for name, plot in (("recovery", recovery), ("overhead", targets)):
        figure = Figure(layout="constrained")
        plot(figure)
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(folder / f"{name}.png", dpi=110)


def recovery(figure):
    figure.set_size_inches(10, 3.2)
    left, middle, right = figure.subplots(1, 3, width_ratios=(3, 2, 2))
    calls(left)
    if jobs := paper.revised(read("provenance")):
        levels = grouped(jobs, "provenance")
        for policy in POLICIES:
            each = (grouped(own, "policy")[policy] for own in levels.values())
            middle.plot([*levels], [*map(paper.recomputed_share, each)], "o-", c=COLOURS[policy])
    middle.set(title="Recomputed, % (simulated)", xlabel="Provenance", ylim=(0, 105))
    jobs = read("serving")
    for policy, runs in grouped(paper.runs_of(jobs), "policy").items():
        loads = grouped(runs, "load")
        goodput = [column(own, "goodput").mean() for own in loads.values()]
        right.plot([*loads], goodput, "o-", c=COLOURS[policy])
    simulated = " (simulated)" * any(job["simulated"] for job in jobs)
    right.set(title=f"Goodput a second{simulated}", xlabel="Load", ylim=(0, None))
    if left.patches:
        figure.legend(loc="outside lower center", ncols=5, frameon=False)


def calls(axes):
    found = {title: paper.local(read(name)) for name, title in paper.RECOVERY.items() if read(name)}
    for place, jobs in enumerate(found.values()):
        each = grouped(jobs, "policy")
        for offset, policy in enumerate(POLICIES):
            height, label = column(each[policy], "calls").mean(), None if place else policy
            axes.bar(place + (offset - 1.5) / 5, height, 0.19, color=COLOURS[policy], label=label)
        floor, label = column(each["selective"], "floor").mean(), None if place else "the floor"
        axes.hlines(floor, place - 0.45, place + 0.45, "black", "dashed", label=label)
    axes.set_xticks(range(len(found)), found)
    axes.set_title("Calls after a local revision")


def targets(figure):
    compared = [each for each in overhead.comparisons() if each.target.at_most]
    figure.set_size_inches(9, 1 + len(compared) / 4)
    axes = figure.subplots()
    for place, each in enumerate(compared):
        value, low, high = (x / each.target.at_most for x in (each.ratio, each.low, each.high))
        axes.barh(place, value, color=MET if value <= 1 else MISSED)
        axes.hlines(place, low, high, "black")
    labels = [f"{each.case} / {each.target.against}" for each in compared]
    axes.set_yticks(range(len(compared)), labels)
    axes.invert_yaxis()
    axes.axvline(1, color="black", linestyle="dashed")
    axes.set_xlabel("The ratio over its target, with its 95% interval")
