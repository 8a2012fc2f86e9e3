"""The journal behind a real PgBouncer, which lends a server connection for each transaction."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from revise_proxy.journal.store import Claim, StoredEvent
from tests.live.parts import free_port, part
from tests.live.postgres import PASSWORD
from tests.support.databases import Postgres

SETTINGS = """
[databases]
* = host=127.0.0.1 port={server}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = plain
auth_file = users
pool_mode = transaction
default_pool_size = 2
log_connections = 0
log_disconnections = 0
"""


@pytest.fixture
def pooled(postgres, database, tmp_path):
    port = free_port()
    (tmp_path / "pgbouncer.ini").write_text(SETTINGS.format(server=postgres.port, port=port))
    (tmp_path / "users").write_text(f'"revise" "{PASSWORD}"\n')
    not_as_root = ["unshare", "--map-user=1000", "--map-group=1000"] * (os.geteuid() == 0)
    command = [*not_as_root, part("pgbouncer") / "pgbouncer", "pgbouncer.ini"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as bouncer:
        try:
            assert any(b"process up" in line for line in bouncer.stderr)
            yield Postgres(database.url.replace(f":{postgres.port}/", f":{port}/"))
        finally:
            bouncer.kill()


def test_every_write_gets_through(pooled):
    events = [StoredEvent(seq, 0.0, "Noted", "{}") for seq in range(1, 51)]

    def write(session):
        claim = Claim(session, "", session)
        assert store.acquire(claim, 0)
        for event in events:
            store.append(claim, [event])
        return store.read(session, 0)

    with pooled.store() as store, ThreadPoolExecutor() as threads:
        assert list(threads.map(write, "abcd")) == [events] * 4
