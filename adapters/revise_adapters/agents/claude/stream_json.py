"""Read the lines by which an editor drives Claude Code, under `--input-format stream-json`."""

import re

from revise_proxy.plugin import InputMessage, JsonObject

_SLASH_COMMAND = re.compile(r"/[\w:-]+(\s|$)")


def message_in(line: JsonObject) -> InputMessage | None:
    if line.get("type") != "user" or not _is_typed_for_this_turn(line):
        return None
    content = line["message"]["content"]
    if not isinstance(content, str):
        content = "\n".join(block["text"] for block in content if block["type"] == "text")
    if not content.strip() or _SLASH_COMMAND.match(content):
        return None
    return InputMessage(content)


def _is_typed_for_this_turn(line: JsonObject) -> bool:
    origin = (line.get("origin") or {}).get("kind", "human")
    by_a_program = origin != "human" or line.get("isSynthetic") or line.get("parent_tool_use_id")
    for_later = line.get("priority") == "later" or line.get("shouldQuery") is False
    return not (by_a_program or for_later)
