"""`/v1/...`: model requests."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial

import aiohttp
import anyio
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Send

from revise_proxy.conversation.classify import Hints
from revise_proxy.core.errors import Refused
from revise_proxy.core.selectors import Selector
from revise_proxy.handlers.model.relay import Relay
from revise_proxy.hosting import forks
from revise_proxy.hosting.registry import Registry
from revise_proxy.journal.lease import MOVED
from revise_proxy.models.apis import APIS, api_of_caller
from revise_proxy.models.codec import Api, ModelError
from revise_proxy.models.generation import ModelRequest
from revise_proxy.models.replicas import Replica
from revise_proxy.server.http.bodies import read_json
from revise_proxy.server.http.responses import (
    HttpError,
    cancel_side_tasks,
    disconnected,
    json_response,
)
from revise_proxy.server.model import side_routes
from revise_proxy.server.model.outlet import Outlet, end_to_end
from revise_proxy.server.model.own_keys import holds_a_key, query_without_keys
from revise_proxy.session.asking import PURPOSE_HEADER
from revise_proxy.session.session import Session

logger = logging.getLogger(__name__)

# `x-override-*` would let a client set SGLang's request ids, priorities and routing.
_NEVER_UPSTREAM = ("x-revise-", "x-override-")
# Any other route may reach what the model server has stored or cached for another tenant.
_PASSED_FOR_TENANTS = re.compile(r"GET models(/.*)?|POST (messages/count|responses/input)_tokens")


async def serve(
    session: Session,
    hints: Hints,
    route: str,
    request: Request,
    send: Send,
    registry: Registry | None = None,
) -> None:
    if not re.fullmatch(r"[\w:@-][\w.:@-]*(/[\w:@-][\w.:@-]*)*", route):
        raise HttpError(404, f"/v1/{route} is not a model route")
    if request.headers.get("upgrade", "").lower() == "websocket":
        # On this status Codex falls back to HTTP at once. On any other it tries again for seconds.
        raise HttpError(426, f"revise-proxy does not relay WebSockets: POST to /v1/{route}")
    api = APIS.get(route.lower()) if request.method == "POST" else None
    passes = not session.services.tenant or _PASSED_FOR_TENANTS.fullmatch(
        f"{request.method} {route}"
    )
    if api is None and not passes:
        message = f"a tenant's key does not open /v1/{route}; use /v1/{', /v1/'.join(APIS)}"
        raise HttpError(403, message, "forbidden")
    outlet = Outlet(send)
    work: Callable[[], Awaitable[None]]
    error: ModelError | HttpError | Refused | None
    try:
        if api is None:
            headers = _upstream_headers(request, session)
            body, encoding = await side_routes.body_for(registry, session, route, request)
            work = partial(_pass_through, session, route, request, headers | encoding, body, outlet)
        else:
            work = await _relay(registry, session, _hints(request, hints), api, request, outlet)
        error = await _until_cut(session, work, request, outlet)
    except (ModelError, HttpError) as refusal:
        error = refusal
    if error is not None:
        await _report(error, api_of_caller(route, request.headers), request, outlet, send)
    await outlet.close()


async def _relay(
    registry: Registry | None,
    session: Session,
    hints: Hints,
    api: Api,
    request: Request,
    outlet: Outlet,
) -> Callable[[], Awaitable[None]]:
    body = await read_json(request)
    if not isinstance(body, dict):
        raise HttpError(400, "the body must be a JSON object")
    prompt = api.parse(body)
    if registry is not None:
        await forks.carry_edits_over(registry, session, prompt)
    outlet.response = response = prompt.response()
    headers = _upstream_headers(request, session)
    query = query_without_keys(request.scope["query_string"], session)
    origin, salt = _origin(session, request), session.services.cache_salt
    upstream = ModelRequest(api, body, headers, query, origin, salt)
    return Relay(session, upstream, prompt, hints, response, outlet).run


async def _pass_through(
    session: Session,
    route: str,
    request: Request,
    headers: dict[str, str],
    body: bytes,
    outlet: Outlet,
) -> None:
    if query := query_without_keys(request.scope["query_string"], session):
        route = f"{route}?{query}"
    pool = session.services.pool
    async with pool.forward(
        request.method, route, headers, body, session.affinity, _origin(session, request)
    ) as answer:
        outlet.status = answer.status
        outlet.adopt(answer.headers)
        await outlet.start()
        try:
            async for chunk in answer.content.iter_any():
                await outlet.send(chunk)
        except aiohttp.ClientError as error:
            raise ModelError(502, f"the model server's answer broke off: {error}") from None


async def _until_cut(
    session: Session, work: Callable[[], Awaitable[None]], request: Request, outlet: Outlet
) -> ModelError | Refused | None:
    error: ModelError | Refused | None = None

    async def watch_the_client() -> None:
        await disconnected(request.receive)
        working.cancel()

    async def watch_the_session() -> None:
        nonlocal error
        await session.leaving.wait()
        error = ModelError(503, MOVED)
        working.cancel()

    with anyio.CancelScope() as working:
        jobs = (watch_the_client(), watch_the_session(), outlet.keep_alive())
        attendants = [asyncio.create_task(job) for job in jobs]
        try:
            await work()
        except (ModelError, Refused) as failure:
            error = failure
        finally:
            cancel_side_tasks(attendants)
    return error


async def _report(
    failure: ModelError | HttpError | Refused,
    api: Api,
    request: Request,
    outlet: Outlet,
    send: Send,
) -> None:
    if not isinstance(failure, ModelError):
        failure = ModelError(HttpError.of(failure).status, str(failure))
    logger.info("a model request failed: %s", failure)
    if outlet.started and outlet.response is not None:
        await outlet.send(outlet.response.fail(failure))
    elif outlet.started:
        outlet.failed = True
    else:
        answer = json_response(api.error_body(failure), failure.status)
        if failure.body is not None:
            headers = {"content-type": "application/json"} | end_to_end(failure.headers)
            answer = Response(failure.body, failure.status, headers)
        await answer(request.scope, request.receive, send)


def _origin(session: Session, request: Request) -> Replica | None:
    """The server that a launched agent would have called."""
    if (launch := session.toolbox.launch) is None:
        return None
    by_api = "anthropic" if "anthropic-version" in request.headers else "default"
    provider = request.headers.get("x-revise-provider", by_api)
    return launch.origin(provider) or launch.origin("default")


def _hints(request: Request, of_profile: Hints) -> Hints:
    """The client's own word outranks what its profile makes of it."""
    reads = None
    if declared := request.headers.getlist("x-revise-reads"):
        paths = [path.strip() for path in ",".join(declared).split(",")]
        reads = tuple(Selector.parse(path) for path in paths if path)
        if not all(read.artifact and "/" not in read.artifact for read in reads):
            raise HttpError(400, "write `x-revise-reads` like `plan:budget, plan:stops/0`")
    purpose = request.headers.get(PURPOSE_HEADER, of_profile.purpose)
    thread = request.headers.get("x-revise-thread", of_profile.thread)
    purpose = None if purpose == "turn" else purpose
    return replace(of_profile, thread=thread, purpose=purpose, reads=reads)


def _upstream_headers(request: Request, session: Session) -> dict[str, str]:
    return {
        name: value
        for name, value in end_to_end(request.headers).items()
        if not name.startswith(_NEVER_UPSTREAM) and not holds_a_key(value, session)
    }
