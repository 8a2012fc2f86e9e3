"""Scripted editors. Each starts the agent by the setting that `connect` prints."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress
from itertools import count

import psutil

from tests.live.parts import part
from tests.support import cli
from tests.support.mcp import gone
from tests.support.web import soon

_PIPE = asyncio.subprocess.PIPE


def text(words):
    return {"type": "text", "text": words}


def _runs_under(pid):
    runs = []
    with suppress(psutil.NoSuchProcess):
        for process in psutil.Process(pid).children():
            with suppress(psutil.NoSuchProcess):
                runs += (
                    [process.pid] if "--agent" in process.cmdline() else _runs_under(process.pid)
                )
    return runs


class Editor:
    """Exchanges JSON lines with a program."""

    def __init__(self, process):
        self.process = process
        self.received = []
        self._ids = count(1)
        self._news = asyncio.Condition()

    @classmethod
    @asynccontextmanager
    async def opened(cls, agent, folder=None):
        """`folder` is where the editor itself runs, if that is not the project."""
        path = f"{agent.env['PATH']}:{part('acp') / 'node_modules' / '.bin'}"
        arguments = "connect", agent.name, "--editor", cls.kind
        printed = await cli.run(*arguments, cwd=agent.project, env=agent.env | {"PATH": path})
        assert printed.status == 0, printed.err
        command, env = cls.command(json.loads(printed.out))
        options = {"cwd": folder or agent.project, "env": agent.env | env, "limit": 2**26}
        process = await asyncio.create_subprocess_exec(
            *command, stdin=_PIPE, stdout=_PIPE, **options
        )
        editor = cls(process)
        reading = asyncio.create_task(editor._read())
        try:
            await editor.greet()
            yield editor
        finally:
            runs = _runs_under(process.pid)
            process.stdin.close()
            if process.returncode is None:
                process.terminate()
            await soon(process.wait())
            await soon(reading)
            for pid in runs:  # One that outlived an adapter would start the proxy again.
                await gone(pid)

    async def greet(self):
        pass

    def send(self, line):
        self.process.stdin.write(json.dumps(line).encode() + b"\n")

    def ask(self, method, **params):
        """Send a JSON-RPC request. Returns its id, for `answer`."""
        request = next(self._ids)
        self.send({"jsonrpc": "2.0", "id": request, "method": method, "params": params})
        return request

    async def answer(self, request):
        line = await self.first(lambda line: line.get("id") == request and "method" not in line)
        assert "result" in line, line
        return line["result"]

    async def call(self, method, **params):
        return await self.answer(self.ask(method, **params))

    async def first(self, wanted):
        async with self._news:
            return await soon(
                self._news.wait_for(lambda: next(filter(wanted, self.received), None))
            )

    async def shows(self, words):
        await self.first(lambda line: json.dumps(words)[1:-1] in json.dumps(line))

    async def _read(self):
        async for line in self.process.stdout:
            async with self._news:
                self.received.append(json.loads(line))  # so stdout has nothing but the protocol
                self._news.notify_all()


class AcpClient(Editor):
    kind = "acp"

    @staticmethod
    def command(setting):
        [entry] = setting["agent_servers"].values()
        return [entry["command"], *entry["args"]], entry["env"]

    async def greet(self):
        await self.call("initialize", protocolVersion=1, clientCapabilities={})

    async def new_session(self, folder):
        return (await self.call("session/new", cwd=str(folder), mcpServers=[]))["sessionId"]

    def prompt(self, session, *blocks):
        prompt = [text(block) if isinstance(block, str) else block for block in blocks]
        return self.ask("session/prompt", sessionId=session, prompt=prompt)

    def steer(self, session, words):
        return self.ask("_session/steering", sessionId=session, prompt=[text(words)])

    def cancel(self, session):
        self.send({"jsonrpc": "2.0", "method": "session/cancel", "params": {"sessionId": session}})


class ClaudeExtension(Editor):
    kind = "vscode"

    @staticmethod
    def command(setting):
        wrapper, bundled = setting["claudeCode.claudeProcessWrapper"], part("agents") / "bin/claude"
        formats = "--input-format", "stream-json", "--output-format", "stream-json"
        return [wrapper, bundled, *formats, "--verbose", "--include-partial-messages"], {}

    def say(self, *words, **fields):
        message = {"role": "user", "content": [text(each) for each in words]}
        self.send({"type": "user", "message": message, "parent_tool_use_id": None} | fields)


class CodexExtension(Editor):
    kind = "vscode"

    @staticmethod
    def command(setting):
        return [setting["chatgpt.cliExecutable"], "app-server"], {}

    async def greet(self):
        await self.call("initialize", clientInfo={"name": "editor", "version": "1"})

    async def new_thread(self, folder):
        return (await self.call("thread/start", cwd=str(folder)))["thread"]["id"]

    async def new_turn(self, thread, words):
        return (await self.call("turn/start", threadId=thread, input=[text(words)]))["turn"]["id"]

    async def steer(self, thread, turn, words):
        await self.call("turn/steer", threadId=thread, expectedTurnId=turn, input=[text(words)])
