"""Which encoding a text file is in."""

import codecs
from collections.abc import Iterable
from pathlib import Path

from charset_normalizer import from_bytes

from seqgap.errors import InvalidInput
from seqgap.files.options import Report, refusal

_CHUNK = 1 << 20
# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
)


def decode(data: bytes) -> str:
    """A whole small file as text, without its byte-order mark."""
    encoding = _marked(data)
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        encoding = encoding or _guess(data, ())
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        detail = f"line {line} has a byte that is not valid {encoding}; save the file as UTF-8."
        raise InvalidInput("unknown_encoding", detail) from error


def as_utf8(
    path: Path, scratch: Path, given: str | None, names: Iterable[str], report: Report
) -> Path:
    """The file itself if it is UTF-8 with Unix or Windows line ends, or else such a copy.

    `names` are expected in the file, and so tell code pages apart. A byte that cannot be decoded
    becomes U+FFFD, which is refused later if it is in a cell that is read.
    """
    with path.open("rb") as file:
        head = file.read(1 << 16)
    encoding = _marked(head) or given
    if encoding is None and head.count(0) > len(head) / 100 + 8:
        raise refusal("this is not a CSV, TSV, JSON Lines, xlsx or Parquet file.")
    if encoding in (None, "utf-8"):
        sample, lone_returns = _survey(path)
        if not sample and not lone_returns:
            return path
        encoding = encoding or (_guess(sample, names) if sample else "utf-8")
        if encoding != "utf-8":
            report.warnings["encoding_guessed"] = (
                f"The file is not UTF-8 and was read as {encoding}. "
                "If names look wrong, give --encoding."
            )
    copy = scratch / "utf8"
    try:
        with (
            path.open(encoding=encoding, errors="replace") as source,
            copy.open("w", encoding="utf-8", errors="replace", newline="\n") as target,
        ):
            while text := source.read(_CHUNK):
                target.write(text)
    except (LookupError, UnicodeError) as error:
        detail = f"cannot read it as {encoding!r}; --encoding takes names such as cp1252 or gbk."
        raise refusal(detail) from error
    return copy


def _marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > min(len(head), 4096) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _survey(path: Path) -> tuple[bytes, bool]:
    """Lines with accents if the file is not UTF-8, and whether it has old Mac line ends."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    sample, valid, lone_returns = b"", True, False
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK) + file.readline(_CHUNK):
            if b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n"):
                lone_returns = True
            if len(sample) < 1 << 16 and not chunk.isascii():
                lines = dict.fromkeys(line for line in chunk.splitlines() if not line.isascii())
                sample += b"\n".join(list(lines)[:2000]) + b"\n"
            try:
                decoder.decode(chunk, final=not file.peek(1))
            except UnicodeDecodeError:
                valid = False
    return b"" if valid else sample, lone_returns


def _guess(sample: bytes, names: Iterable[str]) -> str:
    """The likeliest encoding for bytes that are not all UTF-8."""
    parts = {part for name in names for part in name.split("/")}  # an arm is a cell of its own
    accented = sorted(part for part in parts if not part.isascii())[:100]
    found = {
        page: sum(name in text for name in accented)
        for page in ("utf-8", *_CODE_PAGES)
        for text in [sample.decode(page, "replace")]
    }
    if any(found.values()):
        return max(found, key=found.__getitem__)
    text = sample.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in text) >= 2 * text.count("\ufffd"):
        return "utf-8"  # with a stray byte or two
    matches = from_bytes(sample, cp_isolation=list(_CODE_PAGES))
    best = matches.best()
    # A few accents fit many pages equally well; Western European is then much the commonest.
    if best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos for match in matches
    ):
        return "cp1252"
    return best.encoding
