"""The Prometheus metrics that count what happens. Those of the present state are read on demand."""

from collections.abc import Callable
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300)


class Metrics:
    """Each is called with the values of its labels."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.revisions = self._counter("revisions", "Revisions", "op")
        self.attempts = self._counter("attempts", "Attempts, as they ended", "kind", "state")
        self.effects = self._counter("effects", "Effects that entered each state", "state")
        self.refusals = self._counter("refusals", "Writes that the gate refused", "cause")
        self.tokens = self._counter("tokens", "Tokens, as the model reported them", "kind", "type")
        self.attempt_seconds = self._histogram("attempt", "How long attempts ran", "kind")
        self._journal_seconds = self._histogram("journal_write", "Journal writes", "outcome")

    def journal_written(self, seconds: float, stored: bool) -> None:
        self._journal_seconds("stored" if stored else "failed").observe(seconds)

    def _counter(self, name: str, text: str, *labels: str) -> Callable[..., Counter]:
        family = Counter(f"revise_{name}", text, ("tenant", *labels), registry=self.registry)
        return cache(family.labels)

    def _histogram(self, name: str, text: str, label: str) -> Callable[[str], Histogram]:
        family = Histogram(
            f"revise_{name}_seconds", text, (label,), registry=self.registry, buckets=_SECONDS
        )
        return cache(family.labels)
