"""The pool: placement, failover, health, and the end of every request that it starts."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace

import aiohttp
import anyio
from anyio.abc import TaskGroup
from pydantic import SecretStr

from revise_proxy.config.model import ModelConfig
from revise_proxy.config.redaction import bare_urls, redacted
from revise_proxy.models import connections
from revise_proxy.models.codec import ModelError
from revise_proxy.models.connections import CREDENTIAL_HEADERS, new_client
from revise_proxy.models.detection import Detector
from revise_proxy.models.generation import Aborted, Generation, ModelRequest, Unreachable
from revise_proxy.models.replicas import Affinity, Replica, in_order_of_preference

logger = logging.getLogger(__name__)

_ABORT_HEAD_START_SECONDS = 0.005  # or the request that replaces it would be sent first
_HEALTH_INTERVAL_SECONDS = 5
_HEALTH_TIMEOUT = aiohttp.ClientTimeout(total=4)
_TRY_ANOTHER = frozenset({429, 500, 502, 503, 504, 529})
_NEEDS_ITS_ROUTER = "Disaggregated request received without"

OnAbort = Callable[[Aborted], Awaitable[object]]


class Pool:
    """Chooses a replica for each model request, and aborts a request that is given up."""

    def __init__(self, config: ModelConfig, http: aiohttp.ClientSession, tasks: TaskGroup) -> None:
        self.config = config
        self.replicas = [Replica.at(url) for url in config.replicas]
        for replica in self.replicas if config.kind else ():
            replica.is_sglang = config.kind == "sglang"
        self._detector = Detector(http)
        self._http = http
        self._tasks = tasks
        self._aborting: set[anyio.Event] = set()

    @property
    def is_sglang(self) -> bool:
        """Whether the replicas are, as far as that is known yet."""
        return {replica.is_sglang for replica in self.replicas} - {None} == {True}

    async def detect(self) -> None:
        """Learn `is_sglang` now. Otherwise each replica's first request does."""
        for replica in self.replicas:
            await self._detect(replica, self._headers_for(replica, {}))

    @asynccontextmanager
    async def generate(
        self, request: ModelRequest, affinity: Affinity, on_abort: OnAbort | None = None
    ) -> AsyncIterator[Generation]:
        """Start a generation. If the block is left before its end, an abort follows."""
        candidates = self._candidates(affinity, request.origin)
        for replica in candidates:
            affinity.settle_on(replica)
            headers = self._headers_for(replica, request.headers)
            sent = replace(request, headers=headers, query=replica.query_with(request.query))
            generation = Generation(self._http, replica, sent)
            has_fallback = replica is not candidates[-1]
            replica.load += 1
            try:
                try:
                    await self._detect(replica, headers)
                    await generation.start(has_fallback)
                except ModelError as error:
                    if isinstance(error, Unreachable):
                        self._mark(replica, str(error))
                    if error.status in _TRY_ANOTHER and has_fallback:
                        continue
                    if _NEEDS_ITS_ROUTER in str(error):
                        raise _only_a_half(replica) from None
                    raise
                self._mark(replica, None)
                yield generation
                return
            except ModelError as error:
                _redact(error, replica, headers)
                raise
            finally:
                replica.load -= 1
                await self._end(generation, sent, on_abort)

    @asynccontextmanager
    async def forward(
        self,
        method: str,
        route: str,
        headers: Mapping[str, str],
        body: bytes,
        affinity: Affinity,
        origin: Replica | None = None,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """Pass on a request that the proxy has no part in, such as the list of models."""
        for replica in self._candidates(affinity, origin):
            try:
                response = await connections.request(
                    self._http,
                    method,
                    replica.url_of(route),
                    data=body or None,
                    headers=self._headers_for(replica, headers),
                    proxy=replica.via,
                    ssl=replica.tls,
                )
            except (aiohttp.ClientError, TimeoutError) as error:
                self._mark(replica, f"the model server {replica} gave no answer: {error}")
                continue
            async with response:
                yield response
            return
        raise ModelError(502, str(replica.problem))

    async def aborts_done(self) -> None:
        while self._aborting:
            await next(iter(self._aborting)).wait()

    async def check_health(self) -> None:
        async with anyio.create_task_group() as checks:
            for replica in self.replicas:
                checks.start_soon(self._check, replica)

    async def watch_health(self) -> None:
        while len(self.replicas) > 1:  # with one replica, there is no choice to inform
            await anyio.sleep(_HEALTH_INTERVAL_SECONDS)
            await self.check_health()

    async def _detect(self, replica: Replica, headers: Mapping[str, str]) -> None:
        # A launched agent's own server is not asked: it gets only what the agent would send.
        if replica.is_sglang is None and replica in self.replicas:
            await self._detector.detect(replica, headers)

    async def _check(self, replica: Replica) -> None:
        # Not `/health`, for which SGLang generates a token.
        try:
            async with self._http.get(
                replica.url_of("models"),
                headers=self._headers_for(replica, {}),
                proxy=replica.via,
                ssl=replica.tls,
                timeout=_HEALTH_TIMEOUT,
                allow_redirects=False,
            ) as answer:
                problem = None if answer.status < 500 else f"it answered {answer.status}"
        except (aiohttp.ClientError, TimeoutError) as error:
            problem = str(error) or "it timed out"
        self._mark(replica, problem and f"the model server {replica} is unhealthy: {problem}")

    def _candidates(self, affinity: Affinity, origin: Replica | None) -> list[Replica]:
        if not self.replicas and origin is not None:
            return [origin]
        if not self.replicas:
            raise ModelError(503, "no model is configured: set `model.replicas` in revise.yaml")
        return in_order_of_preference(self.replicas, affinity)

    def _mark(self, replica: Replica, problem: str | None) -> None:
        problem = problem and bare_urls(problem)
        if problem and not replica.problem:
            logger.warning("%s", problem)
        elif replica.problem and not problem:
            logger.info("the model server %s is back", replica)
        replica.problem = problem

    async def _end(
        self, generation: Generation, request: ModelRequest, on_abort: OnAbort | None
    ) -> None:
        if generation.ended and generation.body_is_open:
            self._tasks.start_soon(generation.close_at_the_bodys_end)
        elif generation.ended or not generation.has_id:
            generation.close()
        else:
            self._aborting.add(done := anyio.Event())
            self._tasks.start_soon(self._abort, generation, request, on_abort, done)
            with anyio.move_on_after(_ABORT_HEAD_START_SECONDS, shield=True):
                await generation.abort_answered.wait()

    async def _abort(
        self,
        generation: Generation,
        request: ModelRequest,
        on_abort: OnAbort | None,
        done: anyio.Event,
    ) -> None:
        credentials = {k: v for k, v in request.headers.items() if k in CREDENTIAL_HEADERS}
        try:
            aborted = await generation.abort(self._authorised(credentials, self.config.admin_key))
            if on_abort is not None:
                await on_abort(aborted)
        except Exception:  # no one waits for this, and closing stops the request all the same
            logger.exception("aborting a request raised")
        finally:
            generation.close()
            self._aborting.remove(done)
            done.set()

    def _headers_for(self, replica: Replica, headers: Mapping[str, str]) -> dict[str, str]:
        login = {"authorization": replica.login} if replica.login else {}
        key = self.config.api_key
        if key is not None and (replica.is_azure or "api-key" in headers):
            login = {"api-key": key.get_secret_value()} | login
        return self._authorised(headers, key) | replica.headers | login

    def _authorised(self, headers: Mapping[str, str], key: SecretStr | None) -> dict[str, str]:
        if key is None:
            return dict(headers)
        others = {name: value for name, value in headers.items() if name not in CREDENTIAL_HEADERS}
        if "anthropic-version" in headers:  # Anthropic reads this one, and SGLang the other
            others["x-api-key"] = key.get_secret_value()
        return others | {"authorization": f"Bearer {key.get_secret_value()}"}


def _only_a_half(replica: Replica) -> ModelError:
    return ModelError(
        400,
        f"{replica} is a prefill or decode worker of a disaggregated SGLang, which answers only "
        "its router: list the router in `model.replicas`, and set `model.kind: generic`",
    )


def _redact(error: ModelError, replica: Replica, headers: Mapping[str, str]) -> None:
    """A server may quote the key that it refuses, and aiohttp quotes URLs."""
    secrets = replica.secrets | {n: v for n, v in headers.items() if n in CREDENTIAL_HEADERS}
    error.args = (bare_urls(redacted(str(error), secrets)),)
    if error.body is not None:
        error.body = redacted(error.body.decode("latin-1"), secrets).encode("latin-1")


@asynccontextmanager
async def open_pool(config: ModelConfig) -> AsyncIterator[Pool]:
    async with new_client() as http, anyio.create_task_group() as tasks:
        pool = Pool(config, http, tasks)
        tasks.start_soon(pool.watch_health)
        yield pool
        tasks.cancel_scope.cancel()
