"""The writes whose answers the page shows in words. Each is an operation of the control API's."""

from collections.abc import Awaitable, Callable
from typing import Literal

from starlette.requests import Request

from revise_proxy.config.lasting import Scope
from revise_proxy.core.values import JsonObject
from revise_proxy.handlers import whole_turns
from revise_proxy.policy.fields import Section
from revise_proxy.policy.forbid import coverage, mistake_in, spelt
from revise_proxy.receipts import next_steps, reports, views
from revise_proxy.receipts.shapes import TurnReport
from revise_proxy.receipts.standing import Standing
from revise_proxy.server.api import bodies
from revise_proxy.server.api.verdicts import RestoreBody, UndoBody
from revise_proxy.server.console.view import as_json
from revise_proxy.session import committing, rules
from revise_proxy.session.session import Session

_FILES_OF_A_KIND = 200


class RuleBody(Section):
    rule: bodies.Name
    scope: Literal["session", "project", "user"] = "session"


async def undo(session: Session, request: Request) -> JsonObject:
    body = await bodies.read(request, UndoBody)
    _check_version(session, body)
    report = await whole_turns.undo(
        session, body.turn, body.dry_run, body.force, body.seen, only_seen=not body.dry_run
    )
    return _worded(report) | {"forcible": next_steps.force_would_do_more(report)}


async def restore(session: Session, request: Request) -> JsonObject:
    body = await bodies.read(request, RestoreBody)
    _check_version(session, body)
    report = await whole_turns.restore(
        session, body.turn, body.dry_run, body.seen, only_seen=not body.dry_run
    )
    return _worded(report)


async def commit(session: Session, request: Request) -> JsonObject:
    body = await bodies.read(request, bodies.Versioned)
    answer = views.committed(session, await committing.for_user(session, body.base_version))
    rows = reports.of_commit(answer).rows
    unsent = [row for row in rows if row.verb != Standing.DONE]
    return {"sent": len(rows) - len(unsent), "unsent": as_json(unsent)}


async def explain_rule(session: Session, request: Request) -> JsonObject:
    rule = (await bodies.read(request, RuleBody)).rule
    if mistake := mistake_in(rule):
        return {"mistake": mistake, "covers": []}
    stored = spelt(rule, str(session.services.settings.home.root))
    return {"mistake": None, "covers": coverage(stored)}


async def forbid(session: Session, request: Request) -> JsonObject:
    body = await bodies.read(request, RuleBody)
    return {"rule": await rules.forbid(session, body.rule, Scope(body.scope))}


async def lift(session: Session, request: Request) -> JsonObject:
    return {"rule": await rules.lift(session, (await bodies.read(request, RuleBody)).rule)}


BY_NAME: dict[str, Callable[[Session, Request], Awaitable[JsonObject]]] = {
    "undo": undo,
    "restore": restore,
    "commit": commit,
    "explain-rule": explain_rule,
    "forbid": forbid,
    "lift": lift,
}


def _check_version(session: Session, body: RestoreBody) -> None:
    if body.base_version is not None and not body.dry_run:
        session.ledger.revisions.require_current(body.base_version)


def _worded(report: TurnReport) -> JsonObject:
    worded = reports.of_turn(report)
    return {
        "title": worded.title,
        "rows": as_json(worded.rows, _FILES_OF_A_KIND),
        "complete": report["complete"],
        "seen": {effect["id"]: effect["state"] for effect in report["effects"]},
    }
