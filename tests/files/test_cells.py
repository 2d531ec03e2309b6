"""Numbers, missing values and times: read rightly, or refused with the flag that settles them."""

import pytest

from seqgap.files.readers import delimited
from tests.files.reading import as_csv, as_json_lines, as_parquet, as_xlsx, design, read, refused


def long(*values, delimiter=","):
    return as_csv([["stream", "value"], *(["a", value] for value in values)], delimiter=delimiter)


def timed(*times):
    return as_csv([["t", "a"], *([time, place] for place, time in enumerate(times))])


def values(content, **options):
    return [value for _, value in read(content, "a", **options)[0]]


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_an_ambiguous_number_names_its_row_and_flag(cell, delimiter):
    content = long(5, cell, delimiter=delimiter)
    assert refused(content) == (
        f"row 3, column 'value': {cell!r} could be 1234 or 1.234. "
        "Give --decimal point (the decimal mark is a point), "
        "or --decimal comma (the decimal mark is a comma)."
    )
    decimal, other = ("comma", "point") if "," in cell else ("point", "comma")
    assert values(content, decimal=decimal) == [5, 1.234]
    assert values(content, decimal=other) == [5, 1234]


def test_a_point_is_decimal_in_a_comma_separated_file():
    assert values(long("1.234", "2.500")) == [1.234, 2.5]


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [("1,234", "0,5", 1.234), ("1,234", "0.5", 1234), ("1.234", "0,5", 1234)],
)
def test_a_cell_far_below_settles_the_mark(monkeypatch, delimiter, first, last, expected):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 16)
    found, report = read(long(first, "", *[7] * 30, last, delimiter=delimiter), "a")
    assert [value for _, value in found] == [expected, *[7] * 30, 0.5]
    assert (report.rows, report.missing) == (33, {"value": 1})


def test_another_column_settles_the_mark():
    assert read("a;b\n1.234;0,5\n")[0] == [("a", 1234), ("b", 0.5)]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["0.5", "0,5"], "'0,5' does not fit '0.5' in row 2"),
        (["$5", "€5"], "another currency"),
        ([1, "12%"], "0.12 for 12%"),
        *(([1, cell], "is not a number") for cell in ("10²", "<5", "1 2", "0x10", "1_0", "inf")),
        ([1, "1e999"], "usable size"),
        ([1, "1e60"], "at most 1e50"),
    ],
)
def test_what_is_not_a_usable_number_is_refused(cells, cause):
    message = refused(long(*cells))
    assert message.startswith("row 3") and cause in message


def test_a_value_that_the_model_cannot_produce_is_refused_even_after_the_stop():
    plan = design("a", model={"type": "bernoulli", "null": 0.1, "alternative": 0.9})
    content = long(*[1] * 50, 9, 0)
    message = refused(content, plan)
    assert message.startswith("row 52: the stream 'a' takes only 0, 1") and "--missing 9" in message
    assert len(read(content, plan, missing=("9",))[0]) == 51
    assert len(read(content, plan, skip_row=(52,))[0]) == 51


def test_missing_values_are_counted_and_never_zero():
    blanks = ["", " ", "NA", "n/a", "NaN", "null", "#DIV/0!", "\\N", "-999.0", "Refused"]
    found, report = read(long(1, *blanks, 2), "a", missing=("-999", "refused"))
    assert found == [("a", 1), ("a", 2)]
    assert report.missing == {"value": len(blanks)}


@pytest.mark.parametrize("save", [as_json_lines, as_parquet, as_xlsx])
def test_typed_files_keep_their_numbers_and_their_gaps(save):
    found, report = read(save([["a", "b"], [1.234, None], [None, 0.0]]))
    assert found == [("a", 1.234), ("b", 0)]
    assert report.missing == {"a": 1, "b": 1}


