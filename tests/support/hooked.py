"""The stepped agent again, with OpenCode's headers and with hooks."""

import json

from tests.support.agent import Agent
from tests.support.web import soon


def bash(command):
    return "bash", {"command": command}


def made(call_id, tool):
    """A call that no reply of the scripted model chose."""
    return {"id": call_id, "function": {"name": tool[0], "arguments": json.dumps(tool[1])}}


class HookedAgent(Agent):
    profile = "opencode"

    def __init__(self, rig, task="Comment on issues 1 and 2.", thread=None, role="turn"):
        own = {"x_opencode_session_id": thread or "default", "x_revise_root": "default"}
        super().__init__(rig, task, x_revise_role=role, **own)
        self.thread = thread
        self.key = None

    @classmethod
    async def prompted(cls, rig):
        agent = cls(rig)
        await agent.type(agent.messages[-1]["content"])
        return agent

    async def hook(self, event, **fields):
        payload = {"hook_event_name": event, "session_id": "default", "agent_id": self.thread}
        url, headers = (
            f"{self.rig.url}/hooks/{self.profile}",
            {"x-revise-key": self.key or self.rig.keys.agent},
        )
        response = await soon(self.rig.http.post(url, json=payload | fields, headers=headers))
        assert response.status_code == 200, response.text
        return response.json()

    async def type(self, text):
        """Press Enter. The message stays in the agent's queue until `hear`."""
        await self.hook("UserPromptSubmit", prompt=text)

    async def begin(self, call, **fields):
        """Ask whether a call may start. Returns the refusal, if there is one."""
        function = call["function"]
        named = {"tool_name": function["name"], "tool_input": json.loads(function["arguments"])}
        answer = await self.hook("PreToolUse", tool_use_id=call["id"], **named, **fields)
        return answer.get("hookSpecificOutput", {}).get("permissionDecisionReason")

    async def complete(self, call, result="ok"):
        await self.hook("PostToolUse", tool_use_id=call["id"])
        self.carry(call, result)

    def carry(self, call, result):
        self.messages.append({"role": "tool", "tool_call_id": call["id"], "content": result})

    async def use(self, tool, action=lambda: None):
        """Have the model choose a built-in tool, and run `action` for it if it is allowed."""
        [call] = await self.choose(tool)
        if refusal := await self.begin(call):
            self.carry(call, refusal)
        else:
            action()
            await self.complete(call)
        return refusal


class HookedClaude(HookedAgent):
    profile = "claude"

    def __init__(self, rig):
        super().__init__(rig)
        self.headers = {
            "x-claude-code-session-id": "default",
            "x-claude-code-request-class": "main",
        }
