"""A rig's proxy as a real process, which a test can signal or kill."""

import asyncio
import re
from contextlib import asynccontextmanager, suppress

from tests.support.web import soon


@asynccontextmanager
async def as_a_process(rig, *command):
    """Stop the rig's own proxy, and have `command` serve the same config with the same keys."""
    keys = rig.config["keys"] = {"agent": rig.keys.agent, "user": rig.keys.user}
    await rig.stop()
    rig.save()
    process = await asyncio.create_subprocess_exec(
        *command, cwd=rig.file.parent, stderr=asyncio.subprocess.PIPE
    )
    try:
        greeting = (await soon(process.stderr.readline())).decode()
        rig.talk_to(re.search(r"http://\S+", greeting)[0], keys)
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
