"""`/metrics`: the counters, and the proxy's state at this moment."""

from collections import Counter
from collections.abc import Iterator, Sequence

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.responses import Response

from revise_proxy.core.effects import Effect, State
from revise_proxy.core.gate import Gate
from revise_proxy.hosting.registry import Registry
from revise_proxy.telemetry.metrics import Metrics


class MetricsRoute(Collector):
    def __init__(self, metrics: Metrics, registries: Sequence[Registry]) -> None:
        self._metrics = metrics
        self._registries = registries
        metrics.registry.register(self)

    def response(self) -> Response:
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        sessions = _gauge("sessions", "Sessions in memory", "tenant")
        waiting = _gauge("effects_waiting", "Their effects that wait", "tenant", "on")
        for registry in self._registries:
            tenant, ledgers = registry.services.tenant, [session.ledger for session in registry]
            sessions.add_metric([tenant], len(ledgers))
            counts = Counter(_waits_on(each.gate, e) for each in ledgers for e in each.effects.open)
            for cause in ("verdict", "approval", "doubt", "commit"):
                waiting.add_metric([tenant, cause], counts[cause])

        up = _gauge("replica_up", "Whether a replica answered when last asked", "replica")
        load = _gauge("replica_requests", "Requests that a replica has from here", "replica")
        for replica in self._registries[0].services.pool.replicas:
            up.add_metric([str(replica)], replica.problem is None)
            load.add_metric([str(replica)], replica.load)
        yield from (sessions, waiting, up, load)


def _gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"revise_{name}", text, labels=labels)


def _waits_on(gate: Gate, effect: Effect) -> str | None:
    if gate.why_held(effect):
        return "verdict"
    if gate.awaits_approval(effect):
        return "approval"
    return {State.IN_DOUBT: "doubt", State.STAGED: "commit"}.get(effect.state)
