"""Background jobs, and each key's lineage and rate."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

Exact = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("keys", sa.Column("lineage", Exact))
    op.add_column("keys", sa.Column("rate", sa.Double))
    op.create_table(
        "jobs",
        sa.Column("kind", Exact, primary_key=True),
        sa.Column("name", Exact, primary_key=True),
        sa.Column("due_at", sa.Double, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("lease", sa.Text),
        sa.Column("again_at", sa.Double),
    )
    op.create_index("jobs_due", "jobs", ["kind", "due_at"])
    op.execute(
        "INSERT INTO jobs (kind, name, due_at, attempts) "
        "SELECT 'plan', id, leased_until, attempts FROM plans "
        "WHERE status IN ('queued', 'running')"
    )
