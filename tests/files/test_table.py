"""Layouts, names, ids, damaged files and the warnings about order."""

import gzip
import io
import tempfile
import zipfile

import numpy as np
import openpyxl
import pytest

from seqgap.design import parse_design
from seqgap.files import spool
from seqgap.files.readers import delimited
from tests.files.reading import as_csv, as_parquet, as_xlsx, design, open_table, read, refused

ROWS = [["stream", "value"], ["a", 1], ["b", 2]]


@pytest.mark.parametrize(
    ("content", "streams", "options", "expected"),
    [
        ("k,x\na,1\n", "a", {"stream_column": "K", "value_column": "x"}, [("a", 1)]),
        ("g,x\na,1\n", "a", {"arm": "g", "value_column": "x"}, [("a", 1)]),
        ("g,stream,value\nA ,x,1\n,x,2\n", ["A/x"], {"arm": "g"}, [("A/x", 1)]),
        ("g,km/h\nA/B,1\n", ["A/B/km/h"], {"arm": "g"}, [("A/B/km/h", 1)]),
        ("g,x,y\nA,1,?\nB,?,2\n", ["A/x", "B/y"], {"arm": "g"}, [("A/x", 1), ("B/y", 2)]),
        ("b,a\n1,2\n", "ab", {"metric": ("b",)}, [("b", 1)]),
        ("stream,value\n1,2\n", ["stream"], {"layout": "wide"}, [("stream", 1)]),
        ("a,A\n1,2\n", "Aa", {}, [("A", 2), ("a", 1)]),
        ("stream,value\na,1\nA,2\n", "Aa", {}, [("a", 1), ("A", 2)]),
        ("stream,value\n7,1\n007,2\n", ["007", "7"], {}, [("7", 1), ("007", 2)]),
        ("stream,value\na,1\ntotal,2\n", ["a", "total"], {}, [("a", 1), ("total", 2)]),
        ("0,1\n0,1\n", "01", {}, [("0", 0), ("1", 1)]),
        ("a\n1,5\n", "a", {}, [("a", 1.5)]),
        ("a b\n1 2\n", "ab", {"delimiter": "space"}, [("a", 1), ("b", 2)]),
        ('{"a": 1}\n{"b": 2, "a": NaN}\n', "ab", {}, [("a", 1), ("b", 2)]),
    ],
)
def test_cells_reach_their_streams(content, streams, options, expected):
    assert read(content, streams, **options)[0] == expected


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "the file is empty"),
        ("stream,value\n", {}, "no rows below the header"),
        ("stream,value\na,\n", {}, "'value' is blank"),
        ("x,y\n1,2\n", {}, "give --arm COLUMN"),
        ("stream,values\na,1\n", {}, "(did you mean 'values'?)"),
        ("a,c\n1,2\n", {}, "no column 'b' for the stream 'b'"),
        ("a,b,a\n1,2,3\n", {}, "columns 1 and 3 are both 'a'"),
        ("a,b\n1,2\n", {"time": "when"}, "no column 'when'"),
        ("a,b,c\n1,2,3\n", {"metric": ("c",)}, "no stream of the design reads 'c'"),
        ("a,b\n1,2\n", {"layout": "arms"}, "needs --arm"),
        ("stream,value\na,1\nc,1\n", {}, "row 3, column 'stream': 'c' is not a stream"),
        ("stream,value\na,1\nb,1,5\n", {}, "row 3: it has 3 cells but the header has 2"),
        ('stream,value,note\na,1,"x\nb,1,y\n', {}, "row 2: a double quote is opened"),
        ('{"a": 1}\n{"b": 1,}\n', {}, "row 2: not valid JSON"),
        ('{"a": 1}\n[1]\n', {}, "row 2: expected an object"),
        ('{"a": [1], "b": 1}\n', {}, "row 1, column 'a': '[1]' is not a number"),
        (gzip.compress(as_csv(ROWS).encode())[:-9], {}, "gzip file is damaged"),
        (as_parquet(ROWS)[:-9], {}, "Parquet file is damaged"),
        (as_xlsx(ROWS)[:-99], {}, "workbook is damaged"),
        (as_xlsx(ROWS, ROWS), {}, "give --sheet"),
        (as_xlsx(ROWS), {"sheet": "Data"}, "--sheet takes one of 'Sheet 1'"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "Save it as xlsx"),
        (b"\x89PNG" + bytes(99), {}, "not a CSV"),
        (gzip.compress(b"a,b\n" * 9999), {"max_bytes": 999}, "over the limit of 999 bytes"),
        (as_xlsx(ROWS), {"max_bytes": 9999}, "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(content, options, cause):
    assert cause in refused(content, **options)


def test_a_sheet_is_chosen_by_name():
    assert read(as_xlsx(ROWS, ROWS[:2]), sheet="sheet 2")[0] == [("a", 1)]


def test_a_stray_cell_far_away_does_not_exhaust_memory():
    book, file = openpyxl.load_workbook(io.BytesIO(as_xlsx(ROWS))), io.BytesIO()
    book.active["XFD1048576"] = 1
    book.save(file)
    assert "column XFD and row 1,048,576" in refused(file.getvalue())


def test_a_zip_archive_is_not_taken_for_a_workbook():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", as_csv(ROWS))
    assert "Unpack it" in refused(file.getvalue())


@pytest.mark.parametrize(
    ("content", "options", "code", "text"),
    [
        ("stream,value\na,1\nc,x\nb,1\nc,1\n", {"ignore_unknown": True}, "rows_ignored", ": 2,"),
        ("stream,value\na,1\n", {}, "streams_without_data", "'b'"),
        ("a,b\n1,2\n3", {}, "short_rows", "Row 3"),
        ("k,a,b\nUK total,1,2\nx,1,2\n", {}, "possible_subtotal", "--skip-row 2"),
    ],
)
def test_what_was_left_out_or_is_doubtful_is_reported(content, options, code, text):
    warnings = read(content, **options)[1].warnings
    assert list(warnings) == [code] and text in warnings[code]


def test_temporary_files_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with open_table(as_csv(ROWS), "ab"):
        assert list(tmp_path.iterdir())
    refused("stream,value\na,x\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("block", [8, 50, 1 << 20])
def test_blocks_sorting_and_ids_agree_with_plain_python(monkeypatch, block):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", block)
    monkeypatch.setattr(spool, "IN_MEMORY", 16)
    rng = np.random.default_rng(block)
    notes = ["", "plain", 'say "hi"', "two\nlines", "a,b\n\n1,2,3,4,5\n", '"']
    rows = [
        [f"ü{rng.integers(90)}", rng.integers(30), rng.choice(["a", "b"]), n, rng.choice(notes)]
        for n in range(200)
    ]
    firsts = {}
    for user, _, stream, value, _ in sorted(rows, key=lambda row: row[1]):
        firsts.setdefault((user, stream), value)
    content = as_csv([["user", "t", "stream", "value", "note"], *rows])
    with open_table(content, "ab", time="t", id_column="user", per_unit=("first",)) as table:
        found = [
            ((user, "ab"[stream]), value)
            for data, ids, _ in table.parts(7)
            for user, stream, value in zip(ids, data.streams, data.values, strict=True)
        ]
        assert found == list(firsts.items())
        assert table.report.values == len(firsts) < 200


def test_a_row_without_its_id_is_refused():
    assert "row 3, column 'id'" in refused("id,a,b\n1,1,1\n,1,1\n", id_column="id")


def order_warnings(values):
    return set(read(as_csv([["a"], *([value] for value in values)]), "a")[1].warnings)


def test_rows_sorted_by_outcome_are_noticed_and_shuffled_ones_are_not(monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 64)
    rng = np.random.default_rng(0)
    for values in (rng.random(400) < 0.5, rng.random(400) < 0.02, rng.lognormal(size=400)):
        values = values.astype(float)
        by_day = np.sort(values.reshape(4, 100)).ravel()
        assert order_warnings(values) == set()
        assert order_warnings(np.sort(values)) == {"sorted_by_outcome"}
        assert order_warnings(np.sort(values)[::-1]) == {"sorted_by_outcome"}
        assert values.mean() < 0.1 or order_warnings(by_day) == {"sorted_by_outcome"}
    assert order_warnings([0, 0, 1]) == order_warnings([1] * 99) == set()


def test_rows_grouped_by_stream_are_noticed_unless_a_time_orders_them():
    rows = [["t", "stream", "value"], *([t, name, t % 2] for name in "ab" for t in range(60))]
    assert set(read(as_csv(rows))[1].warnings) == {"sorted_by_stream"}
    assert not read(as_csv(rows), time="t")[1].warnings


MEANS = parse_design(
    {"hypotheses": [{"id": "a", "control": "b", "model": {"type": "means", "alternative": 1.1}}]}
)
HEADER = "look,stream,count,mean,variance\n"


@pytest.mark.parametrize("looks", [("9", "10"), ("interim", "final"), ("2", "final")])
def test_looks_are_gathered_from_a_table_sorted_by_stream(monkeypatch, looks):
    monkeypatch.setattr(spool, "IN_MEMORY", 3)
    rows = [f"{look},{name},{n},1,2\n" for name in "ab" for n, look in enumerate(looks, 5)]
    found, report = read(HEADER + "".join(rows), MEANS)
    assert found == [[("a", n, 1, 2), ("b", n, 1, 2)] for n in (5, 6)]
    assert report.observations == 12


def test_flags_name_the_columns_of_summaries():
    names = {f"{role}_column": role[0] for role in ("look", "stream", "count", "mean", "variance")}
    assert read("v,m,c,s,l\n3,2,5,a,1\n", MEANS, **names)[0] == [[("a", 5, 2, 3)]]


def test_a_summary_that_lacks_a_needed_figure_is_left_out_and_counted():
    found, report = read(HEADER + "1,a,5,1,\n1,b,5,,2\n2,a,9,1,2\n2,b,9,1,2\n", MEANS)
    assert found == [[("a", 9, 1, 2), ("b", 9, 1, 2)]]
    assert report.missing == {"mean": 1, "variance": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEADER + "1,a,5,1,2\n2,a,4,1,2\n", "row 3: 'a' has a count of 4, after 5"),
        (HEADER + "1,a,5,1,2\n1,a,6,1,2\n", "row 3: 'a' appears twice in one look"),
        (HEADER + "1,a,5,1,2\n1,b,5,1,-2\n", "row 3: the stream 'b' needs a variance of 0"),
        (HEADER + "1,a,5.5,1,2\n", "row 2: the stream 'a' needs a whole count"),
        (HEADER + ",a,5,1,2\n", "row 2, column 'look': the row has no look"),
        (HEADER + "03/04/2025,a,5,1,2\n", "--date-order"),
        ("look,stream,count,mean,sd\n1,a,5,1,2\n", "--variance-column"),
        ("day,stream,count,mean,variance\n1,a,5,1,2\n2,a,6,1,2\n", "--look-column"),
    ],
)
def test_bad_summaries_are_refused(content, cause):
    assert cause in refused(content, MEANS)


def test_a_falling_count_needs_restate():
    assert len(read(HEADER + "1,a,5,1,2\n2,a,4,1,2\n", MEANS, restate=True)[0]) == 2


def test_lockstep_takes_no_summaries():
    assert "as_arrived" in refused(HEADER + "1,a,5,1,2\n", design("a", sampling="lockstep"))
