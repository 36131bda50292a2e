import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spde_sphere as ss
from spde_sphere import io
from spde_sphere.io.points import Columns


def test_depths_of_data_and_of_targets():
    frame = pd.DataFrame({"x": 0, "y": [0, 0, 1, 1], "Depth (m)": [5, 999, 5, 999], "t": 1, "temp": [9, 4, 8, 3]})
    for depth in ("depth", 3, True):
        data = io.read_points(frame, depth=depth, covariates="depth")
        assert list(data.depth) == list(data.covariates["depth"]) == [5, 999, 5, 999]
    assert list(Columns.open(frame).targets(depth="depth")["depth"]) == [5, 999, 5, 999]
    with pytest.warns(ss.DataWarning, match="keep them apart with --depth"):
        io.read_points(frame, value="temp", time="t")


def test_a_vertical_axis_gives_a_row_for_each_depth():
    lon, lat, depth = np.arange(3.0), np.arange(2.0), np.array([0.0, 50])
    values = 100 * lon[:, None, None] + depth[:, None] + lat
    ocean = xr.Dataset({"temp": (("lon", "depth", "lat"), values)}, {"lon": lon, "lat": lat, "depth": depth})
    data = io.read_points(ocean, depth=True)
    assert len(data) == 12
    np.testing.assert_array_equal(data.values, 100 * data.lon + data.depth + data.lat)


def long_table(heading, value="result", offset=50):
    rng = np.random.default_rng(0)
    labels = np.tile(["NO2", "O3"], 20)
    values = rng.normal(size=40) + offset * (labels == "O3")
    return pd.DataFrame({"x": np.arange(40) // 2, "y": 0, heading: labels, value: values})


@pytest.mark.parametrize("heading", ["variable", "Parameter Name", "CharacteristicName", "analyte", "pollutant"])
def test_named_variables_are_not_pooled(heading):
    with pytest.raises(ss.InputError, match=f"holds 2 variables.*--select '{heading}=NO2'"):
        io.read_points(long_table(heading))
    assert len(io.read_points(long_table(heading), select={heading: "O3"})) == 20
    assert len(io.read_points(long_table(heading), categorical=heading)) == 40


def test_labels_under_any_heading_are_noticed_if_they_act_as_variables():
    for table in (long_table("Messgröße"), long_table("name", "value", 0), long_table("unit", offset=0)):
        with pytest.warns(ss.DataWarning, match="seems to name 2 variables"):
            io.read_points(table)
    assert len(io.read_points(long_table("replicate", offset=0))) == 40
    assert len(io.read_points(long_table("sample").assign(sample=[f"s{k}" for k in range(40)]))) == 40
