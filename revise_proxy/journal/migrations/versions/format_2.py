"""A row for each session: whose it is, which proxy has it, and whether it may be pruned."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.create_table(
        "sessions",
        sa.Column("session", sa.Text, primary_key=True),
        sa.Column("tenant", sa.Text, nullable=False, index=True),
        sa.Column("updated_at", sa.Double, nullable=False),
        # True while a proxy has it, so that a crash errs on the side of keeping it.
        sa.Column("unfinished", sa.Boolean, nullable=False),
        sa.Column("fence", sa.Text),
        sa.Column("expires_at", sa.Double),
        sa.Column("wanted", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    op.execute(
        "INSERT INTO sessions (session, tenant, updated_at, unfinished) "
        "SELECT session, '', max(at), true FROM records GROUP BY session"
    )
