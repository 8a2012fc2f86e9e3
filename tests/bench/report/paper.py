"""Tables for the paper's experiments. All but latency is counted from the revision on."""

import numpy as np

from tests.bench.records import read
from tests.bench.report.figures import change, column, grouped, p99, paired, table

CONTROLS = ("global", "untracked")
WORK = {
    "calls": "Calls",
    "tokens": "Tokens",
    "model_seconds": "In calls, s",
    "seconds": "To end, s",
}
TURN = {
    "stale_effects": "Stale effects",
    "to_request": "To the corrected request, s",
    "calls": "Calls",
    "tokens": "Tokens",
    "seconds": "The turn, s",
}
LEAST_PRESSURE = 1.0


def local(jobs):
    return [job for job in jobs if job["case"] not in CONTROLS]


def means(jobs, fields):
    rows = (
        [policy, len(own), *(column(own, field).mean() for field in fields), p99_of(own)]
        for policy, own in grouped(jobs, "policy").items()
    )
    return table(["Policy", "Jobs", *fields.values(), "Its p99"], rows)


def p99_of(jobs, field="seconds"):
    return p99(column(jobs, field))


def changes(jobs, fields, ours="selective"):
    policies = grouped(jobs, "policy")
    own = policies.pop(ours)
    rows = (
        [name, *(change(*paired(own, theirs, "job", field)) for field in fields)]
        for name, theirs in policies.items()
    )
    return table([f"`{ours}` against", *fields.values()], rows)


def by_case(jobs):
    policies = list(grouped(jobs, "policy"))

    def row(case, own):
        each = grouped(own, "policy")
        calls = (column(each[policy], "calls").mean() for policy in policies)
        return [case, column(each["selective"], "floor").mean(), *calls]

    rows = (row(case, own) for case, own in grouped(jobs, "case").items())
    return table(["Calls after", "Floor", *policies], rows)


def recovery(title, jobs):
    yield f"{title}: each kind of revision", by_case(jobs)
    yield f"{title}: local revisions", means(local(jobs), {"floor": "Floor"} | WORK)
    yield f"{title}: the change under local revisions", changes(local(jobs), WORK)
    controls = [job for job in jobs if job["case"] in CONTROLS]
    yield f"{title}: the change under the negative controls", changes(controls, WORK)


def revised(jobs):
    return [job for job in jobs if job["case"] != "unrevised"]


def recomputed_share(jobs):
    return 100 * column(jobs, "recomputed").sum() / column(jobs, "active").sum()


def provenance(jobs):
    def row(name, own):
        each = grouped(revised(own), "policy")
        ours, shares = each["selective"], [recomputed_share(each[p]) for p in policies]
        at_floor = 100 * np.mean(column(ours, "calls") == column(ours, "floor"))
        return [name, len(ours), *shares, at_floor]

    policies = sorted(grouped(jobs, "policy"))
    header = ["Provenance", "Jobs", *(f"% recomputed, {p}" for p in policies), "% at the floor"]
    yield "Provenance", table(header, (row(*each) for each in grouped(jobs, "provenance").items()))

    def against_suffix(own):
        each = grouped(own, "policy")
        pairs = (paired(each["selective"], each["suffix"], "job", field) for field in fields)
        return [change(*pair) for pair in pairs]

    fields = {"calls": "Calls", "tokens": "Tokens", "cpu_seconds": "The runtime's CPU"}
    shares = grouped(grouped(jobs, "provenance")["complete"], "revised_share")
    rows = ([f"{share:.0%}", *against_suffix(own)] for share, own in shares.items())
    yield "Share revised: `selective` against `suffix`", table(["Revised", *fields.values()], rows)


def runs_of(jobs):
    """Jobs in one run wait for each other, so goodput and p99 are resampled by run."""
    return [
        {
            "run": run,
            "policy": policy,
            "load": own[0]["load"],
            "goodput": own[0]["rate"] * column(own, "in_time").mean(),
            "p99": p99_of(own, "latency"),
        }
        for run, in_run in grouped([job for job in jobs if job["steady"]], "run").items()
        for policy, own in grouped(in_run, "policy").items()
    ]


def serving(jobs):
    title, runs = "Serving, simulated" if jobs[0]["simulated"] else "Serving", runs_of(jobs)
    yield f"{title}: revised jobs", means(revised(jobs), {"floor": "Floor"} | WORK)
    yield f"{title}: the change for revised jobs", changes(revised(jobs), WORK)

    def row(load, own):
        each = grouped(own, "policy")
        pairs = [paired(each["selective"], each["suffix"], "run", field) for field in fields]
        both = (" / ".join(f"{column(each[p], f).mean():.3g}" for p in policies) for f in fields)
        return [load, *both, *(change(*pair) for pair in pairs)]

    policies, fields = list(grouped(runs, "policy")), ("goodput", "p99")
    loads = {f"{load}x": own for load, own in grouped(runs, "load").items()}
    loads[f"{LEAST_PRESSURE}x and more"] = [run for run in runs if run["load"] >= LEAST_PRESSURE]
    header = ["Load", f"Goodput a second: {' / '.join(policies)}", "p99, s"]
    header += ["Goodput against `suffix`", "p99 against `suffix`"]
    yield f"{title}: by load", table(header, (row(*each) for each in loads.items()))


RECOVERY = {"graph": "LangGraph", "plans": "LLMCompiler", "repositories": "Repositories"}


def sections():
    for name, title in RECOVERY.items():
        if jobs := read(name):
            yield from recovery(title, jobs)
    if jobs := read("provenance"):
        yield from provenance(jobs)
    if jobs := read("serving"):
        yield from serving(jobs)
    if jobs := read("coding_turn"):
        yield "A coding turn, on a simulated model", means(jobs, TURN)
        yield "A coding turn: the change", changes(jobs, TURN, "proxy")
