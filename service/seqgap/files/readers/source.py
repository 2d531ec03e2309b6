"""From a path or an open file to a grid. The content tells the format, not the file's name."""

import gzip
import re
import zlib
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import IO

from seqgap.files.cells.encoding import as_utf8
from seqgap.files.options import Report, TableOptions, refusal
from seqgap.files.readers import transport
from seqgap.files.readers.delimited import Delimited
from seqgap.files.readers.grid import Grid, fold_header
from seqgap.files.readers.jsonlines import JsonLines
from seqgap.files.readers.parquet import Parquet
from seqgap.files.readers.workbook import Workbook

Source = str | PathLike[str] | IO[bytes]

_JSON = re.compile(rb"(\xef\xbb\xbf)?(\s*(//|#|```)[^\n]*\n)*\s*(\{|\[\s*[{\]])")
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"**COMPRESSED** ": "a SAS CPORT file, which only SAS reads. Export it with the XPORT engine",
    b"%PDF": "a PDF file. Export the table as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
}


def open_grid(
    source: Source,
    names: Collection[str],
    options: TableOptions,
    scratch: Path,
    report: Report,
    max_bytes: int | None,
) -> Grid:
    """`names` are those that the header or the cells may have. `scratch` takes any copies."""
    path = _on_disk(source, scratch, max_bytes)
    if _head(path).startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as file:
                path = _copy(file, scratch / "unpacked", max_bytes)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise refusal(f"the gzip file is damaged or cut short: {error}.") from error
    head, wanted = _head(path), {fold_header(name) for name in names}
    if head.startswith(b"PAR1"):
        return Parquet(path)
    if head.startswith(transport.MAGIC):
        return transport.Transport(path, options.encoding)
    if head.startswith(b"PK\x03\x04"):
        return Workbook(path, wanted, options.sheet, max_bytes)
    for magic, what in _UNREAD.items():
        if head.startswith(magic):
            raise refusal(f"this is {what}.")
    path = as_utf8(path, scratch, options.encoding, names, report)
    if _JSON.match(_head(path)):
        return JsonLines(path)
    return Delimited(path, wanted, options.delimiter, report)


def _on_disk(source: Source, scratch: Path, max_bytes: int | None) -> Path:
    """A pipe can be read only once, and a table may need a second pass."""
    if not isinstance(source, str | PathLike):
        return _copy(source, scratch / "input", max_bytes)
    path = Path(source)
    if path.is_file():
        return path
    with path.open("rb") as file:
        return _copy(file, scratch / "input", max_bytes)


def _copy(file: IO[bytes] | gzip.GzipFile, path: Path, max_bytes: int | None) -> Path:
    with path.open("wb") as copy:
        while chunk := file.read(1 << 20):
            copy.write(chunk)
            if max_bytes is not None and copy.tell() > max_bytes:
                raise refusal(f"unpacked, the file is over the limit of {max_bytes:,} bytes.")
    return path


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)
