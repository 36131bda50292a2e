"""Tables as data services export them, and ours as spreadsheets open them."""

import csv
from io import StringIO

import pandas as pd
import pytest

from spde_sphere import io
from spde_sphere.io.csv_writer import write_csv


@pytest.mark.parametrize(
    ("units", "unit"),
    [
        ("degrees_east,degrees_north,1e-3,1", "1e-3"),
        ("m,m,0.001,1e-6", "0.001"),
        ("degrees_east,degrees_north,1,", "1"),
        ("16n,16n,8n,10s", None),
    ],
)
@pytest.mark.parametrize("count", [1, 3, 1000])
def test_a_row_of_units_is_no_datum(units, unit, count, tmp_path):
    (tmp_path / "t.csv").write_text(f"x,y,salinity,other\n{units}\n" + "-60,40,35.1,2\n" * count)
    data = io.read_points(tmp_path / "t.csv", value="salinity")
    assert (len(data), data.units) == (count, unit)


def test_a_first_row_of_round_numbers_is_a_datum(tmp_path):
    (tmp_path / "t.csv").write_text("name,x,y,v\nwell,1,10,0.001\nspring,2,3,4\n")
    assert list(io.read_points(tmp_path / "t.csv").values) == [0.001, 4]


@pytest.mark.parametrize("zone", ["+10:00", "+1000", "+10", "-09:30", " +10:00"])
def test_a_date_selects_by_the_day_that_is_shown(zone):
    times = [f"2020-05-{time}{zone}" for time in ("01T23:00", "02T06:00", "02T22:00", "03T06:00")]
    table = pd.DataFrame({"sampled at": times, "x": range(4), "y": 0, "v": range(4)})
    for source in (table, table.assign(**{"sampled at": pd.to_datetime(times, format="mixed")})):
        for wanted, rows in (("2020-05-02", [1, 2]), ("2020-05-02 22:00", [2]), (times[3], [3])):
            assert list(io.read_points(source, value="v", select={"sampled at": wanted}).values) == rows


def test_a_time_with_a_zone_selects_that_instant():
    table = pd.DataFrame(
        {"time": ["2020-05-02T06:00+10:00", "2020-05-01T20:00+10:00"], "x": [0, 1], "y": 0, "v": [1, 2]}
    )
    for wanted in ("2020-05-01T20:00Z", "2020-05-01T22:00+02:00"):
        assert list(io.read_points(table, value="v", select={"time": wanted}).values) == [1]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_way_of_splitting_finds_a_formula(delimiter):
    notes = [f"a{mark}{gap}{start}A1{mark}" for mark in ",;\t\n" for gap in ("", " ", '"') for start in "=+-@"]
    file = StringIO()
    write_csv(file, [("x", range(len(notes) + 1)), ("a;=b", [*notes, "1;-2.5"])], {})
    cells = [cell for row in csv.reader(StringIO(file.getvalue()), delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@")) and "2.5" not in cell]
    assert "1;-2.5" in file.getvalue()
