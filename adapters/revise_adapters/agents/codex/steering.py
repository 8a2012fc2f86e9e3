"""Read the lines by which an editor drives `codex app-server`.

During a tool Codex runs no prompt hook, and an app server keeps no log of what is typed.
"""

from revise_proxy.plugin import InputMessage, JsonObject


def message_in(line: JsonObject) -> InputMessage | None:
    if line.get("method") not in ("turn/steer", "turn/start"):  # Either joins a running turn.
        return None
    given = line["params"]
    text = "\n".join(item["text"] for item in given["input"] if item["type"] == "text")
    return InputMessage(text, given["threadId"]) if text.strip() else None
