"""From an `undo:` rule, and the call that it takes back, to the call that does so."""

import json

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.policy.rules import UndoRule, holds
from revise_proxy.policy.templates import Missing, fill, look_up


class CannotUndo(Exception):
    """The undo call cannot be built from the call and its result."""


def undo_arguments(
    rule: UndoRule, arguments: JsonObject, structured: Json, text: str
) -> JsonObject | None:
    """The undo call's arguments, or None if the result shows that there is nothing to undo."""
    result = _result_view(structured, text)
    facts = {"result": result} | (result if isinstance(result, dict) else {})
    for name, wanted in rule.when.items():
        try:
            look_up(facts, name)
        except Missing:
            if wanted is not None:
                raise CannotUndo(f"`undo.when` tests `{name}`, which the result lacks") from None
    if not holds(rule.when, facts):
        return None
    try:
        filled: JsonObject = fill(rule.args, arguments | {"result": result})
    except Missing as missing:
        raise CannotUndo(f"`undo.args` needs {missing}, which the call does not give") from None
    return filled


def _result_view(structured: Json, text: str) -> Json:
    """The structured result, or else the text, parsed if it is JSON."""
    wraps_text = isinstance(structured, dict) and list(structured.values()) == [text]
    if structured is not None and not wraps_text:
        return structured
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        parsed = None
    own = parsed if isinstance(parsed, dict) else {}
    return parsed if isinstance(parsed, list) else {"text": text} | (structured or {}) | own
