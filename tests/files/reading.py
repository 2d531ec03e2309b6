"""Small tables in each layout, the ways to save them, and what the reader makes of them."""

import csv
import io
import json
from datetime import date, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
from click.testing import CliRunner

from seqgap.cli.main import main
from seqgap.design import parse_design
from seqgap.engine.data.batches import Batch
from seqgap.errors import InvalidInput
from seqgap.files.options import TableOptions
from seqgap.files.table import Table

IDS = ["007", "1e5", "NA", "Zürich"]
_DAYS = [date(2025, 3, 8) + timedelta(3 * step) for step in range(4)]
_VALUES = [1234.5, -0.25, 7, 2500000]
_LATE_FIRST = [2, 0, 3, 1]


def design(*streams, model=None, **fields):
    hypotheses = [{"id": name} for name in streams]
    return parse_design({"model": model or {"type": "llr"}, "hypotheses": hypotheses, **fields})


def _summary(stream, step):
    return (stream, 1000 * (step + 1), _VALUES[step], 1500.25)


# For each layout: its rows, the design's streams, the options, and the content in order of time.
SAMPLES = {
    "long": (
        [["day", "stream", "value"], *([_DAYS[i], IDS[i], _VALUES[i]] for i in _LATE_FIRST)],
        IDS,
        {"time": "day"},
        list(zip(IDS, _VALUES, strict=True)),
    ),
    "wide": (
        [
            ["day", *IDS],
            *([_DAYS[i], *(None if j == i else _VALUES[j] for j in range(4))] for i in _LATE_FIRST),
        ],
        IDS,
        {"time": "day"},
        [(IDS[j], _VALUES[j]) for i in range(4) for j in range(4) if j != i],
    ),
    "arms": (
        [
            ["day", "group", "paid", "net revenue"],
            *([_DAYS[i], IDS[i], i % 2 == 1, _VALUES[i]] for i in _LATE_FIRST),
        ],
        [f"{arm}/{metric}" for arm in IDS for metric in ("paid", "net revenue")],
        {"time": "day", "arm": "group"},
        [
            event
            for i in range(4)
            for event in [(f"{IDS[i]}/paid", i % 2), (f"{IDS[i]}/net revenue", _VALUES[i])]
        ],
    ),
    "summaries": (
        [
            ["look", "stream", "count", "mean", "variance"],
            *([_DAYS[i], *_summary(name, i)] for i in _LATE_FIRST for name in IDS),
        ],
        IDS,
        {},
        [[_summary(name, i) for name in IDS] for i in range(4)],
    ),
}


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def as_json_lines(rows):
    return "".join(
        json.dumps(dict(zip(rows[0], row, strict=True)), default=str) + "\n" for row in rows[1:]
    )


def as_xlsx(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Sheet {number}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def as_parquet(rows):
    file = io.BytesIO()
    columns = [pa.array(column) for column in zip(*rows[1:], strict=True)]
    pyarrow.parquet.write_table(pa.table(columns, names=rows[0]), file)
    return file.getvalue()


def open_table(content, plan, max_bytes=None, **options):
    data = content.encode() if isinstance(content, str) else content
    plan = design(*plan) if isinstance(plan, list | str) else plan
    return Table(io.BytesIO(data), plan, TableOptions(**options), max_bytes=max_bytes)


def read(content, plan="ab", **options):
    """The events, or a list of summaries for each look; and the report."""
    found = []
    with open_table(content, plan, **options) as table:
        for data, _, _ in table.parts():
            names = [table.streams[index] for index in data.streams]
            if isinstance(data, Batch):
                found += zip(names, data.values.tolist(), strict=True)
            else:
                found.append(list(zip(names, *data.figures[:3].tolist(), strict=True)))
        return found, table.report


def refused(content, plan="ab", **options):
    with pytest.raises(InvalidInput) as caught:
        read(content, plan, **options)
    return caught.value.detail


def analyze(*arguments, code=0, **more):
    """What the command prints, parsed if it is JSON."""
    result = CliRunner().invoke(main, ["analyze", *map(str, arguments)], **more)
    assert code in (None, result.exit_code), result.output
    assert isinstance(result.exception, SystemExit | None)
    return json.loads(result.stdout) if "--json" in arguments else result.output


def sizes(result):
    """Each stream's size and mean in the whole table."""
    return {each["stream"]: (each["count"], each["mean"]) for each in result["table"]["arms"]}


def warned(result):
    return {each["code"]: each["message"] for each in result["warnings"]}


def compared(content, metric="x", *flags, size=("--lift", "10%"), code=0):
    """Arms in the column "arm" against the control "a": the result, or the refusal."""
    text = content if isinstance(content, str | bytes) else as_csv(content)
    arguments = "-", "--arm", "arm", "--control", "a", "--metric", metric, *size, *flags
    return analyze(*arguments, *["--json"] * (code == 0), input=text, code=code)
