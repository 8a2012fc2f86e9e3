"""The console's files, its sign-in, and the one route from which it draws."""

import secrets
import time
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import PurePath

import anyio
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.hosting.registry import Registry
from revise_proxy.receipts import views
from revise_proxy.receipts.shapes import SessionSummary
from revise_proxy.server.console import view as console_view
from revise_proxy.server.http.responses import HttpError, json_response, whole_number

TICKET_HEADER = "x-revise-ticket"
TICKET_SECONDS = 600
# A new session, or a replica that is down, is in no journal that the page waits on.
LONGEST_WAIT_SECONDS = 2
# A long turn is slow to describe, and the agent must not pay for being watched.
_REST_PER_SECOND_OF_WORK = 10

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PAGE_HEADERS = {
    # Trusted Types with no policy make the browser refuse `innerHTML` and its like.
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
}
_NOT_STORED = {"cache-control": "no-store"}


class ConsoleRoutes:
    def __init__(self) -> None:
        self._tickets: dict[str, tuple[float, str]] = {}  # when each expires, and the key it gives

    async def for_anyone(self, request: Request) -> Response:
        match request.method, request.scope["path"].split("/")[1:]:
            case "GET" | "HEAD", [""] | ["console"]:
                return RedirectResponse("/console/")
            case "GET" | "HEAD", ["console", name] if (name or "index.html") in _page_files():
                content, media_type = _page_files()[name or "index.html"]
                return Response(content, 200, _PAGE_HEADERS, media_type)
            case "POST", ["console", "sign-in"]:
                return self._sign_in(request.headers.get(TICKET_HEADER, ""))
        raise HttpError(404, "the console has no such file; it is at /console/", Cause.NOT_FOUND)

    async def for_user(self, registry: Registry, request: Request) -> Response:
        match request.method, request.scope["path"]:
            case "POST", "/api/console/tickets":
                return self._new_ticket(registry.services.keys.user)
            case "GET", "/api/console/view":
                return await self._view(registry, request)
        raise HttpError(404, f"there is no route {request.scope['path']}", Cause.NOT_FOUND)

    def _new_ticket(self, key: str) -> Response:
        now, ticket = anyio.current_time(), secrets.token_urlsafe(24)
        self._tickets = {old: worth for old, worth in self._tickets.items() if worth[0] > now}
        self._tickets[ticket] = now + TICKET_SECONDS, key
        return json_response({"ticket": ticket}, headers=_NOT_STORED)

    def _sign_in(self, ticket: str) -> Response:
        expires, key = self._tickets.pop(ticket, (0.0, None))
        if key is None or expires <= anyio.current_time():
            message = "this address has been used, or is too old; run `revise-proxy console` again"
            raise HttpError(401, message, "unauthorized")
        return json_response({"key": key}, headers=_NOT_STORED)

    async def _view(self, registry: Registry, request: Request) -> Response:
        query = request.query_params
        turn, after = (
            whole_number(request.query_params.get("turn"), "turn"),
            whole_number(request.query_params.get("after"), "after"),
        )
        session = None
        with suppress(Refused):
            session = await registry.find(query.get("session", ""))
        if after is not None:
            with anyio.move_on_after(LONGEST_WAIT_SECONDS):
                if session is None:
                    await anyio.sleep_forever()
                else:
                    await session.runtime.backlog.wait_beyond(after)
        listed = {each.name: each for each in await registry.listed()}
        began = time.thread_time()
        sessions = sorted(map(views.summary, listed.values()), key=_prominence, reverse=True)
        if session is None and sessions:
            session = listed[sessions[0]["id"]]
        shown = None if session is None else console_view.of_turn(session, turn)
        rest = (time.thread_time() - began) * _REST_PER_SECOND_OF_WORK
        view = {"sessions": sessions, "session": shown, "rest_seconds": rest}
        return json_response(view, headers=_NOT_STORED)


def _prominence(summary: SessionSummary) -> tuple[bool, bool, float]:
    return summary["active"], summary["turn"] > 0, summary["updated_at"]


@cache
def _page_files() -> dict[str, tuple[bytes, str]]:
    """Read once and looked up by name, so no request's path reaches the file system."""
    return {
        file.name: (file.read_bytes(), media_type)
        for file in (files("revise_proxy.server.console") / "static").iterdir()
        if (media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix))
    }
