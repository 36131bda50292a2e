import numpy as np
import pandas as pd
import pytest

import spde_sphere as ss
from spde_sphere import io

PLACES = "id,name,lon,lat,height\n007,Bad Tölz,11.5,47.75,650\n12,Hof,11.9,50.3,565\n3,Kiel,10.1,54.3,5\n"
BODY = "2020-01-30,1.5,,3\n2020-01-31,,,4\n2020-02-01,2.5,<0.5,NA\n"


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "places.csv").write_text(PLACES)


def read(text, **options):
    with open("wide.csv", "w") as file:
        file.write(text)
    return io.read_points("wide.csv", **{"stations": "places.csv", **options})


def check(data):
    assert list(data.values) == [1.5, 3, 4, 2.5, 0.5]
    assert list(data.lon) == [11.5, 10.1, 10.1, 11.5, 11.9]
    assert list(data.below) == [False] * 4 + [True]
    days = ["2020-01-30", "2020-01-30", "2020-01-31", "2020-02-01", "2020-02-01"]
    np.testing.assert_array_equal(data.time, np.array(days, "M8[s]"))


@pytest.mark.parametrize(
    "header",
    [
        "date,Bad Tölz,Hof,Kiel",
        "date,007,12,3",
        "Datum,7,12,3",
        ",7,12,3",
        '"","X007","X12","X3"',
        '"Bad.Tölz","Hof","Kiel"',
        "PM10 in 2020\n\nwhen,BAD TÖLZ,hof,Kiel\nheight,650,565,5",
    ],
)
def test_a_column_for_each_station(header):
    check(read(f"{header}\n{BODY}"))


def test_units_covariates_notes_and_the_name_of_the_values():
    text = f"date,7,12,3\n,ug/m3,ug/m3,ug/m3\n{BODY}Mean,2,0.5,3.5\nSource: a network in 2020\n"
    data = read(text, value="pm10", covariates="height")
    check(data)
    assert (data.variable, data.units) == ("pm10", "ug/m3")
    assert list(data.covariates["height"]) == [650, 5, 5, 650, 565]


def test_other_forms_of_the_same_records():
    check(read("date;7;12;3\n" + BODY.replace(",", ";").replace(".", ",")))
    check(read("year,month,day,7,12,3\n" + BODY.replace("-", ",")))
    long = "2020-01-30,7,1.5\n2020-01-30,3,3\n2020-01-31,3,4\n2020-02-01,7,2.5\n2020-02-01,12,<0.5\n"
    check(read("date,station,pm10\n" + long, time=True))


def test_each_file_has_its_own_decimal_mark_and_encoding(tmp_path):
    places = "name;x;y;height\nTölz;0,5;1;1.253\nKöln;2;3,5;50\n".encode().replace("Kö".encode(), "Kö".encode("cp1252"))
    (tmp_path / "places.csv").write_bytes(places)
    data = read(",date,Tölz,Köln\n,2020-01-01,1.253,2.5\n,2020-01-02,,3\n", covariates="height")
    assert (list(data.values), list(data.covariates["height"])) == ([1.253, 2.5, 3], [1253, 50, 50])


def test_frames_and_one_workbook():
    days = pd.date_range("2020-01-30", periods=3)
    wide = pd.DataFrame({7: [1.5, None, 2.5], 12: [None, None, "<0,5"], 3: [3, 4, None]}, days)
    places = pd.read_csv("places.csv")
    check(io.read_points(wide, stations=places.set_index("id").rename_axis(None)))
    with pd.ExcelWriter("book.xlsx") as book:
        places.to_excel(book, sheet_name="sites", index=False)
        wide.to_excel(book, sheet_name="records")
    check(io.read_points("book.xlsx", stations="book.xlsx"))
    check(io.read_points("book.xlsx", sheet="records", stations="book.xlsx:sites"))


def test_rows_may_be_one_day_numbered_steps_or_depths():
    day = read(f"date,7,12,3\n{BODY}", select={"date": "2020-01-30"})
    assert (list(day.values), day.time) == ([1.5, 3], None)
    assert list(read("step,7,12,3\n1,7,12,3\n2,3,7,12\n").time) == [1, 1, 1, 2, 2, 2]
    cores = read("depth,Hof,Kiel\n0,1,2\n10,3,4\n", depth=True)
    assert (list(cores.depth), cores.time) == ([0, 0, 10, 10], None)


def test_what_cannot_be_placed_is_named():
    with pytest.warns(ss.DataWarning, match="left out 1 station.*'Ulm'"):
        assert len(read("date,Ulm,Hof,Kiel\n2020-01-01,1,2,3\n")) == 2
    with pytest.raises(ss.InputError, match="names none of the stations"):
        read("date,A,B\n2020-01-01,1,2\n")
    with pytest.raises(ss.InputError, match=r"wide.csv, line 3, column 'Kiel': 'x' is not a number"):
        read("date,Hof,Kiel\n2020-01-01,1,2\n2020-01-02,1,x\n")
    twice = pd.DataFrame({"name": ["Hof", "Kiel", "Hof"], "x": [0, 1, 2], "y": 0})
    with pytest.raises(ss.InputError, match="'Hof' is listed at two places"):
        read("date,Hof,Kiel\n2020-01-01,1,2\n", stations=twice)
