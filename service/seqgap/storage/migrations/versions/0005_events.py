"""Raw events, with their counter, their idempotency keys and the names that they have used."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

Exact = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "events",
        sa.Column("project", Exact, primary_key=True),
        sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("arrived", sa.BigInteger, nullable=False),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("unit", Exact),
        sa.Column("anonymous", Exact),
        sa.Column("event", Exact),
        sa.Column("experiment", Exact),
        sa.Column("variant", Exact),
        sa.Column("id", Exact),
        sa.Column("late", sa.Integer),
        sa.Column("properties", sa.Text),
        sqlite_with_rowid=False,
    )
    for first, *rest in (
        ("id",),
        ("unit", "event", "time"),
        ("anonymous", "event", "time"),
        ("experiment", "time"),
    ):
        present = sa.text(f"{first} IS NOT NULL")
        op.create_index(
            f"events_by_{first}",
            "events",
            ["project", first, *rest],
            unique=first == "id",
            sqlite_where=present,
            postgresql_where=present,
        )
    op.create_table(
        "event_counters",
        sa.Column("project", Exact, primary_key=True),
        sa.Column("seq", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "event_requests",
        sa.Column("project", Exact, primary_key=True),
        sa.Column("key", Exact, primary_key=True),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("stored", sa.Integer, nullable=False),
        sa.Column("arrived", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("event_requests_oldest", "event_requests", ["project", "arrived"])
    op.create_table(
        "event_names",
        sa.Column("project", Exact, primary_key=True),
        sa.Column("kind", Exact, primary_key=True),
        sa.Column("name", Exact, primary_key=True),
        sa.Column("detail", Exact, primary_key=True),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.Column("arrived", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
