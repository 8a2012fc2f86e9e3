"""Check what the user asks for through the control API, and draft its revision."""

import os
from dataclasses import replace
from functools import partial

from revise_proxy.config.server import RESERVED_ARTIFACTS
from revise_proxy.conversation.words import Intent, read_message
from revise_proxy.core.delta import merge_patch
from revise_proxy.core.errors import Cause, Refused, require_shallow
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.core.selectors import Selector, any_overlap
from revise_proxy.core.values import Json
from revise_proxy.policy.footprint import FILE, parse_path
from revise_proxy.session import messages, rules
from revise_proxy.session.revising import Draft
from revise_proxy.session.session import Session


def in_words(session: Session, op: Op, text: str, about: list[str]) -> Draft:
    """Draft a correction, an addition or a stop. `about` limits it to some paths."""
    if op is Op.REPLACE:
        intent, text = read_message(text)
        op = {Intent.STOP: Op.CANCEL, Intent.ADDITION: Op.APPEND}.get(intent, op)
    paths = tuple(parse_path(path, str(session.services.settings.home.root)) for path in about)
    known = [FILE, *session.toolbox.servers, *session.ledger.revisions.typed_artifacts]
    for path in paths:
        # A misspelt artifact would overlap nothing, and so let every effect through.
        if path.artifact not in known:
            message = f"`about` names {path.artifact!r}, which is none of: {', '.join(known)}"
            raise Refused(Cause.INVALID, message)

    def draft(revision_id: str) -> Revision:
        revision = session.ledger.revisions.draft_text(revision_id, op, text, paths)
        if unmatched := tuple(path for path in paths if not _is_known(session, path)):
            return replace(revision, about=(), unmatched=unmatched)
        return revision

    return draft


def _is_known(session: Session, path: Selector) -> bool:
    """Whether a path names something real. A misspelt one would spare the unwanted call too."""
    if not path.path or path.artifact in session.ledger.revisions.typed_artifacts:
        return True
    root = session.services.settings.home.root
    if path.artifact == FILE and os.path.lexists(root / "/".join(path.path)):
        return True
    touched: list[Selector] = []
    for effect in session.ledger.effects.open:
        touched += (each for each in effect.write.reads + effect.write.writes if each.path)
        if effect.trace is not None:
            touched += (Selector(FILE).child(file["path"]) for file in effect.trace["files"])
    return any_overlap([path], touched)


def as_message(session: Session, text: str) -> Draft:
    """A line that was typed into a chat, and so may be no correction at all."""
    return partial(messages.draft, session, read_message(text))


def as_rule(session: Session, forbid: str | None, lift: str | None) -> Draft:
    return rules.draft(session, forbid, lift)


def as_value(session: Session, artifact: str, value: Json) -> Draft:
    """Draft a revision that replaces a JSON artifact."""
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
    """Draft a revision that applies a JSON merge patch to an artifact."""
    require_shallow(patch)
    revisions = session.ledger.revisions

    def draft(revision_id: str) -> Revision:
        if artifact not in revisions.typed_artifacts:
            raise Refused(Cause.NOT_FOUND, f"there is no artifact {artifact!r}: PUT it first")
        value = merge_patch(revisions.artifacts[artifact].value, patch)
        return revisions.draft_value(revision_id, artifact, value, text=text)

    return draft
