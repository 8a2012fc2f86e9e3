"""`/api/...`: what the user can see and decide."""

from collections.abc import AsyncIterator
from urllib.parse import unquote

import anyio
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route, Router
from starlette.types import Receive, Scope, Send

from revise_proxy import __version__
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.revisions import Op
from revise_proxy.handlers import user
from revise_proxy.hosting.registry import Registry
from revise_proxy.hosting.switchboard import Switchboard
from revise_proxy.receipts import views
from revise_proxy.server.api import bodies
from revise_proxy.server.api.launches import LaunchRoutes
from revise_proxy.server.api.verdicts import VerdictRoutes
from revise_proxy.server.http.bodies import read_json
from revise_proxy.server.http.responses import HttpError, json_response, whole_number
from revise_proxy.session import committing, revising
from revise_proxy.session.server_health import server_health
from revise_proxy.session.session import Session
from revise_proxy.wire import json_bytes
from revise_proxy.wire.sse import KEEP_ALIVE, SseEvent

_EVENTS_KEEP_ALIVE_SECONDS = 15
_WITH_OLDER = 20  # sessions


class ControlRoutes:
    def __init__(self, registry: Registry, switchboard: Switchboard) -> None:
        self._registry = registry
        one = "/api/sessions/{session}"
        routes = [
            Route("/api/proxy", self.proxy),
            Route("/api/sessions", self.sessions),
            Route(one, self.session),
            Route(f"{one}/revisions", self.revise, methods=["POST"]),
            Route(f"{one}/revisions/{{id}}", self.receipt),
            Route(f"{one}/diff", self.diff),
            Route(f"{one}/commit", self.commit, methods=["POST"]),
            Route(f"{one}/artifacts/{{name}}", self.put_artifact, methods=["PUT"]),
            Route(f"{one}/events", self.events),
            *VerdictRoutes(registry).routes,
            *LaunchRoutes(switchboard, registry.services).routes,
        ]
        self.router = Router(routes, default=_no_such_route)

    async def proxy(self, request: Request) -> Response:
        services = self._registry.folders.services_of(self._project_of(request))
        replicas = [
            {"url": str(replica), "load": replica.load, "problem": replica.problem}
            for replica in services.pool.replicas
        ]
        return json_response(
            {
                "version": __version__,
                "config_problem": services.config_problem,
                "state_problem": services.state_problem,
                "workspace_problem": services.versions.problem,
                "rules": services.standing_rules(),
                "replicas": replicas,
                "servers": server_health(services),
            }
        )

    async def sessions(self, request: Request) -> Response:
        view = views.summary if "summary" in request.query_params else views.whole
        listed = await self._registry.listed(
            latest=_WITH_OLDER if "older" in request.query_params else 1
        )
        if (project := self._project_of(request)) is not None:
            listed = [session for session in listed if session.transcript.project == project]
        elif "x-revise-folder" in request.headers:
            own = [session for session in listed if session.transcript.project is None]
            listed = own if any(session.transcript.turn for session in own) else listed
        return json_response([view(session) for session in listed])

    def _project_of(self, request: Request) -> str | None:
        """A command that is run in one of several projects must not reach another's session."""
        folder = unquote(request.headers.get("x-revise-folder", ""), errors="surrogateescape")
        return self._registry.folders.served_at(folder)

    async def session(self, request: Request) -> Response:
        session, turn = await self._find(request), _turn_in(request)
        return json_response(views.whole(session) if turn is None else views.of_turn(session, turn))

    async def revise(self, request: Request) -> Response:
        body = await bodies.read(request, bodies.RevisionBody)
        session = await self._registry.open(request.path_params["session"])
        if body.artifact is not None:
            draft = user.as_patch(session, body.artifact, body.patch, body.text)
        elif body.op == "message":
            draft = user.as_message(session, body.text)
        elif body.op == "control":
            draft = user.as_rule(session, body.forbid, body.lift)
        else:
            draft = user.in_words(session, Op(body.op), body.text, body.about)
        revision = await revising.revise(session, draft, body.id, body.base_version)
        return json_response(views.receipt(session, revision))

    async def receipt(self, request: Request) -> Response:
        session, name = await self._find(request), request.path_params["id"]
        revision = session.ledger.revisions.by_id.get(name)
        if revision is None:
            raise Refused(Cause.NOT_FOUND, f"there is no revision {name!r} in this session")
        if "wait" in request.query_params:
            await session.reviewer.settled()
        return json_response(views.receipt(session, revision))

    async def diff(self, request: Request) -> Response:
        session, chosen = await self._find(request), request.query_params.get("effect")
        if chosen:
            effects = [session.ledger.effects.find(chosen)]
        else:
            effects = views.with_changes(session, _turn_in(request))
        pairs = zip(effects, views.effects(session, effects), strict=True)
        shown = [{**view, "diff": await session.files.diff(effect)} for effect, view in pairs]
        return json_response({"effects": shown, "problem": session.services.versions.problem})

    async def commit(self, request: Request) -> Response:
        body, session = await bodies.read(request, bodies.Versioned), await self._find(request)
        committed = await committing.for_user(session, body.base_version)
        return json_response(views.committed(session, committed))

    async def put_artifact(self, request: Request) -> Response:
        # The body is the value itself, so the base version rides in the query.
        base_version = whole_number(request.query_params.get("base_version"), "base_version")
        value = await read_json(request)
        session = await self._registry.open(request.path_params["session"])
        draft = user.as_value(session, request.path_params["name"], value)
        revision = await revising.revise(session, draft, base_version=base_version)
        return json_response({"version": revision.version, "revision": revision.id})

    async def events(self, request: Request) -> Response:
        last = request.headers.get("last-event-id") or request.query_params.get("after")
        session, follow = await self._find(request), "once" not in request.query_params
        await session.runtime.backlog.flush()
        stream = self._journal_events(session, whole_number(last, "after") or 0, follow)
        return StreamingResponse(stream, 200, {"cache-control": "no-cache"}, "text/event-stream")

    async def _journal_events(
        self, session: Session, after: int, follow: bool
    ) -> AsyncIterator[bytes]:
        journal, tenant = self._registry.journal, session.services.tenant
        while not session.leaving.is_set():
            for row in (rows := await journal.rows(tenant, session.name, after)):
                after = row.seq
                record = {
                    "seq": row.seq,
                    "at": row.at,
                    "kind": row.kind,
                    "event": json_bytes.loads(row.body),
                }
                yield SseEvent.strict(record, id=str(row.seq)).encode()
            if not follow:
                if rows:
                    continue
                return
            with session.watched(), anyio.move_on_after(_EVENTS_KEEP_ALIVE_SECONDS) as quiet:
                await session.runtime.backlog.wait_beyond(after)
            if quiet.cancelled_caught:
                yield KEEP_ALIVE

    async def _find(self, request: Request) -> Session:
        return await self._registry.find(request.path_params["session"])


def _turn_in(request: Request) -> int | None:
    return whole_number(request.query_params.get("turn"), "turn")


async def _no_such_route(scope: Scope, receive: Receive, send: Send) -> None:
    raise HttpError(404, f"there is no route {scope['path']}", Cause.NOT_FOUND)
