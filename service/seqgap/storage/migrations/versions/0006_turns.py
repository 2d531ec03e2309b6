"""What lets a session be worked on outside a lock, be deleted, and know its callers apart."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

Exact = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column(
        "sessions", sa.Column("revision", sa.BigInteger, nullable=False, server_default="0")
    )
    op.add_column("sessions", sa.Column("leased_until", sa.Double))
    op.add_column("sessions", sa.Column("id_tally", sa.LargeBinary))
    op.add_column("sessions", sa.Column("experiment", sa.Text))
    op.add_column(
        "sessions", sa.Column("is_trial", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("entries", sa.Column("caller", sa.Text))
    op.add_column("requests", sa.Column("caller", sa.Text))
    op.create_table(
        "deleted_sessions",
        sa.Column("id", Exact, primary_key=True),
        sa.Column("project", Exact, nullable=False),
        sa.Column("deleted_at", Exact, nullable=False),
        sa.Column("key_id", sa.Text),
        sa.Column("key_name", sa.Text),
        sa.Column("entries", sa.BigInteger, nullable=False),
        sa.Column("head", sa.Text, nullable=False),
        sa.Column("purged", sa.Boolean, nullable=False),
    )
