"""Add or lift a `forbid` rule, in any scope."""

from functools import partial

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.lasting import Scope
from revise_proxy.config.standing import HOW_LONG, STORED_SCOPES
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.policy.forbid import mistake_in, same_rule, spelt
from revise_proxy.session import revising
from revise_proxy.session.revising import Draft
from revise_proxy.session.session import Session


def draft(session: Session, forbid: str | None, lift: str | None) -> Draft:
    """The revision for a rule of the session's own."""
    root, revisions = str(session.services.settings.home.root), session.ledger.revisions
    if lift is not None and lift not in revisions.forbidden:
        lift = same_rule(spelt(lift, root), revisions.forbidden)
    return partial(revisions.draft_rule, forbid=forbid and spelt(forbid, root), lift=lift)


async def forbid(session: Session, rule: str, scope: Scope = Scope.SESSION) -> str:
    """Returns the rule as it is stored. Raises `Refused`."""
    if mistake := mistake_in(rule):
        raise Refused(Cause.INVALID, mistake)
    if scope is Scope.SESSION:
        return str((await revising.revise(session, draft(session, rule, None))).forbid)
    _check_not_a_tenant(session)
    try:
        return session.services.standing.add(rule, scope)
    except ConfigError as error:
        raise Refused(Cause.INVALID, str(error)) from None


async def lift(session: Session, rule: str, scope: Scope | None = None) -> str:
    """With no `scope`, wherever the rule is kept. Returns it as it was stored. Raises `Refused`."""
    revisions = session.ledger.revisions
    stored = same_rule(spelt(rule, str(session.services.settings.home.root)), revisions.in_force)
    lifted = False
    if scope in (None, Scope.SESSION) and stored in revisions.forbidden:
        lifted = bool(await revising.revise(session, draft(session, None, stored)))
    for each in STORED_SCOPES:
        if scope in (None, each) and not session.services.tenant:
            lifted |= session.services.standing.lift(rule, each) is not None
    if stays := revisions.in_force.get(stored):
        raise Refused(Cause.DENIED, f"{stored!r} is still forbidden {HOW_LONG[Scope(stays)]}")
    if not lifted:
        revisions.require_forbidden(stored)
    return stored


def _check_not_a_tenant(session: Session) -> None:
    if session.services.tenant:
        raise Refused(Cause.DENIED, "on a gateway, a rule can be set only for a session")
