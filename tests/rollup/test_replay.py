"""`seqgap replay` on files as people have them. Every form holds the same five users."""

import gzip
import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from seqgap.replay import plain_json
from tests.rollup.commands import codes, design_file, error_of, invoke, json_lines, result_of

DESIGN = {
    "key": "shop",
    "variants": ["control", "new"],
    "starts_at": "2026-03-13T00:00:00Z",
    "ends_at": "2026-03-14T00:00:00Z",
    "look_every": "P1D",
    "metrics": [{"id": "sales", "event": "order", "kind": "sum", "property": "paid", "lift": 0.1}],
}
# User 3 orders one second before their window ends, and then as it ends.
CSV = """\
unit,time,experiment,variant,event,paid
1,2026-03-13T09:00:00Z,shop,control,,
2,2026-03-13T09:10:00Z,shop,control,,
3,2026-03-13T09:20:00Z,shop,new,,
4,2026-03-13T09:30:00Z,shop,new,,
5,2026-03-13T09:40:00Z,other,new,,
1,2026-03-13T10:00:00Z,,,order,10.5
1,2026-03-13T11:00:00Z,,,order,1200
5,2026-03-13T11:00:00Z,,,order,99
3,2026-03-14T09:19:59Z,,,order,7.25
3,2026-03-14T09:20:00Z,,,order,500
"""
ARMS = {"treatment": {"count": 2, "mean": 3.625}, "control": {"count": 2, "mean": 605.25}}
TO = "--to", "2026-03-15"


def frame():
    return pd.read_csv(io.StringIO(CSV), parse_dates=["time"])


def events():
    """As they are posted to a server."""
    rows = pd.read_csv(io.StringIO(CSV)).to_dict("records")
    rows = [{name: cell for name, cell in row.items() if cell == cell} for row in rows]
    return [
        row | {"properties": {"paid": row.pop("paid")}} if "paid" in row else row for row in rows
    ]


@pytest.fixture
def design(tmp_path):
    return design_file(tmp_path, DESIGN)


