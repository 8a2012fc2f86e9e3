"""Play the README's story in the real Claude Code, and record it as a GIF: `make recording`.

The model and the GitHub server are scripted.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import anyio

from tests.live.agents.desk import Desk
from tests.live.agents.homes import Claude
from tests.live.agents.terminal import terminal
from tests.live.parts import part
from tests.support import cli, web
from tests.support.tracker import Tracker

COLUMNS, ROWS = 92, 28
FILES = {"cart.py": "total = sum(prices[1:])\n", "tax.py": "RATE = 0.19\n"}
CORRECTION = "no, leave issue 2 alone"


class ClaudeAtHome(Claude):
    """Its project is `~/shop`, so that the screen shows no path of the machine."""

    def configure(self, model_url, servers):
        self.project = self.project.rename(self.home / "shop")
        super().configure(model_url, servers)
        (programs := self.home / "bin").mkdir()
        (programs / "revise-proxy").symlink_to(Path(sys.executable).with_name("revise-proxy"))
        self.env |= {"PATH": f"{programs}:{self.env['PATH']}", "PS1": "$ "}
        settings = ".claude/settings.json"
        self.save(settings, self.files[settings] | {"spinnerTipsEnabled": False})


class Camera:
    """Takes the screen ten times a second, while there is a caption."""

    def __init__(self, window):
        self.window = window
        self.caption = None
        self.frames = []

    async def roll(self):
        while True:
            began, caption = time.monotonic(), self.caption
            screen = await self.window.tmux("capture-pane", "-p", "-e", "-N")
            await anyio.sleep(0.1)
            if caption:
                seconds = time.monotonic() - began
                self.frames.append({"screen": screen, "caption": caption, "seconds": seconds})


async def type_in(window, text):
    for keys in re.findall(".{1,3}", text):
        await window.press("-l", "--", keys)
        await anyio.sleep(0.08)
    await window.shows(text)
    await anyio.sleep(0.4)
    await window.press("Enter")


def comment(agent, issue):
    return agent.mcp("github", "add_issue_comment", issue_number=issue, body="Fixed.")


async def start(desk, camera):
    camera.caption = caption = "Start your agent through the proxy. It needs no config."
    await type_in(desk.window, "revise-proxy run -- claude")
    camera.caption = None  # the wait for both to start is cut
    await desk.window.shows(desk.agent.ready)
    await desk.until(partial(proxy_answers, desk))
    camera.caption = caption
    await type_in(desk.window, "Fix issues 1 and 2, and comment on each")
    return await desk.request()


async def proxy_answers(desk):
    return (await cli.run("status", cwd=desk.agent.project, env=desk.agent.env)).status == 0


async def work(desk, camera, request):
    agent = desk.agent
    camera.caption = "It edits two files. Its two GitHub comments are staged, and not yet sent."
    request = await desk.answer(request, *map(agent.read, FILES))
    for edit in (("cart.py", "prices[1:]", "prices"), ("tax.py", "0.19", "0.21")):
        request = await desk.answer(request, agent.edit(*edit))
        await anyio.sleep(0.7)
    request = await desk.answer(request, comment(agent, 1), comment(agent, 2))
    await anyio.sleep(0.7)
    await desk.stream(request, "Next, for issue 2, I will put the new rate into every invoice:")
    await anyio.sleep(1)
    return request


async def correct(desk, camera, stale):
    camera.caption = "You type a correction while the model is still writing."
    await type_in(desk.window, CORRECTION)
    await web.soon(stale.closed.wait())
    camera.caption = "The reply is cut at Enter. The model judges what has been done so far."
    await desk.review("e2 ", "e4 ")  # the edit of tax.py, and the comment on issue 2
    corrected = await desk.request_with(CORRECTION)
    await anyio.sleep(1)
    await desk.conclude(corrected, "Issue 1 is fixed. I have left issue 2 alone.")
    camera.caption = "Issue 2: edit undone, comment never sent. Issue 1: edit kept, comment sent."
    await desk.has_closed_the_turn()
    await anyio.sleep(5)


async def play(folder):
    github = Tracker(["add_issue_comment"])
    async with web.serving(github.handle) as url:
        servers = {"github": {"url": url}}
        async with Desk.set_up(ClaudeAtHome, folder, servers, has_tracker=False) as desk:
            project = desk.agent.project
            for name, text in FILES.items():
                (project / name).write_text(text)
            async with terminal(["bash", "--norc"], project, desk.agent.env) as desk.window:
                await desk.window.tmux("resize-window", "-x", COLUMNS, "-y", ROWS)
                await desk.window.tmux("set", "-g", "focus-events", "on")  # or it shows a tip
                camera = Camera(desk.window)
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(camera.roll)
                    request = await start(desk, camera)
                    await correct(desk, camera, await work(desk, camera, request))
                    tasks.cancel_scope.cancel()

    # The captions must be true, and the screens fit to publish.
    assert (project / "cart.py").read_text() == "total = sum(prices)\n"
    assert (project / "tax.py").read_text() == FILES["tax.py"]
    assert [arguments["issue_number"] for _, arguments in github.writes] == [1]
    for private in (str(folder), str(Path.cwd()), desk.agent.env["ANTHROPIC_AUTH_TOKEN"]):
        assert not any(private in frame["screen"] for frame in camera.frames), private
    return camera.frames


if __name__ == "__main__":
    web.PATIENCE = 90
    with tempfile.TemporaryDirectory() as name:
        frames = anyio.run(play, Path(name))
    draw = [part("drawing") / "bin" / "python", Path(__file__).with_name("draw.py"), sys.argv[1]]
    recording = json.dumps({"columns": COLUMNS, "frames": frames})
    subprocess.run(draw, input=recording, text=True, check=True)
