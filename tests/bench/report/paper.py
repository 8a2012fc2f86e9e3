"""Tables for the paper's experiments. All but latency is counted from the revision on."""

from tests.bench.paper.job import POLICIES
from tests.bench.records import read
from tests.bench.report.figures import change, column, grouped, p99, paired, ratio, table

CONTROLS = ("global", "untracked")
WORK = {
    "calls": "Calls",
    "tokens": "Tokens",
    "model_seconds": "Time in calls, s",
    "seconds": "To end, s",
}
TURN = {
    "stale_before": "Unwanted effects sent before the correction",
    "stale_after": "And after it",
    "to_request": "To the corrected request, s",
    "calls": "Calls after the correction",
    "floor": "Floor",
    "tokens_after": "Uncached and output tokens after it",
    "later_turn_tokens": "In the whole turn, with the tool list cached",
    "tokens": "In a conversation's first turn",
    "all_tokens": "With the cached ones",
    "seconds": "The turn, s",
}
REMARK = {"calls": "Requests after it", "tokens": "Tokens", "seconds": "The turn, s"}
LEAST_PRESSURE = 1.0


def local(jobs):
    return [job for job in jobs if job["case"] not in CONTROLS]


def means(jobs, fields):
    rows = (
        [policy, len(own), *(column(own, field).mean() for field in fields), p99_of(own)]
        for policy, own in grouped(jobs, "policy").items()
    )
    return table(["Policy", "Jobs", *fields.values(), "p99 to end, s"], rows)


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


def at_the_floor(policies):
    jobs = policies["selective"]
    return f"{sum(job['calls'] == job['floor'] for job in jobs)} of {len(jobs)}"


def by_case(jobs):
    policies = list(grouped(jobs, "policy"))

    def row(case, own):
        each = grouped(own, "policy")
        calls = (column(each[policy], "calls").mean() for policy in policies)
        return [case, column(each["selective"], "floor").mean(), at_the_floor(each), *calls]

    rows = (row(case, own) for case, own in grouped(jobs, "case").items())
    return table(["Calls after", "Floor", "`selective` is at it", *policies], rows)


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
        shares = (ratio(column(each[p], "recomputed"), column(each[p], "active")) for p in POLICIES)
        return [name, *("{:.1%} [{:.1%}, {:.1%}]".format(*s) for s in shares), at_the_floor(each)]

    header = ["Recomputed, of the work begun", *POLICIES, "`selective` is at the floor"]
    yield "Provenance", table(header, (row(*each) for each in grouped(jobs, "provenance").items()))

    def against_suffix(own):
        each = grouped(own, "policy")
        pairs = (paired(each["selective"], each["suffix"], "job", field) for field in fields)
        return [change(*pair) for pair in pairs]

    fields = {"calls": "Calls", "tokens": "Tokens", "model_seconds": "Model time"}
    shares = grouped(grouped(jobs, "provenance")["complete"], "revised_share")
    rows = ([f"{share:.0%}", *against_suffix(own)] for share, own in shares.items())
    yield "Share revised: `selective` against `suffix`", table(["Revised", *fields.values()], rows)
    yield "No revisions", means(shares[0], WORK | {"cpu_seconds": "CPU, s"})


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
    yield f"{title}: each kind of revision", by_case(revised(jobs))
    tracked = [job for job in revised(jobs) if job["case"] != "untracked"]
    yield f"{title}: revised jobs", means(tracked, {"floor": "Floor"} | WORK)
    yield f"{title}: the change for revised jobs", changes(tracked, WORK)

    def row(load, own):
        each = grouped(own, "policy")
        pairs = [paired(each["selective"], each["suffix"], "run", field) for field in fields]
        both = (" / ".join(f"{column(each[p], f).mean():.3g}" for p in policies) for f in fields)
        return [load, *both, *(change(*pair, with_interval=len(pair[0]) > 3) for pair in pairs)]

    policies, fields = list(grouped(runs, "policy")), ("goodput", "p99")
    loads = {f"{load}x": own for load, own in grouped(runs, "load").items()}
    loads[f"{LEAST_PRESSURE}x and more"] = [run for run in runs if run["load"] >= LEAST_PRESSURE]
    header = ["Load", f"Goodput a second: {' / '.join(policies)}", "p99, s"]
    header += ["Goodput against `suffix`", "p99 against `suffix`"]
    yield f"{title}: by load", table(header, (row(*each) for each in loads.items()))


def coding_turn(jobs):
    sizes = grouped(jobs, "case")
    yield "A coding turn, on a simulated model: remarks", means(sizes.pop("remark"), REMARK)
    for size, own in sizes.items():
        yield f"A coding turn, {size}: a correction", means(own, TURN)
        yield f"A coding turn, {size}: the change", changes(own, TURN, "proxy")


def applications(jobs):
    def row(name, own):
        each = grouped(own, "policy")
        calls = (f"{column(each[policy], 'calls').sum():.0f}" for policy in policies)
        floor = column(each["selective"], "floor").sum()
        return [name, f"{floor:.0f}", at_the_floor(each), *calls]

    policies = list(grouped(jobs, "policy"))
    groups = grouped(local(jobs), "application") | grouped(local(jobs), "moment")
    groups |= {"all local": local(jobs), "controls": grouped(jobs, "case")["global"]}
    header = ["Calls after, in all", "Floor", "`selective` is at it", *policies]
    yield "LangGraph applications", table(header, (row(*each) for each in groups.items()))
    wrong = grouped([job for job in jobs if not job["equals_oracle"]], "policy")
    rows = ([policy, len(own)] for policy, own in wrong.items())
    yield "LangGraph applications: wrong results", table(["Policy", "Jobs"], rows)


RECOVERY = {"graph": "LangGraph", "plans": "LLMCompiler", "repositories": "Repositories"}


def sections():
    for name, title in RECOVERY.items():
        if jobs := read(name):
            yield from recovery(title, jobs)
    if jobs := read("applications"):
        yield from applications(jobs)
    if jobs := read("provenance"):
        yield from provenance(jobs)
    if jobs := read("serving"):
        yield from serving(jobs)
    if jobs := read("coding_turn"):
        yield from coding_turn(jobs)
