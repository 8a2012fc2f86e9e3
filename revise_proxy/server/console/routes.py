"""The console's routes: its files, its sign-in, the view that it draws, and its actions."""

import time
from functools import cache
from importlib.resources import files
from pathlib import PurePath

import anyio
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import JsonObject
from revise_proxy.hosting.registry import Registry
from revise_proxy.receipts import views
from revise_proxy.receipts.shapes import SessionSummary
from revise_proxy.server.console import actions
from revise_proxy.server.console import view as console_view
from revise_proxy.server.console.tickets import Tickets
from revise_proxy.server.http.responses import HttpError, json_response, whole_number
from revise_proxy.session.session import Session

TICKET_HEADER = "x-revise-ticket"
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
    """`/console/...`, which needs no key, and `/api/console/...`, which needs the user's."""

    def __init__(self) -> None:
        self._tickets = Tickets()

    async def for_anyone(self, request: Request) -> Response:
        match request.method, request.scope["path"].split("/")[1:]:
            case "GET" | "HEAD", [""] | ["console"]:
                return RedirectResponse("/console/")
            case "GET" | "HEAD", ["console", name] if (name or "index.html") in _page_files():
                content, media_type = _page_files()[name or "index.html"]
                return Response(content, 200, _PAGE_HEADERS, media_type)
            case "POST", ["console", "sign-in"]:
                key = self._tickets.redeem(request.headers.get(TICKET_HEADER, ""))
                return json_response({"key": key}, headers=_NOT_STORED)
        raise HttpError(404, "the console has no such file; it is at /console/", Cause.NOT_FOUND)

    async def for_user(self, registry: Registry, request: Request) -> Response:
        match request.method, request.scope["path"].removeprefix("/api/console/"):
            case "POST", "tickets":
                answer: JsonObject = {"ticket": self._tickets.issue(registry.services.keys.user)}
            case "GET", "view":
                answer = await _view(registry, request)
            case "POST", name if name in actions.BY_NAME:
                session = await registry.find(request.query_params.get("session", ""))
                answer = await actions.BY_NAME[name](session, request)
            case _:
                raise HttpError(404, f"there is no route {request.scope['path']}", Cause.NOT_FOUND)
        return json_response(answer, headers=_NOT_STORED)


async def _view(registry: Registry, request: Request) -> JsonObject:
    """The session that is named or, if none is, the most prominent. Never one for another."""
    query = request.query_params
    turn, after = whole_number(query.get("turn"), "turn"), whole_number(query.get("after"), "after")
    session, problem = None, None
    if name := query.get("session"):
        try:
            session = await registry.find(name)
        except Refused as refusal:
            problem = str(refusal)
    if after is not None:
        await _until_changed(session, after)

    listed = {each.name: each for each in await registry.listed()}
    began = time.thread_time()
    sessions = sorted(map(views.summary, listed.values()), key=_prominence, reverse=True)
    if sessions and not name:
        session = listed[sessions[0]["id"]]
    shown = None if session is None else console_view.of_turn(session, turn)
    rest = (time.thread_time() - began) * _REST_PER_SECOND_OF_WORK
    return {"sessions": sessions, "session": shown, "problem": problem, "rest_seconds": rest}


async def _until_changed(session: Session | None, after: int) -> None:
    with anyio.move_on_after(LONGEST_WAIT_SECONDS):
        if session is None:
            await anyio.sleep_forever()
        else:
            await session.runtime.backlog.wait_beyond(after)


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
