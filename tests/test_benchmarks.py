"""The experiments' own logic, on simulated replicas. Nothing here is timed."""

import asyncio
from random import Random

import pytest

from revise_proxy.core.certificate import Certificate
from tests.bench.applications import measure
from tests.bench.paper import dag, graph, serving
from tests.bench.paper.job import POLICIES
from tests.bench.paper.replica import in_simulated_time, simulated_replica
from tests.support import web
from tests.support.model import Model


def jobs(policy, unknown_share=0.0):
    async def run():
        draws = [dag.Draw.of(Random(seed), 1.0, unknown_share) for seed in range(25)]
        return [await dag.one_job(simulated_replica(), draw, policy) for draw in draws]

    return in_simulated_time(run())


def test_with_complete_provenance_only_selective_recovery_is_always_at_the_floor():
    for policy in POLICIES:
        done = jobs(policy)
        assert all(job["equals_oracle"] and job["calls"] >= job["floor"] for job in done)
        assert all(job["calls"] == job["floor"] for job in done) is (policy == "selective")


def test_with_no_provenance_all_is_done_again():
    assert {job["calls"] for job in jobs("selective", unknown_share=1.0)} == {10}


def test_the_oracle_objects_to_stale_work(monkeypatch):
    monkeypatch.setattr(Certificate, "taint", lambda self, revision: None)
    assert not all(job["equals_oracle"] for job in jobs("selective"))


@pytest.mark.parametrize(
    ("case", "calls"), [("budget", 4), ("policy", 2), ("global", 10), ("untracked", 10)]
)
async def test_the_langgraph_application(case, calls):
    async def answer(call):
        if call.node == "report" and not reports:
            reports.append(call)
            await asyncio.Event().wait()
        return call.node

    reports = []
    job = await graph.one_job(answer, case, "selective")
    assert (job["calls"], job["equals_oracle"]) == (calls, True)


@pytest.mark.parametrize(
    ("name", "case", "floor"),
    [("research", "the audience", 1), ("agent", "the style", 2), ("analysts", "the cash", 1)],
)
async def test_the_applications_in_ordinary_styles(name, case, floor):
    job = await measure.one_job(measure.APPLICATIONS[name], case, "at the end", "selective")
    assert job == {"calls": floor, "floor": floor, "equals_oracle": True}


async def test_the_serving_experiment_takes_urls(monkeypatch):
    async def answer_all():
        while exchange := await model.request():
            exchange.text("Words.").finish()

    few = {"TENANTS": 1, "JOBS": 3, "STEADY": range(2), "LOADS": (10.0,), "REPEATS": 1}
    for name, value in few.items():
        monkeypatch.setattr(serving, name, value)
    model, jobs = Model(), []
    async with web.serving(model.handle) as url, asyncio.TaskGroup() as tasks:
        answering = tasks.create_task(answer_all())
        await serving.main(lambda **job: jobs.append(job), "m", url)
        answering.cancel()
    assert len(jobs) == 2 * len(POLICIES) * 3
    assert all(job["equals_oracle"] and not job["simulated"] for job in jobs)
