"""A journal's database, as a test reaches it behind the proxy's back."""

import sqlite3
from contextlib import closing
from unittest.mock import patch

from revise_proxy.journal.postgres import PostgresStore
from revise_proxy.journal.sqlite import SqliteStore
from revise_proxy.journal.store import JournalError, Store


def full_disk():
    """A context in which no journal takes a record."""
    return patch.object(Store, "append", side_effect=JournalError("database or disk is full"))


class Sqlite:
    def __init__(self, path):
        self.path = path
        self.config = {}

    def store(self):
        self.path.parent.mkdir(exist_ok=True)
        return closing(SqliteStore(self.path))

    def execute(self, script):
        self.path.parent.mkdir(exist_ok=True)
        with closing(sqlite3.connect(self.path)) as link:
            link.executescript(script)

    def query(self, statement):
        with closing(sqlite3.connect(self.path)) as link:
            return link.execute(statement).fetchall()

    def content(self):
        return self.path.read_bytes()


class Postgres:
    def __init__(self, url):
        self.url = url
        self.config = {"journal": url}

    def store(self):
        return closing(PostgresStore(self.url, 60))

    def connect(self):
        import psycopg

        return psycopg.connect(self.url, autocommit=True)

    def execute(self, script):
        with self.connect() as link:
            link.execute(script)

    def query(self, statement):
        with self.connect() as link:
            return link.execute(statement).fetchall()

    def content(self):
        tables = self.query("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        return {table: self.query(f"SELECT * FROM {table}") for (table,) in tables}
