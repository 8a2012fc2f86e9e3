"""A real PostgreSQL on loopback."""

import itertools
import os
import subprocess
from contextlib import contextmanager

from tests.live.parts import free_port, part
from tests.support.databases import Postgres

# It refuses to run as root.
_AS_ANOTHER_USER = ["unshare", "--map-user=1000", "--map-group=1000"] if os.geteuid() == 0 else []
PASSWORD = "a-password-for-tests"


class Server:
    def __init__(self, folder):
        self.port = free_port()
        self._folder = folder
        self._numbers = itertools.count(1)

    def new_database(self):
        name = f"journal{next(self._numbers)}"
        self._database("postgres").execute(f"CREATE DATABASE {name}")
        return self._database(name)

    def create(self):
        (password := self._folder / "password").write_text(PASSWORD)
        self._run("initdb", "--no-sync", "-U", "revise", "-A", "password", f"--pwfile={password}")

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k ''"
        self._run("pg_ctl", "start", "--wait", "-l", self._folder / "log", "-o", options)

    def stop(self):
        """With no checkpoint, as in a crash."""
        self._run("pg_ctl", "stop", "--wait", "--mode", "immediate")

    def _database(self, name):
        return Postgres(f"postgresql://revise:{PASSWORD}@127.0.0.1:{self.port}/{name}")

    def _run(self, program, *arguments):
        command = [part("postgresql") / "bin" / program, "-D", self._folder / "data", *arguments]
        done = subprocess.run([*_AS_ANOTHER_USER, *command], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def running_postgres(folder):
    server = Server(folder)
    server.create()
    server.start()
    try:
        yield server
    finally:
        server.stop()
