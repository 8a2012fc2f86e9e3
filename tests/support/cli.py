import asyncio
import sys
from dataclasses import dataclass

from tests.support.web import soon

COMMAND = [sys.executable, "-m", "revise_proxy"]


@dataclass
class Finished:
    status: int
    out: str
    err: str


async def spawn(*arguments, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
    return await asyncio.create_subprocess_exec(
        *COMMAND, *map(str, arguments), limit=2**26, **pipes | options
    )


async def run(*arguments, **options):
    process = await spawn(*arguments, **options)
    out, err = await soon(process.communicate())
    assert b"Traceback" not in err, err.decode()
    return Finished(process.returncode, out.decode(), err.decode())
