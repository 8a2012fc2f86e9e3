"""How long a command takes against a running proxy, beside `import mcp` alone."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.bench.records import recording

ROUNDS = 15
PROXY = [str(Path(sys.executable).with_name("revise-proxy"))]
COMMANDS = {"import mcp": [sys.executable, "-c", "import mcp"]} | {
    line: PROXY + line.split() for line in ("say no", "status", "log", "diff", "commit")
}


def seconds(command, folder):
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "revise.yaml").write_text("state_dir: state\n")
        with subprocess.Popen([*PROXY, "serve"], cwd=folder, stderr=subprocess.PIPE) as proxy:
            try:
                while b"listening" not in (line := proxy.stderr.readline()):
                    assert line, "the proxy did not start"
                rounds = [[seconds(c, folder) for c in COMMANDS.values()] for _ in range(ROUNDS)]
            finally:
                proxy.terminate()
    with recording("startup") as record:
        for number, times in enumerate(rounds):
            for name, value in zip(COMMANDS, times, strict=True):
                record(round=number, case="Starting, s", of=name, value=value)


if __name__ == "__main__":
    main()
