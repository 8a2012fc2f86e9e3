"""`revise-proxy audit` on 1 GB of generated logs, beside a program that only parses their JSON."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from random import Random

from tests.bench.records import recording, rotated
from tests.support.agent_logs import WRITERS, ClaudeLog

TOTAL_BYTES = 10**9
SESSION_BYTES = 2 * 10**6
ROUNDS = 3
CALLS_IN_A_TURN = 20
SOURCE = Path(json.__file__).with_name("decoder.py").read_text() * 4  # as the output of tools
AUDIT = ["-m", "revise_proxy", "audit", "--json"]
PARSE = """
import json, pathlib, sqlite3
for file in pathlib.Path.home().rglob("*.jsonl"):
    for line in file.open("rb", 2**20):
        json.loads(line)
for file in pathlib.Path.home().rglob("*.db"):
    rows = "SELECT data FROM message UNION ALL SELECT data FROM part"
    for (data,) in sqlite3.connect(file).execute(rows):
        json.loads(data)
"""


def write_turn(log, at, random):
    """A turn with one mid-turn message, and one late write."""
    log.begin(at)
    for number in range(1, CALLS_IN_A_TURN + 1):
        began = at + number * 10
        output = SOURCE[: int(random.expovariate(1 / 4000))]
        log.reply(began, "I will look at the next file. " * 5)
        log.call(began, began, began + 2, f"python tool.py {began} | tee out.txt", output)
        if number == CALLS_IN_A_TURN // 2:
            log.message(began - 3, began + 5, f"Not that file, but number {at}.")
    return log.save()


def generate(home, writer, session_bytes):
    """Returns the number of turns."""
    random, turns, sizes = Random(0), 0, {}
    while (total := sum(sizes.values())) < TOTAL_BYTES:
        log = writer(home)
        while sum(sizes.values()) < total + session_bytes:
            file = write_turn(log, turns * 300, random)
            sizes[file] = file.stat().st_size
            turns += 1
    return turns


def measure(arguments, home):
    """The output, CPU seconds and peak megabytes of one Python process."""
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, env={"HOME": str(home)}, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main():
    cases = {writer.name: (writer, SESSION_BYTES) for writer in WRITERS}
    cases["claude, as one session"] = (ClaudeLog, TOTAL_BYTES)
    programs = {"ours": AUDIT, "json.loads": ["-c", PARSE]}
    with recording("audit") as record:
        for case, (writer, session_bytes) in cases.items():
            with tempfile.TemporaryDirectory() as home:
                turns = generate(Path(home), writer, session_bytes)
                for number in range(ROUNDS):
                    for name, arguments in rotated(programs.items(), number):
                        output, seconds, megabytes = measure(arguments, home)
                        record(round=number, case=f"CPU, s: {case}", of=name, value=seconds)
                        record(round=number, case=f"Memory, MB: {case}", of=name, value=megabytes)
                        if name == "ours":
                            found = json.loads(output)
                            assert found["messages"] == found["late_writes"] == turns


if __name__ == "__main__":
    main()
