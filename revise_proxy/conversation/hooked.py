"""The hook format that several agents share: a JSON payload with a `hook_event_name`."""

import re
from dataclasses import replace
from functools import cached_property

from revise_proxy.conversation.hooks import (
    AgentIdle,
    AskingDirectly,
    AskingPermission,
    CallEnded,
    CallStarting,
    Hook,
    HookAnswer,
    HookEvent,
    MessageTyped,
)
from revise_proxy.conversation.profile import Profile
from revise_proxy.conversation.transcript import MAIN
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.policy.matching import RuleTable
from revise_proxy.policy.presets import rules_beside

# Python spells a byte that is not UTF-8 with U+DC80 to U+DCFF, and has no use for other halves.
_NEVER_IN_A_PATH = re.compile("[\0\ud800-\udc7f\udd00-\udfff]")


class HookedProfile(Profile):
    """The profile of an agent whose hooks use the shared format.

    The rules for its built-in tools come from `tools.yaml`, in the folder of the subclass's
    module. Without that file, it inherits the rules of its base class.
    """

    own_text: tuple[str, ...] = ()  # prefixes of the user-role text that the agent writes itself

    @cached_property
    def tools(self) -> RuleTable:
        for cls in type(self).__mro__:
            if (rules := rules_beside(cls, "tools.yaml")) is not None:
                return rules
        return super().tools

    def words(self, text: str) -> str | None:
        return None if text.lstrip().startswith(self.own_text) else super().words(text)

    def as_called(self, tool: str, arguments: Json) -> tuple[str, Json]:
        """Translate a hook's tool name and arguments to those that the model used."""
        return tool, arguments

    def read_hook(self, payload: JsonObject) -> Hook | None:
        thread = _text(payload, "agent_id") if payload.get("agent_id") else MAIN
        event = self._event(payload, thread)
        if event is None:
            return None
        turn = str(payload.get("turn_id") or payload.get("prompt_id") or "")
        return Hook(event, _text(payload, "session_id"), thread, cwd=_folder(payload), turn=turn)

    def answer_hook(self, payload: JsonObject, answer: HookAnswer) -> JsonObject:
        if answer.consumed:
            return {"decision": "block", "reason": answer.message}
        if answer.note:
            output = {"hookEventName": payload["hook_event_name"], "additionalContext": answer.note}
            return self.answer_hook(payload, replace(answer, note=None)) | {
                "hookSpecificOutput": output
            }
        if answer.refusal is None:  # no decision, so the agent's own permissions still apply
            return {"systemMessage": answer.message} if answer.message else {}
        return {
            "hookSpecificOutput": {
                "hookEventName": "PreToolUse",
                "permissionDecision": "deny",
                "permissionDecisionReason": answer.refusal,
            }
        }

    def _event(self, payload: JsonObject, thread: str) -> HookEvent | None:
        match _text(payload, "hook_event_name"):
            case "UserPromptSubmit":
                prompt = _text(payload, "prompt")
                by_a_human = thread == MAIN and self.words(prompt) is not None
                return MessageTyped(prompt) if by_a_human else None
            case "PreToolUse":
                call = self.as_called(_text(payload, "tool_name"), payload["tool_input"])
                where = _folder(payload), _text(payload, "session_id")
                return CallStarting(_text(payload, "tool_use_id"), *call, *where)
            case "PermissionRequest":
                return AskingPermission()
            case "PostToolUse" | "PostToolUseFailure":
                return CallEnded(_text(payload, "tool_use_id"), _seconds(payload))
            case "PostToolBatch" | "PreModelRequest":
                return AskingDirectly()
            case "Stop":
                return AgentIdle()
        return None


def _folder(payload: JsonObject) -> str:
    folder = str(payload.get("cwd") or "")
    if _NEVER_IN_A_PATH.search(folder):
        raise TypeError("`cwd` is not a path")
    return folder


def _seconds(payload: JsonObject) -> float | None:
    milliseconds = payload.get("duration_ms")
    if isinstance(milliseconds, int | float) and 0 <= milliseconds < 2**53:
        return milliseconds / 1000
    return None


def _text(payload: JsonObject, name: str) -> str:
    if not isinstance(value := payload[name], str):
        raise TypeError(f"`{name}` is not text")
    return value
