from io import StringIO

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from compliance import complaints

import spde_sphere as ss
from spde_sphere import io
from spde_sphere.gis import targets

GIVEN = "--range 14000 --variance 4 --timescale 60 --noise 0.1 --level 3"
MONTHS = pd.date_range("2001-01", periods=4, freq="MS")


@pytest.fixture(autouse=True)
def record(in_empty_folder, rng):
    axes = {"time": MONTHS, "depth": [0.0, 100.0], "lat": np.arange(-70, 71, 20.0), "lon": np.arange(10, 360, 20.0)}
    values = rng.normal(size=[len(axis) for axis in axes.values()])
    values[rng.random(values.shape) < 0.5] = np.nan
    xr.DataArray(values, axes, name="temp", attrs={"units": "K"}).to_netcdf("record.nc")


@pytest.mark.filterwarnings("ignore::spde_sphere.DataWarning")
def test_a_netcdf_series_comes_back_on_its_own_grid_as_the_library_maps_it(run):
    run(f"krige record.nc --time --select depth=100 {GIVEN} -o s.nc")
    result = xr.load_dataset("s.nc")
    source = xr.load_dataset("record.nc")
    assert result["mean"].dims == ("time", "lat", "lon")
    assert all(np.array_equal(result[axis], source[axis]) for axis in result["mean"].dims)
    assert result["mean"].units == "K"
    assert complaints("s.nc") == []

    data = io.read_points("record.nc", time=True, select={"depth": 100}, sigma=0.1)
    model = ss.SpaceTime(ss.Matern(range=14000.0, variance=4.0), timescale=60.0)
    posterior = ss.Prior(ss.icosphere(3), model, times=MONTHS, trend="constant").condition(data)
    np.testing.assert_allclose(result["mean"].sel(lon=30, lat=50), posterior.predict(lon=30, lat=50).mean)

    assert "drew mean, 2001-03-01 from" in run("plot s.nc --field mean --time 2001-03 -o s.png").out
    assert "fits 4 steps" in run("plot s.nc --time 2001 -o s.png", status=1).err


def test_targets_have_their_own_times_or_are_wanted_at_each_step(run):
    command = f"krige record.nc --time time --select depth=0 {GIVEN} --at at.csv -o -"
    pd.DataFrame({"lon": [5, 5], "lat": [5, 5], "time": ["2001-02-01", "2001-08-01"]}).to_csv("at.csv", index=False)
    own = pd.read_csv(StringIO(run(command).out))
    pd.DataFrame({"lon": [5], "lat": [5]}).to_csv("at.csv", index=False)
    chosen = pd.read_csv(StringIO(run(f"{command} --times 2001-02-01,2001-08-01").out))
    np.testing.assert_allclose(chosen[["mean", "std"]], own[["mean", "std"]])
    assert own["std"][1] > 1.9 > 2 * own["std"][0]  # a forecast two timescales ahead knows next to nothing
    assert list(pd.to_datetime(pd.read_csv(StringIO(run(command).out))["time"])) == list(MONTHS)


@pytest.mark.parametrize(
    "output", ["s.nc", "s.nc --on-mesh", "s.nc --at at.csv", "s.csv", "s.csv --at at.csv", "s.tif"]
)
def test_a_series_that_is_written_in_blocks_is_the_same(output, run, monkeypatch):
    pd.DataFrame({"name": ["a;b", "c"], "lon": [5, 50], "lat": [5, 5]}).to_csv("at.csv", index=False)
    times = "2001-01-01,2001-02-01,2001-02-01T06:00,2001-04-01"
    command = f"krige record.nc --time --select depth=0 {GIVEN} --times {times} --quantiles 0.1 --blank -o {output}"
    path, found = output.split()[0], []
    for size in (10**6, 1):
        monkeypatch.setattr(targets, "VALUES_A_BLOCK", size)
        assert "for 4 steps" in run(command).out
        if path == "s.nc":
            dataset = xr.load_dataset(path)
            found.append((dataset[["mean", "std", "q0_1"]].to_array().values, dataset.time.values.tolist()))
            assert list(dataset.time) == list(pd.to_datetime(times.split(","), format="ISO8601"))
        elif path == "s.csv":
            table = pd.read_csv(path, comment="#")
            found.append((table.select_dtypes("number"), table.select_dtypes(exclude="number").to_dict()))
        else:
            with rasterio.open(path) as raster:
                found.append((raster.read(), raster.descriptions))
    np.testing.assert_allclose(found[0][0], found[1][0], atol=1e-9)
    assert found[0][1] == found[1][1]


def test_only_one_block_of_a_long_series_is_asked_for_at_a_time(run, monkeypatch):
    asked, predict = [], ss.Field.predict
    monkeypatch.setattr(targets, "VALUES_A_BLOCK", 3 * 8 * 18)
    monkeypatch.setattr(ss.Field, "predict", lambda self, **at: asked.append(len(at["time"])) or predict(self, **at))
    days = ",".join(f"2001-01-{day:02}" for day in range(1, 10))
    for output, expected in (("s.nc", [3, 3, 3]), ("s.png", [6])):
        asked.clear()
        run(f"krige record.nc --time --select depth=0 {GIVEN} --times {days} -o {output}")
        assert asked == expected