def test_an_ambiguous_date_names_its_row_and_flag():
    content = timed("01/01/2025", "03/04/2025", "04/03/2025")
    assert refused(content, "a", time="t") == (
        "row 3, column 't': '03/04/2025' could be 3 April 2025 or 4 March 2025. "
        "Give --date-order dmy (the day comes first), or --date-order mdy (the month comes first)."
    )
    assert values(content, time="t", date_order="dmy") == [0, 2, 1]
    assert values(content, time="t", date_order="mdy") == [0, 1, 2]


@pytest.mark.parametrize(
    ("times", "order"),
    [
        (["04/03/2025", "03/04/2025", "12/31/2025"], [1, 0, 2]),
        (["10", "9", "9", "-1.5"], [3, 1, 2, 0]),
        (["2025-01-01T10:00Z", "2025-01-01 11:00:00+02:00"], [1, 0]),
        (["1991-10", "1991-02"], [1, 0]),
        (["Mar-25", "Dec-24"], [1, 0]),
        (["1 Jan 2025 1:00 pm", "1 Jan 2025 11:00 am"], [1, 0]),
        (["Wed Jan 01 2025 09:30:00 GMT+0000", "Wed Jan 01 2025 10:00:00 GMT+0100 (CET)"], [1, 0]),
    ],
)
def test_rows_are_put_in_order_of_time_and_ties_stay(times, order):
    assert values(timed(*times), time="t") == order


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["2025-01-01", ""], "has no time"),
        (["2025-01-01", "soon"], "is not a date"),
        (["2025-01-01", "14:05"], "is not a date"),
        (["2025-01-01", "2025-02-30"], "is not a date"),
        (["2025-01-01", "45000"], "a plain number"),
        (["2025-01-01 10:00", "2025-01-01 10:00Z"], "a time with its zone"),
        (["31/01/2025", "01/31/2025"], "does not fit '31/01/2025' in row 2"),
    ],
)
def test_times_that_cannot_be_ordered_are_refused(times, cause):
    message = refused(timed(*times), "a", time="t")
    assert message.startswith("row 3, column 't'") and cause in message


@pytest.mark.parametrize(
    "times",
    [
        ("02.1991", "01.1992", "11.1991"),
        ("2.1991", "1.1992", "11.1991"),
        ("28021991", "01011992", "05111991"),
        ("2281991", "1011992", "11051991"),
        ("19910228", "19920101", "19911105"),
        ("1.1991", "2.5", "2"),
    ],
)
def test_dates_that_pass_for_numbers_are_put_in_order(times):
    assert values(timed(*times), time="t") == [0, 2, 1]


def test_eight_digits_that_could_be_either_order_ask_which():
    assert "--date-order" in refused(timed("03042025", "04032025"), "a", time="t")


def test_a_word_among_amounts_is_not_a_zero():
    content = long(5.5, " N", 6.5)
    assert refused(content).startswith("row 3, column 'value': 'N' stands among numbers")
    assert values(content, missing=("N",)) == [5.5, 6.5]
    assert "not a number" in refused("look,stream,count,mean\n1,a,5,no\n")
    assert read("stream,value\na,no\nb,5.5\na,1\n")[0] == [("a", 0), ("b", 5.5), ("a", 1)]


@pytest.mark.parametrize("block_bytes", [16, 1 << 20])
def test_a_total_is_noticed_whatever_its_label(monkeypatch, block_bytes):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", block_bytes)
    rows = [["site", "day", "a"], *(["x", day, 1 + day % 3] for day in range(30))]
    assert "possible_total" not in read(as_csv([*rows, ["x", 30, 59]]), "a")[1].warnings
    warnings = read(as_csv([*rows, ["", "Yhteensä", 60], ["", "", 2]]), "a")[1].warnings
    assert "--skip-row 32" in warnings["possible_total"]


def test_rows_between_stray_quotes_are_noticed():
    head = "a,b,note\n1,2,ok\n"
    assert "row 3" in read(head + '1,2,"\n1,2,x\n1,2,"\n')[1].warnings["rows_in_a_cell"]
    assert "rows_in_a_cell" not in read(head + '1,2,"well, then\nand, so"\n')[1].warnings
