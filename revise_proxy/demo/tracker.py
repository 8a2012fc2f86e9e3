"""A small issue tracker on SQLite, served over MCP: `python -m revise_proxy.demo.tracker FILE`."""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

_SCHEMA = """
CREATE TABLE issues (id INTEGER PRIMARY KEY, title TEXT NOT NULL, state TEXT NOT NULL);
CREATE TABLE comments (issue INTEGER NOT NULL REFERENCES issues, body TEXT NOT NULL);
INSERT INTO issues VALUES (1, 'Login fails with an empty password', 'open'),
                          (2, 'Login is slow on Mondays', 'open');
"""


class Tracker:
    def __init__(self, file: Path) -> None:
        self._file = file
        if not file.exists():
            with self._database() as database:
                database.executescript(_SCHEMA)

    def list_issues(self) -> list[dict[str, Any]]:
        """List every issue, with its state and its number of comments."""
        query = "SELECT *, (SELECT count(*) FROM comments WHERE issue = id) AS comments FROM issues"
        with self._database() as database:
            return [dict(row) for row in database.execute(query)]

    def comment(self, id: int, body: str) -> str:
        """Comment on an issue. Everyone who watches it is notified."""
        with self._database() as database:
            database.execute("INSERT INTO comments VALUES (?, ?)", (id, body))
        return f"Commented on issue {id}."

    def close_issue(self, id: int) -> str:
        """Close an issue."""
        with self._database() as database:
            if not database.execute(
                "UPDATE issues SET state = 'closed' WHERE id = ?", (id,)
            ).rowcount:
                raise ValueError(f"there is no issue {id}")
        return f"Closed issue {id}."

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self._file)) as database, database:
            database.row_factory = sqlite3.Row
            database.execute("PRAGMA foreign_keys = ON")
            yield database


def main() -> None:
    from mcp.server.mcpserver import MCPServer

    tracker, server = Tracker(Path(sys.argv[1])), MCPServer[None]("tracker", log_level="WARNING")
    for tool in (tracker.list_issues, tracker.comment, tracker.close_issue):
        server.add_tool(tool)
    server.run()


if __name__ == "__main__":
    main()
