from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spde_sphere import gis

GIVEN = "--range 3000 --variance 50 --noise 0.01"


@pytest.fixture
def table(rng):
    lon, lat = rng.uniform(10, 14, 40), rng.uniform(45, 49, 40)
    table = pd.DataFrame({"name": [f"S{k}" for k in range(40)], "lon": lon, "lat": lat, "v": lon + 2 * lat})
    table.to_csv("p.csv", index=False)
    return table


def test_a_day_of_a_wide_table_gives_what_its_long_form_gives(run, table):
    table.drop(columns="v").to_csv("places.csv", index=False)
    wide = pd.DataFrame([table.v, -table.v], pd.date_range("2020-01-01", periods=2)).set_axis(table.name, axis=1)
    wide.to_csv("wide.csv")
    assert run("variogram wide.csv --stations places.csv --select time=2020-01-01").out == run("variogram p.csv").out
    assert "pooled as one field" in run("variogram wide.csv --stations places.csv").err
    assert "is an input" in run("variogram wide.csv --stations places.csv -o places.csv", status=1).err


def test_a_non_detect_names_the_option_that_it_needs(run, table):
    table.assign(v=["ND", *table.v[1:]]).to_csv("p.csv", index=False)
    assert "--detection-limit VALUE or COLUMN" in run("variogram p.csv", status=1).err
    assert "read 40 points" in run("variogram p.csv --detection-limit 100").err


def test_a_covariate_takes_its_own_step_or_that_of_the_data(run, table, rng):
    axes = {"level": [850, 500], "lat": 45.5 + np.arange(4), "lon": 10.5 + np.arange(4)}
    xr.DataArray(rng.normal(size=(2, 4, 4)), axes, name="h").to_netcdf("h.nc")
    own = gis.raster_values("h.nc", lon=table.lon, lat=table.lat, select={"level": 500})
    table.assign(v=100 * own, level=500).to_csv("p.csv", index=False)
    table[["lon", "lat"]].to_csv("at.csv", index=False)
    for choice in ("h.nc:h,level=500", "h=h.nc:level=500", "h.nc --select level=500"):
        printed = run(f"krige p.csv --value v {GIVEN} --covariate {choice} --at at.csv -o -")
        assert "constant + h" in printed.err
        np.testing.assert_allclose(pd.read_csv(StringIO(printed.out))["mean"], 100 * own, atol=1e-3)


@pytest.mark.parametrize("output", ["a!b/m.nc", "a!b/m.tif"])
def test_a_template_about_a_rotated_pole(output, run, table):
    pytest.importorskip("rasterio")
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    variables = {
        "h": (("rlat", "rlon"), np.ones((9, 9))),
        "pole": ((), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"}),
    }
    xr.Dataset(variables, {"rlon": -4.5 + 0.1 * np.arange(9), "rlat": -4 + 0.1 * np.arange(9)}).to_netcdf("like.nc")
    Path("a!b").mkdir()
    run(f"krige p.csv {GIVEN} --like like.nc -o {output}")
    assert gis.raster_values(f"{output}:mean", lon=[12.0], lat=[47.0]) == pytest.approx(106, abs=0.3)
