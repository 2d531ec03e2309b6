"""Experiments, and the live clock's heartbeat."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

Exact = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "experiments",
        sa.Column("session_id", Exact, primary_key=True),
        sa.Column("project", Exact, nullable=False),
        sa.Column("key", Exact, nullable=False),
        sa.Column("created_at", sa.BigInteger, nullable=False),
        sa.Column("format", sa.Integer, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("archived", sa.Boolean, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("step", sa.BigInteger, nullable=False),
        sa.Column("synced_at", sa.BigInteger),
        sa.Column("quiet", sa.Boolean, nullable=False),
        sa.Column("live", sa.Boolean, nullable=False),
        sa.Column("folded_name", sa.Text, nullable=False),
        sa.Column("creation_key", Exact),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("design", sa.LargeBinary, nullable=False),
        sa.Column("result", sa.LargeBinary, nullable=False),
        sa.Column("progress", sa.LargeBinary, nullable=False),
        sa.UniqueConstraint("key", "project", name="experiments_key"),
        sa.UniqueConstraint("project", "creation_key", name="experiments_creation_key"),
    )
    op.create_index(
        "experiments_newest_in_project", "experiments", ["project", "created_at", "session_id"]
    )
    op.create_index("experiments_status", "experiments", ["status", "live"])
    op.create_table(
        "deleted_experiments",
        sa.Column("key", Exact, primary_key=True),
        sa.Column("project", Exact, primary_key=True),
        sa.Column("session_id", Exact, nullable=False),
    )
    op.create_table(
        "heartbeat",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("beat_at", sa.BigInteger, nullable=False),
        sa.Column("resumed_at", sa.BigInteger, nullable=False),
    )
