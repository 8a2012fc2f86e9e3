"""What the user can ask of a session."""

from collections.abc import Callable
from functools import partial

from revise_proxy.config.schema import RESERVED_ARTIFACTS
from revise_proxy.core.delta import merge_patch
from revise_proxy.core.effects import Decider, Effect, Kind
from revise_proxy.core.errors import Cause, Refused, require_shallow
from revise_proxy.core.events import Judged, Revised
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.core.values import Json
from revise_proxy.policy.footprint import FILE, parse_path
from revise_proxy.runtime.commit import Commit, commit, due
from revise_proxy.session import turns
from revise_proxy.session.session import Session

Draft = Callable[[str], Revision]  # given an id, and called under the lock


async def revise(
    session: Session, draft: Draft, revision_id: str | None = None, base_version: int | None = None
) -> Revision:
    """Journal a revision. From the moment that this returns, the fence holds."""
    revisions = session.ledger.revisions
    async with session.runtime.step() as step:
        if revision_id is not None and revision_id in revisions.by_id:
            return revisions.by_id[revision_id]
        if base_version is not None:
            revisions.require_current(base_version)
        revision = draft(revision_id or turns.next_revision_id(session))
        await step.record(Revised(revision))
    if revision.op is Op.CANCEL:
        session.cancel_calls()
    return revision


def in_words(session: Session, op: Op, text: str, about: list[str]) -> Draft:
    if op is Op.REPLACE:
        op, text = turns.read_message(text)
    paths = tuple(parse_path(path, str(session.services.settings.home.root)) for path in about)
    known = [FILE, *session.toolbox.servers, *session.ledger.revisions.typed_artifacts]
    for path in paths:
        # A misspelt artifact would overlap nothing, and so let every effect through.
        if path.artifact not in known:
            message = f"`about` names {path.artifact!r}, which is none of: {', '.join(known)}"
            raise Refused(Cause.INVALID, message)
    return partial(session.ledger.revisions.draft_text, op=op, text=text, about=paths)


def as_rule(session: Session, forbid: str | None, lift: str | None) -> Draft:
    def spelt(rule: str | None) -> str | None:
        if rule is None or not rule.startswith(f"{FILE}:"):
            return rule
        path = parse_path(rule, str(session.services.settings.home.root))
        return str(path) if path.path else f"{FILE}:*"

    return partial(session.ledger.revisions.draft_rule, forbid=spelt(forbid), lift=spelt(lift))


def as_value(session: Session, artifact: str, value: Json) -> Draft:
    require_shallow(value)
    if artifact in RESERVED_ARTIFACTS or artifact in session.toolbox.servers:
        raise Refused(
            Cause.INVALID, f"{artifact!r} names a built-in artifact or a server: use another"
        )
    if not artifact or set(artifact) & set(":,/* "):
        raise Refused(
            Cause.INVALID, f"{artifact!r} cannot name an artifact: leave out `:,/*` and spaces"
        )
    return partial(session.ledger.revisions.draft_value, artifact=artifact, value=value)


def as_patch(session: Session, artifact: str, patch: Json, text: str) -> Draft:
    require_shallow(patch)
    revisions = session.ledger.revisions

    def draft(revision_id: str) -> Revision:
        if artifact not in revisions.typed_artifacts:
            raise Refused(Cause.NOT_FOUND, f"there is no artifact {artifact!r}: PUT it first")
        value = merge_patch(revisions.artifacts[artifact].value, patch)
        return revisions.draft_value(revision_id, artifact, value, text=text)

    return draft


async def judge(
    session: Session,
    keep: list[str],
    drop: list[str],
    restore: list[str],
    base_version: int | None = None,
) -> list[Effect]:
    """Give the user's verdict. Returns every effect that it changed, once undone or restored."""
    effects, runtime = session.ledger.effects, session.runtime
    async with runtime.step() as step:
        version = session.ledger.version if base_version is None else base_version
        since = len(effects.changes)
        await step.record(Judged(Decider.USER, version, tuple(keep), tuple(drop), tuple(restore)))
        changed = sorted({e.index: e for e in effects.changes[since:]}.items())
    touched = [effect for _, effect in changed]
    await runtime.until(lambda: not any(effect.unwanted and effect.busy for effect in touched))
    # A staged call goes back to waiting for its commit. Any other had run, so it runs again.
    await commit(
        runtime,
        [e for e in touched if e.id in restore and e.write.kind is Kind.UNDOABLE and e.sendable],
    )
    return touched


async def commit_now(
    session: Session, base_version: int | None = None
) -> tuple[list[Effect], Commit]:
    """Commit on the user's word. The turn closes too, unless the agent is still at work on it."""
    await session.watch.check()
    async with session.runtime.step():
        if base_version is not None:
            session.ledger.revisions.require_current(base_version)
        effects, version = due(session.runtime), session.ledger.version
    report = await commit(session.runtime, effects)
    async with session.runtime.step() as step:
        if session.ledger.version == version and not turns.main_is_busy(session):
            turns.close_turn(session, step)
    return effects, report
