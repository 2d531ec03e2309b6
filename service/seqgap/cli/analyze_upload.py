"""A checked table, sent to a session on a server."""

import click

from seqgap.cli.analyze_remote import Remote
from seqgap.errors import SeqgapError
from seqgap.files.options import Progress
from seqgap.files.table import Table
from seqgap.files.uploads import Upload, request


def upload(table: Table, remote: Remote, name: str, progress: Progress) -> dict[str, int]:
    """Gives the number of values sent, and of those that the session is known to have had."""
    sending = Upload(table, name, remote.get("")["version"])
    while keyed := sending.next():
        try:
            sending.accepted(remote.post(*request(keyed.part, table.streams), keyed.key))
        except SeqgapError as error:
            if why := sending.refused(keyed, error, "run the same command again"):
                raise click.ClickException(why) from error
        progress(sending.sent / table.report.values)
    sending.finish()
    return {"sent": sending.sent, "already_there": sending.already_there}
