from io import StringIO

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from compliance import complaints

import spde_sphere as ss
from spde_sphere import io

CORES = "cores.csv --value carbon --depth --model m.json"


def truth(x, y, depth):
    return 5 - depth / 40 + np.sin(x / 3 + depth / 50) + np.cos(y / 4)


@pytest.fixture(autouse=True)
def cores(in_empty_folder, rng):
    x, y = np.repeat(rng.uniform(0, 10, (2, 30)), 4, axis=1)
    depth = rng.uniform(0, 100, 120)
    values = truth(x, y, depth) + rng.normal(0, 0.02, 120)
    pd.DataFrame({"x": x, "y": y, "depth (cm)": depth, "day": np.arange(120) // 60, "carbon": values}).to_csv(
        "cores.csv", index=False
    )
    io.save_model("m.json", ss.SpaceDepth(ss.Matern(range=20.0, nu=2.0), vertical_range=300.0), sigma=0.02)


def test_cores_become_a_volume_with_nothing_set_by_hand(run):
    summary = run("krige cores.csv --value carbon --depth --crs EPSG:32632 --grid 2 --bounds 2 2 8 8 -o v.nc").out
    assert "at the depths 10, 20, 30" in summary
    mean = xr.load_dataset("v.nc")["mean"]
    assert mean.dims == ("depth", "y", "x") and mean.depth.units == "cm"
    assert np.sqrt(((mean - truth(mean.x, mean.y, mean.depth)) ** 2).mean()) < 0.15
    assert complaints("v.nc") == []
    assert "drew mean, depth 20; standard deviation, depth 20 from" in run("plot v.nc --depths 20 -o v.png").out
    assert "no map at the depth 25" in run("plot v.nc --depths 25 -o v.png", status=1).err


def test_every_format_has_the_value_of_each_depth(run):
    pd.DataFrame({"x": 5, "y": 5, "depth": [15, 60]}).to_csv("at.csv", index=False)
    own = pd.read_csv(StringIO(run(f"krige {CORES} --at at.csv -o -").out))
    np.testing.assert_allclose(own["mean"], truth(5, 5, own.depth), atol=0.15)
    command = f"krige {CORES} --depths 15,60"
    table = pd.read_csv(StringIO(run(f"{command} --grid 2 --bounds 4 4 8 8 -o -").out))
    np.testing.assert_allclose(table.query("x == 5 and y == 5")[["depth", "mean"]], own[["depth", "mean"]])
    run(f"{command} --grid 2 --bounds 4 4 8 8 -o v.tif")
    with rasterio.open("v.tif") as raster:
        assert raster.descriptions[:2] == ("mean 15.0", "mean 60.0")
        np.testing.assert_allclose(next(raster.sample([(5, 5)]))[:2], own["mean"])
    for name in ("v.vtu", "v.zarr"):
        run(f"simulate {CORES} --depths 15,60 --spacing 2 -n 2 --seed 1 -o {name}")
    volume, store = io.read_fields("v.vtu"), io.open_ensemble("v.zarr")
    np.testing.assert_allclose(store.realizations[:], volume.fields["realizations"])
    assert list(volume.depths) == list(store.depths) == [15, 60]


def test_depth_combines_with_time(run):
    model = ss.SpaceDepth(ss.SpaceTime(ss.Matern(range=20.0), timescale=5.0), vertical_range=300.0)
    given = "--range 20 --variance 1 --timescale 5 --vertical-range 300 --noise 0.02"
    where = "--depths 15,60,90 --grid 2 --bounds 2 2 8 8"
    run(f"krige cores.csv --value carbon --depth {given} --time day {where} -o v.nc")
    mean = xr.load_dataset("v.nc")["mean"]
    assert dict(mean.sizes) == {"time": 2, "depth": 3, "y": 3, "x": 3}
    data = io.read_points("cores.csv", value="carbon", depth=True, time="day", sigma=0.02)
    expected = ss.Prior(ss.Plane(), model, trend="constant").condition(data).predict(x=3, y=7, time=1, depth=60)
    assert mean.sel(x=3, y=7, time=1, depth=60) == pytest.approx(expected.mean)
    assert "mean, 1, depth 15; mean, 1, depth 60" in run("plot v.nc --time 1 -o v.png").out


def test_target_depths_need_data_with_depths(run):
    assert "name their column with --depth" in run("krige cores.csv --value carbon --depths 5 -o v.nc", status=1).err
