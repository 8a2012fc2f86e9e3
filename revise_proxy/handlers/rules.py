"""`revise: forbid`, typed into an agent's own box."""

from revise_proxy.config.lasting import Scope
from revise_proxy.config.standing import HOW_LONG
from revise_proxy.core.bans import first_ban
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.policy.forbid import caution, coverage
from revise_proxy.receipts import reports, views
from revise_proxy.receipts.reports import Report
from revise_proxy.receipts.wording import Row
from revise_proxy.session import rules
from revise_proxy.session.session import Session

_SCOPES = (Scope.SESSION, Scope.PROJECT, Scope.USER)


async def forbid(session: Session, words: list[str]) -> Report:
    """`words` follow the verb. No shell is in the way, so a rule needs no quotes."""
    scope, words = _take_scope(words)
    rule = " ".join(word for word in words if word not in ("--lift", "--list"))
    if not rule and "--lift" not in words:
        return _listed(session)
    if "--list" in words or not rule:
        raise Refused(Cause.INVALID, "give one rule, or else `--list`")
    if "--lift" in words:
        return Report(f"Rule: allow {await rules.lift(session, rule, scope)}")
    scope = scope or Scope.SESSION
    rule = await rules.forbid(session, rule, scope)
    stuck = [e for e in session.ledger.effects.staged if first_ban([rule], e.write.names)]
    report = reports.of_effects(f"Rule: forbid {rule}", views.effects(session, stuck))
    rows = [Row("refuses", phrase) for phrase in coverage(rule)]
    if not session.services.tenant and (note := caution(rule, session.services.settings.home.root)):
        rows.append(Row("note", note))
    return report._replace(rows=[*rows, Row("holds", HOW_LONG[scope]), *report.rows])


def _take_scope(words: list[str]) -> tuple[Scope | None, list[str]]:
    words = [part for w in words for part in (w.split("=", 1) if w.startswith("--scope=") else [w])]
    if "--scope" not in words:
        return None, words
    place = words.index("--scope")
    name = "".join(words[place + 1 : place + 2])
    if name not in _SCOPES:
        raise Refused(Cause.INVALID, f"after `--scope`, write one of: {', '.join(_SCOPES)}")
    return Scope(name), words[:place] + words[place + 2 :]


def _listed(session: Session) -> Report:
    in_force = session.ledger.revisions.in_force
    rows = [Row("forbidden", rule, HOW_LONG[Scope(scope)]) for rule, scope in in_force.items()]
    return Report("The rules in force" if rows else "Nothing is forbidden", rows)
