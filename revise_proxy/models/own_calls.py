"""Calls that the proxy puts into a reply, for the agent to run as if the model had made them."""

import re
import secrets
import string
from dataclasses import replace
from uuid import uuid4

from revise_proxy.models.codec import ToolCall

# Nine letters and digits is the only form of id that Mistral takes, and the others take it too.
_OWN_CALL_ID = re.compile(r"rvs[A-Za-z0-9]{6}")
_OWN_ITEM_ID = re.compile(r"[a-z]+_revise")


def repeat_of(call: ToolCall) -> ToolCall:
    """The same call under fresh ids, for `Response.finish_with_calls`."""
    suffix = "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(6))
    return replace(call, id=f"rvs{suffix}", item=call.item and own_item_id(_prefix_of(call.item)))


def own_item_id(prefix: str) -> str:
    """OpenAI checks that an item's id has the prefix of its type, such as `msg` or `fc`."""
    return f"{prefix}_revise{uuid4().hex}"


def is_own_call(call_id: str) -> bool:
    return bool(_OWN_CALL_ID.fullmatch(call_id))


def is_own_item(item_id: str) -> bool:
    return bool(_OWN_ITEM_ID.match(item_id))


def _prefix_of(item_id: str) -> str:
    prefix = re.match(r"[a-z]+(?=_)", item_id)
    return prefix[0] if prefix else "fc"
