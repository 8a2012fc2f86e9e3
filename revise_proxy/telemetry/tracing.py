"""Where spans go."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from opentelemetry import trace

from revise_proxy import __version__
from revise_proxy.config.errors import ConfigError

_NAME = "revise-proxy"


@asynccontextmanager
async def open_tracer(otlp: str | None) -> AsyncIterator[trace.Tracer]:
    """With no collector named, the process's own provider, which by default records nothing."""
    if otlp is None:
        yield trace.get_tracer(_NAME, __version__)
        return
    try:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
    except ImportError:
        raise ConfigError(
            "`telemetry.otlp` needs OpenTelemetry's SDK; install revise-proxy with its `otel` extra"
        ) from None
    provider = TracerProvider(resource=Resource.create({"service.name": _NAME}))
    endpoint = otlp.rstrip("/").removesuffix("/v1/traces") + "/v1/traces"
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(endpoint, timeout=5)))
    try:
        yield provider.get_tracer(_NAME, __version__)
    finally:
        with anyio.CancelScope(shield=True):
            await anyio.to_thread.run_sync(provider.shutdown)
