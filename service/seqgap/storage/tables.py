"""The schema. A change here needs a migration; a test compares the two.

JSON is kept as bytes, since jsonb reorders keys and rewrites numbers. Every table of session data
has the session first in its key, so that it can be sharded.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
)

metadata = MetaData()

# Compared byte by byte, so that both stores sort alike.
Exact = Text().with_variant(Text(collation="C"), "postgresql")

sessions = Table(
    "sessions",
    metadata,
    Column("id", Exact, primary_key=True),
    Column("project", Exact, nullable=False),
    Column("name", Text),
    Column("created_at", Exact, nullable=False),
    Column("status", Text, nullable=False),
    Column("archived", Boolean, nullable=False),
    Column("version", BigInteger, nullable=False),
    Column("seq", BigInteger, nullable=False),
    Column("head", Text, nullable=False),
    Column("report", LargeBinary, nullable=False),
    Column("folded_name", Text, nullable=False),
    Column("creation_key", Exact),
    Column("fingerprint", Text, nullable=False),
    Column("revision", BigInteger, nullable=False, server_default="0"),
    Column("leased_until", Double),
    Column("id_tally", LargeBinary),
    Column("experiment", Text),
    Column("is_trial", Boolean, nullable=False, server_default=false()),
    UniqueConstraint("project", "creation_key", name="sessions_creation_key"),
    Index("sessions_newest", "created_at", "id"),
    Index("sessions_newest_in_project", "project", "created_at", "id"),
)

entries = Table(
    "entries",
    metadata,
    Column("session_id", Exact, primary_key=True),
    Column("seq", BigInteger, primary_key=True, autoincrement=False),
    Column("size", Integer, nullable=False),
    Column("header", LargeBinary, nullable=False),
    Column("data", LargeBinary, nullable=False),
    Column("caller", Text),
)

requests = Table(
    "requests",
    metadata,
    Column("session_id", Exact, primary_key=True),
    Column("key", Exact, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("received", Integer, nullable=False),
    Column("used", Integer, nullable=False),
    Column("duplicates", Integer, nullable=False),
    Column("caller", Text),
    sqlite_with_rowid=False,
)

event_ids = Table(
    "event_ids",
    metadata,
    Column("session_id", Exact, primary_key=True),
    Column("event", Exact, primary_key=True),
    sqlite_with_rowid=False,
)

snapshots = Table(
    "snapshots",
    metadata,
    Column("session_id", Exact, primary_key=True),
    Column("state", LargeBinary, nullable=False),
)

keys = Table(
    "keys",
    metadata,
    Column("id", Exact, primary_key=True),
    Column("name", Text),
    Column("scopes", Text, nullable=False),
    Column("project", Exact),
    Column("created_at", Exact, nullable=False),
    Column("revoked_at", Exact),
    Column("digest", Exact, nullable=False),
    Column("lineage", Exact),
    Column("rate", Double),
    UniqueConstraint("digest", name="keys_digest"),
)

# The large columns come last, as SQLite reads a row from its start.
plans = Table(
    "plans",
    metadata,
    Column("id", Exact, primary_key=True),
    Column("project", Exact, nullable=False),
    Column("created_at", Exact, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("leased_until", Double, nullable=False),
    Column("creation_key", Exact),
    Column("fingerprint", Text, nullable=False),
    Column("error", Text),
    Column("report", LargeBinary, nullable=False),
    Column("request", LargeBinary),
    UniqueConstraint("project", "creation_key", name="plans_creation_key"),
    Index("plans_newest_in_project", "project", "created_at"),
    Index("plans_status", "status"),
)
