"""The routes by which the user judges calls, one by one or a turn at a time."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from revise_proxy.core.effects import State
from revise_proxy.handlers import whole_turns
from revise_proxy.hosting.registry import Registry
from revise_proxy.policy.fields import problem
from revise_proxy.receipts import views
from revise_proxy.server.api import bodies
from revise_proxy.server.api.bodies import Versioned, Words
from revise_proxy.server.http.responses import json_response
from revise_proxy.session import judging
from revise_proxy.session.session import Session


class Seen(Versioned):
    """A request that holds only while effects are in the states that its sender saw."""

    seen: dict[str, Annotated[State, Field(strict=False)]] = {}


class VerdictBody(Seen):
    keep: Words = []
    drop: Words = []
    restore: Words = []
    paths: Words = []  # narrows the verdict to some of one effect's files
    all: Literal["keep", "drop"] | None = None  # for everything that is held
    force: StrictBool = False

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        named = self.keep + self.drop + self.restore
        if self.all and named:
            raise problem("`all` stands for every held effect, so name none beside it")
        if not (self.all or named):
            raise problem("name at least one effect under `keep`, `drop` or `restore`")
        if self.paths and len(named) != 1:
            raise problem("`paths` goes with just one effect")
        return self


class RestoreBody(Seen):
    turn: StrictInt | None = None
    dry_run: StrictBool = False


class UndoBody(RestoreBody):
    force: StrictBool = False


class VerdictRoutes:
    """`/verdicts`, `/undo` and `/restore`."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        one = "/api/sessions/{session}"
        self.routes = [
            Route(f"{one}/verdicts", self.judge, methods=["POST"]),
            Route(f"{one}/undo", self.undo, methods=["POST"]),
            Route(f"{one}/restore", self.restore, methods=["POST"]),
        ]

    async def judge(self, request: Request) -> Response:
        body, session = await bodies.read(request, VerdictBody), await self._find(request)
        named = {"keep": tuple(body.keep), "drop": tuple(body.drop), "restore": tuple(body.restore)}
        if body.all:
            named[body.all] = judging.all_held(session)
        changed = await judging.for_user(
            session,
            named["keep"],
            named["drop"],
            named["restore"],
            body.base_version,
            tuple(body.paths),
            body.seen,
            body.force,
        )
        refused = judging.not_redone(session, (e for e in changed if e.id in named["restore"]))
        return json_response({"effects": views.effects(session, changed), "refused": refused})

    async def undo(self, request: Request) -> Response:
        body = await bodies.read(request, UndoBody)
        session = await self._find(request, body.base_version)
        report = await whole_turns.undo(session, body.turn, body.dry_run, body.force, body.seen)
        return json_response(report)

    async def restore(self, request: Request) -> Response:
        body = await bodies.read(request, RestoreBody)
        session = await self._find(request, body.base_version)
        return json_response(await whole_turns.restore(session, body.turn, body.dry_run, body.seen))

    async def _find(self, request: Request, base_version: int | None = None) -> Session:
        session = await self._registry.find(request.path_params["session"])
        if base_version is not None:
            session.ledger.revisions.require_current(base_version)
        return session
