"""Changing a server's database by hand, for tests that cannot wait for time to pass."""

from seqgap.storage.location import open_database


def execute(server, *statements):
    with open_database(server.database) as database, database.writing() as sql:
        for statement in statements:
            sql.cursor.execute(statement)
