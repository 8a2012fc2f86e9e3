"""The journal's format, one alembic revision for each version of it.

A change to the tables, or to an event that old records could not be decoded into, needs a
new revision here. A new event, or a new field with a default, does not.
"""

from pathlib import Path

from sqlalchemy import Connection

KNOWN_FORMATS = ("1", "2")


def upgrade(connection: Connection) -> None:
    # Imported here because it is slow to load, and a current journal has no need of it.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(config, KNOWN_FORMATS[-1])
