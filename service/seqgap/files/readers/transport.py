"""SAS transport files (.xpt), versions 5 and 8."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from seqgap.files.options import refusal
from seqgap.files.readers.grid import Block, typed_cells

MAGIC = b"HEADER RECORD*******LIB"
_RECORD = 80  # bytes; a whole file is a multiple of it
_MEMBERS = (b"HEADER RECORD*******MEMBER ", b"HEADER RECORD*******MEMBV8 ")


class Transport:
    """The file does not say its encoding. Unless one is given, it is UTF-8 or else Windows-1252."""

    point_is_usual = True

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._encodings = path, [encoding] if encoding else ["utf-8", "cp1252"]
        content = path.read_bytes()
        if len(content) % _RECORD:
            raise refusal("the SAS transport file is damaged or cut short. Export it again.")
        if sum(map(content.count, _MEMBERS)) > 1:
            raise refusal("the SAS transport file holds several data sets. Export just one.")
        self.header: list[str] = self._read(metadataonly=True)[1].column_names
        if not self.header:
            raise refusal("the SAS transport file has no columns.")

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        data = self._read(usecols=[self.header[index] for index in columns])[0]
        cells = {index: typed_cells(self._decoded(data[self.header[index]])) for index in columns}
        yield Block(np.arange(1, len(cells[columns[0]].text) + 1), cells, 1)

    def _decoded(self, values: list[Any]) -> list[Any]:
        texts = {text for text in values if isinstance(text, str) and not text.isascii()}
        for encoding in self._encodings:
            with suppress(UnicodeError):
                decoded = {text: text.encode("latin-1").decode(encoding) for text in texts}
                return [decoded.get(value, value) for value in values]
        raise refusal(f"its text is not in {' or '.join(self._encodings)}. Give --encoding.")

    def _read(self, **options: Any) -> Any:
        import pyreadstat  # slow to import, and seldom needed

        faults = pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, ArithmeticError
        try:
            # Latin-1 keeps every byte. As UTF-8, a last byte that does not fit would be dropped.
            return pyreadstat.read_xport(
                self._path, encoding="ISO-8859-1", output_format="dict", **options
            )
        except faults as error:
            raise refusal(f"cannot read the SAS transport file: {error}.") from error
