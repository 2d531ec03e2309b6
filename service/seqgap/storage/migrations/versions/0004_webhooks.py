"""Webhooks, their outbox and their log of attempts."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

Exact = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "webhooks",
        sa.Column("id", Exact, primary_key=True),
        sa.Column("project", Exact, nullable=False),
        sa.Column("created_at", Exact, nullable=False),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("events", sa.Text, nullable=False),
        sa.Column("format", sa.Text, nullable=False),
        sa.Column("results", sa.Boolean, nullable=False),
        sa.Column("secret", sa.Text, nullable=False),
        sa.Column("lineage", Exact),
        sa.Column("disabled", sa.Text),
        sa.Column("creation_key", Exact),
        sa.UniqueConstraint("project", "creation_key", name="webhooks_creation_key"),
    )
    op.create_table(
        "webhook_deliveries",
        sa.Column("id", Exact, primary_key=True),
        sa.Column("webhook_id", Exact, nullable=False),
        sa.Column("event", sa.Text, nullable=False),
        sa.Column("due_at", sa.Double, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_index("webhook_deliveries_due", "webhook_deliveries", ["webhook_id", "due_at"])
    op.create_table(
        "webhook_attempts",
        sa.Column("webhook_id", Exact, primary_key=True),
        sa.Column("time", Exact, primary_key=True),
        sa.Column("delivery", Exact, primary_key=True),
        sa.Column("event", sa.Text, nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("status_code", sa.Integer),
        sa.Column("error", sa.Text),
        sa.Column("retry_at", sa.Text),
        sqlite_with_rowid=False,
    )
