"""Ask Codex itself, which alone knows how its layers of config and its hook hashes add up."""

import json
import subprocess
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

from revise_proxy.plugin import JsonObject, LaunchError, __version__

_SECONDS = 60


def ask(
    command: Sequence[str], env: Mapping[str, str], folder: Path, questions: dict[str, JsonObject]
) -> dict[str, JsonObject]:
    """The result of each method."""
    greeting = {"initialize": {"clientInfo": {"name": "revise-proxy", "version": __version__}}}
    pipe = subprocess.PIPE
    with (
        TemporaryFile() as errors,
        subprocess.Popen(
            [*command, "app-server"], env=env, cwd=folder, stdin=pipe, stdout=pipe, stderr=errors
        ) as server,
    ):
        (timer := threading.Timer(_SECONDS, server.terminate)).start()
        try:
            return {name: _call(server, name, p) for name, p in (greeting | questions).items()}
        except (OSError, ValueError, EOFError) as error:
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip()[-1000:]
            raise LaunchError(
                f"Codex could not tell its settings: {error}\n{said}".strip()
            ) from None
        finally:
            assert server.stdin
            with suppress(OSError):
                server.stdin.close()
            server.wait()
            timer.cancel()


def _call(server: "subprocess.Popen[bytes]", method: str, params: JsonObject) -> JsonObject:
    assert server.stdin
    assert server.stdout
    request = {"id": method, "method": method, "params": params}
    server.stdin.write(json.dumps(request).encode() + b"\n")
    server.stdin.flush()
    for line in server.stdout:
        if (message := json.loads(line)).get("id") == method:
            if "result" not in message:
                raise ValueError(message.get("error", {}).get("message"))
            return dict(message["result"])
    raise EOFError("`codex app-server` ended")
