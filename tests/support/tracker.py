"""A scripted MCP server over HTTP. It records each call, and the test may hold or break any."""

import asyncio
import json
from collections import defaultdict, deque

from aiohttp import web

from tests.support.web import soon

RULES = {
    "get_issue": {"effect": "read", "reads": ["issues/{id}"]},
    "comment": {"effect": "staged", "reads": [], "writes": ["issues/{id}/comments"]},
    "close": {
        "effect": "staged",
        "reads": ["issues/{id}/comments"],
        "writes": ["issues/{id}/state"],
    },
    "add_label": {
        "effect": "undoable",
        "reads": [],
        "writes": ["issues/{id}/labels/{label}"],
        "undo": {"tool": "remove_label", "args": {"id": "{id}", "label": "{label}"}},
    },
    "notify": {"effect": "immediate", "reads": ["issues/{id}"], "writes": []},
    "merge": {"effect": "staged", "approve": True, "reads": [], "writes": ["pulls/{id}"]},
    "delete_*": "deny",
}
TOOLS = [*(name for name in RULES if "*" not in name), "remove_label", "delete_issue", "unruled"]


class Hold:
    """The next call to one tool, stopped after it has arrived."""

    def __init__(self):
        self._arrived = asyncio.Event()
        self._answer = asyncio.get_running_loop().create_future()

    async def arrived(self):
        await soon(self._arrived.wait())

    def succeed(self, **result):
        self._answer.set_result({"result": result} if result else None)

    def release(self):
        if not self._answer.done():
            self.succeed()

    def fail(self, text="no such issue"):
        self.succeed(content=[{"type": "text", "text": text}], isError=True)

    def answer(self, message):
        self._answer.set_result(message)

    def break_connection(self):
        self._answer.set_result(ConnectionResetError)

    async def wait(self):
        self._arrived.set()
        return await asyncio.shield(self._answer)


class Tracker:
    def __init__(self, tools=TOOLS):
        self.url = None
        self.tools = [{"name": name, "inputSchema": {"type": "object"}} for name in tools]
        self.calls = []
        self.messages = []
        self.cancelled = asyncio.Queue()
        self.session = "first"
        self.intercept = lambda request, message: None  # may give a response in the tracker's place
        self._holds = defaultdict(deque)
        self._every_hold = []

    @property
    def writes(self):
        return [call for call in self.calls if call[0] != "get_issue"]

    def hold(self, tool):
        self._holds[tool].append(hold := Hold())
        self._every_hold.append(hold)
        return hold

    def release_all(self):
        for hold in self._every_hold:
            hold.release()

    async def handle(self, request):
        if request.method != "POST":
            return web.Response(status=405)
        message = await request.json()
        self.messages.append(message)
        if (response := self.intercept(request, message)) is not None:
            return response
        if request.headers.get("mcp-session-id", self.session) != self.session:
            return web.Response(status=404)
        if message.get("method") == "notifications/cancelled":
            self.cancelled.put_nowait(message["params"]["requestId"])
        if "id" not in message:
            return web.Response(status=202)
        answer = await self._answer(message["method"], message.get("params", {}))
        if answer is ConnectionResetError:
            request.transport.close()
            return web.Response()
        if isinstance(answer, web.Response):
            return answer
        headers = {"mcp-session-id": self.session} if message["method"] == "initialize" else {}
        return web.json_response({"jsonrpc": "2.0", "id": message["id"], **answer}, headers=headers)

    async def _answer(self, method, params):
        if method == "initialize":
            info = {"name": "tracker", "version": "1"}
            version = params["protocolVersion"]
            return {
                "result": {
                    "protocolVersion": version,
                    "capabilities": {"tools": {}},
                    "serverInfo": info,
                }
            }
        if method == "tools/list":
            return {"result": {"tools": self.tools}}
        if method != "tools/call":
            return {"error": {"code": -32601, "message": "Method not found"}}
        name, arguments = params["name"], params.get("arguments", {})
        self.calls.append((name, arguments))
        usual = {
            "result": {"content": [{"type": "text", "text": f"{name} {json.dumps(arguments)}"}]}
        }
        return (await self._holds[name].popleft().wait() or usual) if self._holds[name] else usual
