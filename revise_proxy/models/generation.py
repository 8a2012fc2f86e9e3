"""One streaming request to one replica, from its first byte to its end or its abort."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from uuid import uuid4

import aiohttp
import anyio

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import JsonObject
from revise_proxy.models import connections
from revise_proxy.models.codec import Api, ModelError, parse_object, without
from revise_proxy.models.replicas import Replica
from revise_proxy.wire import json_bytes
from revise_proxy.wire.sse import EventTooLarge, SseEvent, SseParser

logger = logging.getLogger(__name__)

# SGLang loses an abort that overtakes its request, and never says so. Hence the repeats.
_ABORT_ROUNDS = 4
_ABORT_ROUND_SECONDS = 0.25
_ABORT_TIMEOUT = aiohttp.ClientTimeout(total=2)
_BODY_END_SECONDS = 1
_REFUSES_A_FIELD = (400, 422)
_LEADING_SPACE = b" \t\r\n\xef\xbb\xbf"  # and the bytes of a byte order mark


class Unreachable(ModelError):
    """The replica gave no answer at all."""


@dataclass(frozen=True, slots=True)
class ModelRequest:
    """A request that is to be sent to a model server."""

    api: Api
    body: JsonObject
    headers: Mapping[str, str]  # names in lower case
    query: str = ""
    origin: Replica | None = None  # where the client would have sent it, had it no proxy
    cache_salt: str | None = None  # it shares SGLang's prefix cache only with those of this salt
    optional: frozenset[str] = frozenset()  # fields of ours, which a server may refuse


@dataclass(frozen=True, slots=True)
class Aborted:
    """What an aborted request had cost, or why its abort failed."""

    usage: Usage | None = None
    problem: str | None = None


class Generation:
    def __init__(
        self, http: aiohttp.ClientSession, replica: Replica, request: ModelRequest
    ) -> None:
        self.replica = replica
        self.ended = False
        self.has_id = False  # by which SGLang can abort it
        self.abort_answered = anyio.Event()
        # Fresh, because SGLang aborts a reused id; fixed in length, because it matches by prefix.
        self._id = uuid4().hex
        self._http = http
        self._request = request
        self._response: aiohttp.ClientResponse | None = None
        self._parser = SseParser()
        self._unread: list[SseEvent] = []
        self._usage: Usage | None = None

    @property
    def headers(self) -> Mapping[str, str]:
        return self._response.headers if self._response else {}

    @property
    def body_is_open(self) -> bool:
        return self._response is not None and not self._response.closed

    async def start(self, has_fallback: bool) -> None:
        """Send the request, and wait for a first event that is not an error."""
        api, refused = self._request.api, self.replica.refused_fields
        optional = self._request.optional
        try:
            await self._send(left_out=optional & refused)
        except ModelError as error:
            if error.status not in _REFUSES_A_FIELD or self.has_id or optional <= refused:
                raise
            await self._send(left_out=optional)
            refused |= optional
        events = await self.read()
        if not events:
            raise ModelError(502, f"the model server {self.replica} answered with no events")
        self._usage = api.usage_in(events[0])
        failure = api.error_in(events[0])
        if has_fallback and not failure:
            failure = await self._overload_after_opening(events)
        if failure:
            self.ended = True
            raise failure
        self._unread = events

    async def read(self) -> list[SseEvent]:
        """The next events, or none at the end of the stream."""
        events, self._unread = self._unread, []
        try:
            while not events and not self.ended and self._response is not None:
                chunk = await self._response.content.readany()
                self.ended = not chunk
                events = self._parser.feed(chunk or b"\n\n")
        except (aiohttp.ClientError, TimeoutError, EventTooLarge) as error:
            raise ModelError(502, f"the stream from {self.replica} broke off: {error}") from None
        return events

    async def abort(self, headers: Mapping[str, str]) -> Aborted:
        """Tell SGLang to stop, and read on briefly to learn what the request had cost."""
        usage = None
        for _ in range(_ABORT_ROUNDS):
            problem = await self._post_abort(headers)
            self.abort_answered.set()
            if problem:
                logger.warning("%s; closing the connection instead", problem)
                return Aborted(problem=problem)
            with anyio.move_on_after(_ABORT_ROUND_SECONDS):
                usage = await self.drain()
            if self.ended:
                break
        return Aborted(usage)

    async def drain(self) -> Usage | None:
        """Read to the end, keeping only the usage."""
        if self._response is None:
            await anyio.sleep_forever()  # it was still queued, so no end can be seen
        try:
            while events := await self.read():
                for usage in filter(None, map(self._request.api.usage_in, events)):
                    # Messages gives the prompt's counts first, and the reply's last.
                    known = self._usage or usage
                    self._usage = Usage(
                        prompt_tokens=max(usage["prompt_tokens"], known["prompt_tokens"]),
                        cached_tokens=max(usage["cached_tokens"], known["cached_tokens"]),
                        completion_tokens=max(
                            usage["completion_tokens"], known["completion_tokens"]
                        ),
                    )
        except ModelError:
            self.ended = True
        return self._usage

    def close(self) -> None:
        if self._response is not None:
            self._response.release()  # this closes the socket, unless all of the body has come

    async def close_at_the_bodys_end(self) -> None:
        """It comes just after the last event, and saves the next request a new connection."""
        assert self._response is not None
        try:
            # The reply has been given, so nothing that goes wrong now matters.
            with anyio.move_on_after(_BODY_END_SECONDS), suppress(Exception):
                await self._response.content.wait_eof()
        finally:
            self.close()

    async def _overload_after_opening(self, events: list[SseEvent]) -> ModelError | None:
        """Read on into `events`. SGLang opens some streams before it finds its queue full."""
        api = self._request.api
        while all(map(api.only_opens, events)) and (more := await self.read()):
            events += more
        first = next((event for event in events if not api.only_opens(event)), events[0])
        failure = api.error_in(first)
        return failure if failure and failure.status >= 429 else None

    async def _send(self, left_out: frozenset[str]) -> None:
        api, headers = self._request.api, self._request.headers
        body = without(self._request.body, *left_out)
        self.ended, self.has_id = False, bool(self.replica.is_sglang)
        if self.has_id:
            body, extra = api.for_sglang(body, self._id)
            headers = {**headers, **extra}
            if salt := self._request.cache_salt:
                body = without(body, "extra_key") | {"cache_salt": salt}
        query = f"?{self._request.query}" if self._request.query else ""
        try:
            self._response = await connections.post(
                self._http,
                f"{self.replica.base}/{api.route}{query}",
                data=json_bytes.dumps(body),
                headers={**headers, "content-type": "application/json"},
                proxy=self.replica.via,
                ssl=self.replica.tls,
            )
            await self._take_opening(self._response)
        except (aiohttp.ClientError, TimeoutError, EventTooLarge) as error:
            self.ended = True
            raise Unreachable(
                502, f"the model server {self.replica} gave no answer: {error}"
            ) from None

    async def _take_opening(self, response: aiohttp.ClientResponse) -> None:
        """Tell a stream from one JSON answer by its first byte, since servers mislabel both."""
        opening = b""
        while not opening and (chunk := await response.content.readany()):
            opening = chunk.lstrip(_LEADING_SPACE)
        if 200 <= response.status < 300 and not opening.startswith(b"{"):
            self._unread = self._parser.feed(opening)
        else:
            self._take_whole(response, await connections.whole_body(response, opening))

    def _take_whole(self, response: aiohttp.ClientResponse, body: bytes) -> None:
        self.ended = True
        if response.status >= 300:
            said = body[:500].decode(errors="replace")
            message = f"the model server answered {response.status}: {said}"
            raise ModelError(response.status, message, body, response.headers)
        try:
            self._unread = self._request.api.events_of(parse_object(body))
        except (TypeError, AttributeError, KeyError):
            raise ModelError(
                502, f"the model server's answer is malformed: {body[:200]!r}"
            ) from None

    async def _post_abort(self, headers: Mapping[str, str]) -> str | None:
        try:
            async with await connections.post(
                self._http,
                f"{self.replica.root}/abort_request",
                json={"rid": self._id},
                headers=headers,
                proxy=self.replica.via,
                ssl=self.replica.tls,
                timeout=_ABORT_TIMEOUT,
            ) as answer:
                status = answer.status
        except (aiohttp.ClientError, TimeoutError) as error:
            return f"the abort did not reach {self.replica} ({error or 'timed out'})"
        if status in (401, 403):
            return f"{self.replica} refused the abort ({status}): set `model.admin_key`"
        if status == 404:
            return (
                f"{self.replica} has no /abort_request: list SGLang's replicas rather than "
                "their router or, if they need the router, set `model.kind: generic`"
            )
        return None if status == 200 else f"{self.replica} answered the abort with {status}"
