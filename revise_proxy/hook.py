"""An agent's command hook: `python -IS hook.py AGENT [READ_ONLY_TOOL...]`.

It passes the payload to the proxy, and prints the answer. It runs around every tool call,
so it imports next to nothing, and nothing from this package.

Agents run the tool if a hook fails in any way but exit status 2. So on any error it exits with 2
for a write. It does so for a typed message too, which the agent then leaves in its input box.
"""

import os
import socket
import sys
import time

BLOCK = 2

_RESTART_SECONDS = 5  # for `revise-proxy run` to start the proxy again
_ANSWER_SECONDS = 300


def ask(agent: str, payload: bytes) -> bytes:
    address = os.environ["REVISE_URL"].removeprefix("http://")
    head = (
        f"POST /hooks/{agent} HTTP/1.1\r\nhost: {address}\r\nconnection: close\r\n"
        f"x-revise-process: {os.environ.get('REVISE_PROCESS', '')}\r\n"
        f"x-revise-key: {os.environ['REVISE_KEY']}\r\ncontent-length: {len(payload)}\r\n\r\n"
    )
    deadline = time.monotonic() + _RESTART_SECONDS
    while True:
        try:
            status, body = _exchange(address, head.encode() + payload)
        except ConnectionRefusedError:
            status, body = None, f"it does not answer at {address}".encode()
        if status == b"200":
            return body
        # A proxy that has just started again answers 401 until `run` has registered with it.
        if status not in (None, b"401") or time.monotonic() > deadline:
            raise ConnectionError(body.decode(errors="replace") or "it closed the connection")
        time.sleep(0.1)


def _exchange(address: str, request: bytes) -> tuple[bytes | None, bytes]:
    host, _, port = address.rpartition(":")
    with socket.create_connection((host.strip("[]"), int(port)), _ANSWER_SECONDS) as connection:
        connection.sendall(request)
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    whole = f"content-length: {len(body)}".encode() in head.split(b"\r\n")
    return (head[9:12], body) if whole else (b"", b"")


def fail(payload: bytes, reads: list[str], error: Exception) -> int:
    import json

    try:
        hook = json.loads(payload)
        event, is_read = hook["hook_event_name"], hook.get("tool_name") in reads
    except (ValueError, KeyError, TypeError):
        event, is_read = "PreToolUse", False
    if is_read or event not in ("PreToolUse", "UserPromptSubmit"):
        return 0
    outcome = "Not run" if event == "PreToolUse" else "Not sent"
    print(f"[revise-proxy] {outcome}, as the proxy could not be asked: {error}", file=sys.stderr)
    return BLOCK


def main() -> int:
    payload = sys.stdin.buffer.read()
    try:
        sys.stdout.buffer.write(ask(sys.argv[1], payload))
    except Exception as error:
        return fail(payload, sys.argv[2:], error)
    return 0


if __name__ == "__main__":
    sys.exit(main())
