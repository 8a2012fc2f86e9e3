import json
import logging

from aiohttp import web
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from prometheus_client.parser import text_string_to_metric_families

from revise_proxy.telemetry.logs import JsonFormatter
from tests.support.rig import comment, label, tenants
from tests.support.web import serving

PRIVATE = "words-that-are-private"


async def corrected_turn(rig):
    await rig.agent.step(comment(1, PRIVATE), comment(2), label(2))
    answer, _ = await rig.agent.ask()
    await rig.say(f"not issue 2, {PRIVATE}")
    (await rig.model.review()).verdict(keep=["e1"], drop=["e2", "e3"])
    (await rig.model.request()).text("Done.").finish()
    await answer.end()


async def scrape(rig, key):
    answer = await rig.http.get(f"{rig.url}/metrics", headers={"authorization": f"Bearer {key}"})
    families = text_string_to_metric_families(answer.text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


async def test_metrics_count_what_happened_and_show_what_waits(start):
    operator = await start(tenants=tenants("a"), keys={"metrics": "scraper"})
    await corrected_turn(rig := operator.of_tenant("a"))
    await rig.agent.step(("merge", {"id": 1}))
    await rig.revise(op="control", forbid="close")
    await rig.agent.call("close", id=1)
    usages = [a["usage"] for a in (await rig.view())["attempts"] if a["kind"] == "review"]

    expected = {
        ("revise_revisions_total", "replace", "a"): 1,
        ("revise_attempts_total", "model", "cancelled", "a"): 1,
        ("revise_attempts_total", "model", "accepted", "a"): 3,
        ("revise_effects_total", "applied", "a"): 2,
        ("revise_effects_total", "dropped", "a"): 1,
        ("revise_effects_total", "undone", "a"): 1,
        ("revise_refusals_total", "forbidden", "a"): 1,
        ("revise_tokens_total", "review", "a", "prompt"): usages[0]["prompt_tokens"],
        ("revise_effects_waiting", "approval", "a"): 1,
        ("revise_sessions", "a"): 1,
        ("revise_replica_up", rig.model.url): 1,
    }
    found = await scrape(rig, "scraper")
    assert {key: found.get(key) for key in expected} == expected
    assert found["revise_journal_write_seconds_count", "stored"] > 0

    await operator.restart()
    await (rig := operator.of_tenant("a")).view()
    assert ("revise_revisions_total", "replace", "a") not in await scrape(rig, "scraper")


async def test_a_turn_reaches_a_collector_as_one_trace(start):
    batches = []

    async def collect(request):
        assert request.path == "/v1/traces"
        batches.append(await request.read())
        return web.Response()

    async with serving(collect) as collector:
        await corrected_turn(rig := await start(telemetry={"otlp": collector}))
        await rig.restart()  # which sends what is still batched

    exports = map(ExportTraceServiceRequest.FromString, batches)
    scopes = [scope for e in exports for r in e.resource_spans for scope in r.scope_spans]
    turn, *children = sorted((s for x in scopes for s in x.spans), key=lambda s: s.parent_span_id)
    assert turn.name == "turn"
    assert {(s.trace_id, s.parent_span_id) for s in children} == {(turn.trace_id, turn.span_id)}
    states = {
        (span.name, pair.value.string_value)
        for span in children
        for pair in span.attributes
        if pair.key == "revise.state"
    }
    assert states >= {("model", "cancelled"), ("send", "applied"), ("undo", "undone")}
    assert PRIVATE.encode() not in b"".join(batches)


async def test_json_logs_say_what_became_of_each_effect(rig, caplog):
    caplog.set_level(logging.INFO, "revise_proxy")
    await corrected_turn(rig)
    lines = [json.loads(JsonFormatter().format(record)) for record in caplog.records]
    outcomes = {line["effect"]: line["state"] for line in lines if "effect" in line}
    assert outcomes == {"e1": "applied", "e2": "dropped", "e3": "undone"}
    assert PRIVATE not in json.dumps(lines)
