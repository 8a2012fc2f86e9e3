"""`.ci/run`, with a stub in place of `make`."""

import os
import signal
import subprocess
from pathlib import Path

import anyio
import pytest

from tests.support.mcp import gone

RUN = Path(__file__).parents[1] / ".ci" / "run"
# With INSTALLER set, the installer starts a child and never ends. `check` waits for that child.
MAKE = """#!/bin/sh
cd "$(dirname "$0")"
echo "$1" >> targets
if [ -n "$INSTALLER" ] && [ "$1" = live-programs ]; then
    exec > /dev/null 2>&1
    [ "$INSTALLER" = stubborn ] && trap '' TERM
    sleep 600 &
    echo $$ $! > pids
    echo > started
    wait
elif [ -n "$INSTALLER" ] && [ "$1" = check ]; then
    read -r _ < started
    [ -n "$SIGNAL" ] && kill "-$SIGNAL" $PPID
fi
[ "$1" != "$FAILING" ] || exit 3
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "make").write_text(MAKE)
    (tmp_path / "make").chmod(0o755)
    (tmp_path / "targets").touch()
    os.mkfifo(tmp_path / "started")

    def run(*stages, **variables):
        env = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"} | variables
        done = subprocess.run([RUN, *stages], env=env, capture_output=True, text=True)
        done.targets = (tmp_path / "targets").read_text().split()
        return done

    return run


@pytest.mark.parametrize(
    ("stages", "targets"),
    [([], ["check", "test", "test-live"]), (["test", "live"], ["test", "test-live"])],
)
def test_the_live_stage_runs_after_its_installer(run, stages, targets):
    done = run(*stages)
    assert "live-programs" in done.targets[:-1]
    assert (done.returncode, [t for t in done.targets if t != "live-programs"]) == (0, targets)


@pytest.mark.parametrize("stages", [["check"], ["test", "check"]])
def test_other_stages_run_alone_and_install_nothing(run, stages):
    done = run(*stages)
    assert (done.returncode, done.targets) == (0, stages)


def test_an_unknown_stage_is_refused_before_any_runs(run):
    done = run("check", "lint")
    assert (done.returncode, done.targets) == (2, [])
    assert 'no stage "lint"' in done.stderr
    assert "check test live" in done.stderr


def test_a_failed_install_fails_the_live_stage(run):
    done = run("live", FAILING="live-programs")
    assert (done.returncode, done.targets) == (3, ["live-programs"])


@pytest.mark.parametrize(
    ("variables", "status"),
    [
        ({"INSTALLER": "endless", "FAILING": "check"}, 3),
        ({"INSTALLER": "stubborn", "FAILING": "check"}, 3),
        ({"INSTALLER": "endless", "SIGNAL": "TERM"}, -signal.SIGTERM),
    ],
)
def test_a_run_that_ends_early_stops_the_installer_and_its_child(run, tmp_path, variables, status):
    done = run(**variables)
    assert (done.returncode, sorted(done.targets)) == (status, ["check", "live-programs"])
    anyio.run(gone, *(tmp_path / "pids").read_text().split())
