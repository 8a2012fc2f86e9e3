"""A program in a real terminal, which a test types into and reads."""

import asyncio
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path

import anyio
from anyio.streams.text import TextReceiveStream

from tests.live.parts import part
from tests.support.mcp import gone

_PATIENCE = 90


class Terminal:
    def __init__(self, socket, env):
        self._tmux = [str(part("tmux") / "env" / "bin" / "tmux"), "-u", "-f", "/dev/null"]
        self._tmux += ["-S", str(socket)]
        self._env = env

    async def tmux(self, *arguments):
        process = await asyncio.create_subprocess_exec(
            *self._tmux, *map(str, arguments), env=self._env, stdout=asyncio.subprocess.PIPE
        )
        return (await process.communicate())[0].decode()

    async def screen(self):
        """With what has scrolled off, and with wrapped lines joined."""
        return " ".join((await self.tmux("capture-pane", "-p", "-J", "-S", "-200")).split())

    async def shows(self, text):
        await self._until(lambda screen: text in screen, f"{text!r} is not on the screen")

    async def time_of(self, text):
        """When the text shows. Unlike `shows`, it starts no process for each look."""
        command = [*self._tmux, "-C", "attach", "-f", "no-output,ignore-size"]
        async with await anyio.open_process(command, env=self._env) as client:
            answers = TextReceiveStream(client.stdout)
            with anyio.fail_after(_PATIENCE):
                while text not in await answers.receive():
                    await anyio.sleep(0.01)
                    await client.stdin.send(b"capture-pane -p\n")
            seen_at = time.perf_counter()
            client.terminate()
        return seen_at

    async def no_longer_shows(self, text):
        await self._until(lambda screen: text not in screen, f"{text!r} is still on the screen")

    async def _until(self, condition, failure):
        with anyio.move_on_after(_PATIENCE):
            while not condition(await self.screen()):  # noqa: ASYNC110 - a screen has no event
                await anyio.sleep(0.05)
            return
        raise AssertionError(f"{failure}:\n{await self.screen()}")

    async def write(self, text, shown_as=None):
        # As a paste, since an agent may take an Enter that follows fast keys for part of one.
        await self.tmux("set-buffer", "--", text, ";", "paste-buffer", "-p")
        await self.shows(shown_as or text)

    async def press(self, *keys):
        await self.tmux("send-keys", *keys)

    async def enter(self, text):
        await self.write(text)
        await self.press("Enter")


@asynccontextmanager
async def terminal(command, folder, env):
    with tempfile.TemporaryDirectory() as sockets:  # a socket's path must be short
        window = Terminal(Path(sockets) / "tmux", env)
        keep = ("set-option", "-g", "remain-on-exit", "on", ";")
        await window.tmux(*keep, "new-session", "-d", "-x", 200, "-y", 60, "-c", folder, *command)
        try:
            yield window
        finally:
            with anyio.CancelScope(shield=True):
                program = await window.tmux("display-message", "-p", "#{pane_pid}")
                await window.tmux("kill-server")
                await gone(int(program))