@pytest.fixture
def write(tmp_path):
    def write(text, name="events.csv"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


def arms(*arguments, **options):
    result = result_of("replay", *arguments, *TO, **options)
    assert not result["warnings"]
    return result["results"][0]["arms"]


def with_times(spell):
    return frame().assign(time=lambda table: table["time"].map(spell)).to_csv(index=False)


def lines():
    return "".join(json.dumps(event) + "\n" for event in events())


TEXTS = {
    "csv": lambda: CSV,
    "gzip": lambda: gzip.compress(CSV.encode()),
    "german": lambda: CSV.replace(",", ";").replace(".", ",").replace("1200", "1.200,00"),
    "title and capitals": lambda: "Export\n\n" + CSV.replace("unit,time", "Unit,TIME"),
    "wide digits": lambda: CSV.replace("1200", "１２００"),
    "R's missing values": lambda: frame().to_csv(index=False, na_rep="NA"),
    "ids as fractions": lambda: frame().astype({"unit": float}).to_csv(index=False),
    "pandas' dictionaries": lambda: pd.DataFrame(events()).to_csv(),
    "no offset": lambda: CSV.replace("Z", ""),
    "some offsets": lambda: CSV.replace("13T09:20:00Z", "13 14:50:00+05:30"),
    "BigQuery's times": lambda: with_times(lambda t: f"{t:%Y-%m-%d %H:%M:%S} UTC"),
    "day first": lambda: with_times(lambda t: f"{t:%d/%m/%Y %H:%M:%S}"),
    "Unix seconds": lambda: with_times(lambda t: int(t.timestamp())),
    "Unix milliseconds": lambda: with_times(lambda t: int(t.timestamp()) * 1000),
    "JSON Lines": lines,
    "gzipped JSON Lines": lambda: gzip.compress(lines().encode()),
    "untidy JSON Lines": lambda: lines().replace("\n", "\n\n").replace("10.5", '"10.5"'),
    "a JSON array": lambda: json.dumps(events(), indent=1),
}


@pytest.mark.parametrize("form", TEXTS)
def test_every_form_gives_the_same_units(form, design, write):
    assert arms(design, write(TEXTS[form]())) == ARMS


def test_typed_files_and_standard_input(design, tmp_path):
    frame().to_parquet(tmp_path / "flat.parquet")
    nested = pa.Table.from_struct_array(pa.array(events()))
    pyarrow.parquet.write_table(nested, tmp_path / "nested.parquet")
    frame().assign(time=lambda t: t["time"].dt.tz_localize(None)).to_excel(tmp_path / "book.xlsx")
    for name in ("flat.parquet", "nested.parquet", "book.xlsx"):
        assert arms(design, tmp_path / name) == ARMS, name
    assert arms(design, "-", input=CSV) == ARMS


def test_keys_may_first_appear_far_into_json_lines(design, write, monkeypatch):
    monkeypatch.setattr(plain_json, "_BLOCK_BYTES", 100)
    monkeypatch.delattr("seqgap.replay.event_file.open_grid")
    assert arms(design, write(lines())) == ARMS


def test_long_ids_in_json_lines_keep_their_digits(design, tmp_path):
    renumbered = [event | {"unit": 2**70 + event["unit"]} for event in events()]
    assert arms(design, json_lines(tmp_path / "events.jsonl", renumbered)) == ARMS


def test_exposures_and_events_may_come_in_files_with_other_names(design, write):
    table = frame().rename(columns={"unit": "user_id"})
    shown = table.dropna(subset="variant")[["user_id", "time", "experiment", "variant"]]
    orders = table.dropna(subset="event")[["user_id", "time", "event", "paid"]]
    files = (
        write(shown.rename(columns={"variant": "arm"}).to_csv(index=False), "shown.csv"),
        write(orders.rename(columns={"time": "at", "event": "what"}).to_csv(index=False)),
    )
    flags = "--unit-column user_id --time-column at --event-column what --variant-column arm"
    assert arms(design, *files, *flags.split()) == ARMS


def test_with_a_variant_on_every_row_each_row_is_an_exposure(design, write):
    text = """unit,time,variant,event,paid
1,2026-03-13 09:00,control,order,10
1,2026-03-13 10:00,new,order,4
2,2026-03-13 09:00,new,page,
"""
    result = result_of("replay", design, write(text), *TO)
    found = result["results"][0]["arms"]
    assert found == {"treatment": {"count": 1, "mean": 0}, "control": {"count": 1, "mean": 14}}
    assert codes(result) == {"several_variants": 1, "events_end_early": 0}


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_repeated_id_counts_once(design, tmp_path, suffix):
    table, path = frame().assign(id=[f"e{row}" for row in range(10)]), tmp_path / f"events.{suffix}"
    getattr(pd.concat([table, table[5:7]]), f"to_{suffix}")(path, index=False)
    assert arms(design, path) == ARMS
    assert arms(design, path, "--id-column", "")["control"]["mean"] == 2 * 605.25


def test_by_default_it_runs_from_the_first_exposure_to_the_last_event(write, tmp_path):
    open_ended = {name: value for name, value in DESIGN.items() if name != "starts_at"}
    result = result_of("replay", design_file(tmp_path, open_ended), write(CSV))
    assert (result["horizon"], result["decision"]) == ("2026-03-14T09:00:00Z", "continue")
    assert result["results"][0]["arms"]["control"] == {"count": 1, "mean": 1210.5}
    assert codes(result) == {"stopped_at_last_event": 0}


@pytest.mark.parametrize(
    ("old", "new", "code", "mean"),
    [
        ("1200", "free", "property_not_a_number", 5.25),
        ("1200", "#DIV/0!", "property_not_a_number", 5.25),
        ("order,1200", "Order,1200", "similar_names", 5.25),
        ("09:10:00Z,shop", "09:10:00Z,Shop.", "similar_names", 1210.5),
        ("09:10:00Z,shop", "09:10:00Z,", "rows_without_event", 1210.5),
    ],
)
def test_a_row_that_cannot_count_is_reported(design, write, old, new, code, mean):
    result = result_of("replay", design, write(CSV.replace(old, new)), *TO)
    assert result["results"][0]["arms"]["control"]["mean"] == mean
    assert codes(result) == {code: 1}


def test_a_condition_matches_exactly_and_near_misses_are_reported(tmp_path, write):
    metric = DESIGN["metrics"][0] | {"where": {"channel": "web", "gift": True}}
    channels = [None] * 5 + ["web", "Web", "web", "web", "web"]
    table = frame().assign(channel=channels, gift=["TRUE"] * 8 + ["no"] * 2)
    design = design_file(tmp_path, DESIGN | {"metrics": [metric]})
    result = result_of("replay", design, write(table.to_csv()), *TO)
    assert [arm["mean"] for arm in result["results"][0]["arms"].values()] == [0, 5.25]
    assert codes(result) == {"similar_values": 1}
    blank = result_of("replay", design, write(table.assign(channel=None).to_csv()), *TO)
    assert codes(blank) == {"property_missing": 1}


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("unit,", "user,", "--unit-column"),
        (",paid", ",price", "the property 'paid'"),
        ("2026-03-13T10:00:00Z", "soon", "row 7, column 'time'"),
        ("2026-03-13T10:00:00Z", "", "row 7, column 'time'"),
        ("2026-03-13T10:00:00Z", "03/04/2026 10:00", "--date-order"),
        ("\n4,", "\n4.12346E+17,", "a spreadsheet has rounded"),
        (CSV[CSV.index("\n") :], "\n", "no rows"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(design, write, old, new, said):
    assert said in error_of("replay", design, write(CSV.replace(old, new)))


def test_mistakes_on_the_command_line(design, write, tmp_path):
    file = write(CSV)
    assert "count twice" in error_of("replay", design, file, file)
    assert "'uuid'" in error_of("replay", design, file, "--id-column", "uuid")
    assert "2026-03-16" in error_of("replay", design, file, "--to", "Monday")
    assert "before the experiment" in error_of("replay", design, file, "--to", "2025-03-15")
    assert "no effect" in error_of("replay", design, file, "--sheet", "Events")
    wrong = DESIGN | {"metrics": [DESIGN["metrics"][0] | {"lift": 5}]}
    assert "for 5% write 0.05" in error_of("replay", design_file(tmp_path, wrong), file)


def test_a_yaml_design_keeps_names_that_look_like_numbers(write):
    design = """
key: 2026
variants: [control, 1.10]
shares: {control: 1, 1.10: 1}
starts_at: 2026-03-13T00:00Z
ends_at: 2026-03-14 00:00:00+00:00
metrics: [{id: sales, event: 404, kind: sum, property: 7, lift: 0.1}]
"""
    names = {"shop": "2026", "new": "1.10", "order": "404", "paid": "7"}
    text = CSV
    for old, new in names.items():
        text = text.replace(old, new)
    assert arms(write(design, "design.yaml"), write(text)) == ARMS


def test_the_report_leads_with_the_recommendation(design, write):
    shown = invoke("replay", design, write(CSV), *TO).stdout
    assert shown.startswith("Inconclusive for new: sales is undecided.")
    assert "605.2" in shown and "reached its deadline" in shown
