"""The ids of messages and tool calls, which differ from pass to pass and mean nothing."""

import re
from typing import Any

from langchain_core.messages import BaseMessage

from revise_adapters.langgraph.copies import parts_of
from revise_proxy.workflow.patches import fields_of

_ID_FIELDS = frozenset({"id", "tool_call_id", "call_id", "tool_use_id"})
_ARGUMENTS = frozenset({"args", "input"})  # where an "id" is the application's own
# As in a prompt that is an f-string of a list of messages.
_PRINTED = "response_metadata={}"
_PRINTED_ID = re.compile(r"(response_metadata=\{\},?(?: name='[^']*',?)?) id='[^']*'")


class Ids:
    """Takes the ids out of values, and keeps them in the order in which it met them."""

    def __init__(self, tool_call_id: str | None = None, as_sent: bool = False) -> None:
        """With `as_sent`, it also leaves out what a model is never shown."""
        self._of_messages: list[str | None] = []
        self._of_calls: dict[str | None, int] = {tool_call_id: 0}
        self._as_sent = as_sent

    def removed_from(self, value: Any) -> Any:
        kind = type(value)
        if kind is str:
            return _without_printed_ids(value)
        if BaseMessage in kind.__mro__:
            return self._of_message(value)
        if kind in (list, tuple):
            return kind(map(self.removed_from, value))
        if kind is dict:
            return {key: self.removed_from(item) for key, item in value.items()}
        if fields_of(value) and any(isinstance(part, BaseMessage) for part in parts_of(value)):
            return kind, self.removed_from(fields_of(value))
        return value

    def put_in_place_of(self, earlier: "Ids", value: Any) -> Any:
        """Change `value`, which an equal call gave, to have this call's ids."""
        pairs = [
            *zip(earlier._of_messages, self._of_messages, strict=False),
            *zip(earlier._of_calls, self._of_calls, strict=False),
        ]
        new = {old: own for old, own in pairs if old is not None}
        for part in parts_of(value):
            if isinstance(part, BaseMessage):
                holders = [vars(part), *getattr(part, "tool_calls", ())]
            elif isinstance(part, dict) and ("role" in part or "tool_call_id" in part):
                holders = [part]
            else:
                continue
            for holder in holders:
                for name in _ID_FIELDS & holder.keys():
                    holder[name] = new.get(holder[name], holder[name])
        return value

    def _of_message(self, message: BaseMessage) -> dict[str, Any]:
        fields = vars(message).copy()
        self._of_messages.append(fields.pop("id"))
        if self._as_sent:
            fields["response_metadata"] = fields["usage_metadata"] = fields["artifact"] = None
        if message.__pydantic_extra__:
            fields |= message.__pydantic_extra__
        if type(content := fields["content"]) is str:
            fields["content"] = _without_printed_ids(content)
        if "tool_call_id" in fields or fields.get("tool_calls"):
            return self._numbered(fields)  # type: ignore[no-any-return]
        return fields

    def _numbered(self, value: Any, name: Any = None) -> Any:
        """A number for each id keeps a result paired with its call."""
        if name in _ID_FIELDS and type(value) is str:
            return self._of_calls.setdefault(value, len(self._of_calls))
        if type(value) is list:
            return [self._numbered(item) for item in value]
        if type(value) is dict and name not in _ARGUMENTS:
            is_data = name == "artifact" or value.get("type") in ("file", "image")
            return value if is_data else {k: self._numbered(v, k) for k, v in value.items()}
        return value


def _without_printed_ids(text: str) -> str:
    return _PRINTED_ID.sub(r"\1", text) if _PRINTED in text else text
