"""`reasoning_details`, in which OpenRouter relays the signed reasoning of other vendors.

Clients join neighbouring details, and keep one signature for them all. So an unfinished signed
thought never leaves the proxy, and a divider keeps the details of two legs apart.
"""

from collections.abc import Sequence

from revise_proxy.core.values import JsonObject
from revise_proxy.models.blocks import mark
from revise_proxy.models.codec import count_in, objects_in, string_in

FIELD = "reasoning_details"
_DIVIDER = "[revise-proxy] The reasoning before this point was set aside."


def in_(message: JsonObject) -> list[JsonObject]:
    return objects_in(message, FIELD)


def may_be_signed(delta: JsonObject) -> bool:
    return any(detail.get("format") != "unknown" for detail in in_(delta))


def marks_of(details: Sequence[JsonObject]) -> tuple[str, ...]:
    seals = (string_in(detail, "signature") or string_in(detail, "data") for detail in details)
    return tuple(mark(seal) for seal in seals if seal)


def divider_after(sent: Sequence[JsonObject]) -> JsonObject | None:
    """A detail that no client will join to its neighbours, unless `sent` needs none."""
    if not sent or _is_divider(sent[-1]):
        return None
    divider = {"format": "unknown", "index": max(count_in(d, "index") for d in sent) + 1}
    if any("summary" in detail and not _is_divider(detail) for detail in sent):
        return divider | {"type": "reasoning.text", "text": _DIVIDER}
    return divider | {"type": "reasoning.summary", "summary": _DIVIDER}


def renumbered(details: Sequence[JsonObject], by: int) -> list[JsonObject]:
    return [d | {"index": count_in(d, "index") + by} if "index" in d else d for d in details]


def of_the_last_leg(details: list[JsonObject], cut_marks: Sequence[str]) -> list[JsonObject]:
    """The details of a stored message, as the model gave them in the reply that was accepted."""
    if dividers := [at for at, detail in enumerate(details) if _is_divider(detail)]:
        left = details[dividers[-1] + 1 :]
        return renumbered(left, -count_in(left[0], "index")) if left else []
    # A client may have stored only the details that came before the text.
    return [] if set(marks_of(details)) & set(cut_marks) else details


def _is_divider(detail: JsonObject) -> bool:
    return _DIVIDER in (detail.get("text"), detail.get("summary"))
