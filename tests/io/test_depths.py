"""Results at several depths, in files and in pyvista. The field is given by a formula, so every value has its place."""

import numpy as np
import pandas as pd
import pytest
import pyvista
import xarray as xr
from compliance import complaints

import spde_sphere as ss
from spde_sphere import gis, io, plot

DEPTHS = np.array([10.0, 50.0, 200.0])
TIMES = np.array(["2020-01-01", "2020-02-01"], "datetime64[us]")
SECTION = ss.planar_grid(np.arange(5.0), np.arange(4.0))


def formula(mesh):
    """In the shape (times, depths, vertices)."""
    return np.arange(2)[:, None, None] + DEPTHS[:, None] / 100 + mesh.points[:, 0] / 7


@pytest.mark.parametrize("suffix", [".nc", ".vtu"])
@pytest.mark.parametrize("mesh", [ss.icosphere(1), SECTION], ids=["sphere", "plane"])
@pytest.mark.parametrize("levels", [1, 3])
def test_a_series_of_volumes_comes_back_whole(suffix, mesh, levels, tmp_path):
    values = formula(mesh)[:, :levels]
    fields = {"mean": values, "floor": values[0], "runs": np.array([values, -values, 2 * values])}
    io.write_fields(tmp_path / f"v{suffix}", mesh, fields, times=TIMES, depths=DEPTHS[:levels])
    stored = io.read_fields(tmp_path / f"v{suffix}")
    np.testing.assert_equal((stored.fields, stored.times, stored.depths), (fields, TIMES, DEPTHS[:levels]))
    np.testing.assert_allclose(stored.domain.points, mesh.points, atol=1e-9)
    np.testing.assert_array_equal(stored.domain.triangles, mesh.triangles)


def test_each_row_of_a_table_and_each_point_of_a_volume_has_its_own_value(tmp_path):
    for name in ("v.csv", "v.vtu"):
        io.write_fields(tmp_path / name, SECTION, {"v": formula(SECTION)}, times=[0, 1], depths=DEPTHS)
    table = pd.read_csv(tmp_path / "v.csv", comment="#")
    assert len(table) == 2 * 3 * 20
    np.testing.assert_allclose(table.v, table.time + table.depth / 100 + table.x / 7)
    volume = pyvista.read(tmp_path / "v.vtu")
    np.testing.assert_allclose(volume["v_1"], 1 + volume["depth"] / 100 + volume.points[:, 0] / 7)
    assert np.corrcoef(volume["depth"], volume.points[:, 2])[0, 1] == pytest.approx(-1)
    sizes = volume.compute_cell_sizes()["Volume"]
    assert np.abs(sizes.sum()) == pytest.approx(4 * 3 * np.ptp(volume.points[:, 2]))
    np.testing.assert_allclose(sizes, plot.to_volume(io_dataset(tmp_path)).compute_cell_sizes()["Volume"])


def io_dataset(folder):
    io.write_fields(folder / "v.nc", SECTION, {"v": formula(SECTION)[0]}, depths=DEPTHS)
    return xr.load_dataset(folder / "v.nc")


@pytest.fixture
def ocean(rng):
    where = {"lon": rng.uniform(-180, 180, 40), "lat": rng.uniform(-70, 70, 40), "depth": rng.uniform(3, 480, 40)}
    data = ss.PointData(**where, time=rng.choice(TIMES, 40), values=rng.normal(size=40), sigma=0.1, units="K")
    model = ss.SpaceDepth(ss.SpaceTime(ss.ClassicalMatern(range=6000.0), timescale=50.0), vertical_range=300.0)
    return ss.Prior(ss.Sphere(), model, trend="constant").condition(data)


def test_a_map_has_a_vertical_axis_that_follows_cf(ocean, tmp_path):
    maps = gis.to_dataset(ocean, step=30, depths=DEPTHS, count=2, seed=1)
    assert maps["realizations"].dims == ("realization", "time", "depth", "lat", "lon")
    expected = ocean.predict(lon=45, lat=-15, time=TIMES[1], depth=50)
    np.testing.assert_allclose(maps[["mean", "std"]].sel(lon=45, lat=-15, time=TIMES[1], depth=50).to_array(), expected)
    io.write_netcdf(tmp_path / "m.nc", maps)
    assert complaints(tmp_path / "m.nc") == []
    assert xr.load_dataset(tmp_path / "m.nc").depth.attrs["positive"] == "down"
    assert list(gis.to_dataset(ocean, step=90).depth) == list(range(50, 451, 50))
    with pytest.raises(ss.InputError, match="ascending"):
        gis.to_dataset(ocean, depths=[50, 10])


def test_pyvista_gets_a_closed_volume_or_nested_shells(ocean):
    maps = gis.to_dataset(ocean, step=10, depths=DEPTHS, times=TIMES[0])
    volume = plot.to_volume(maps, vertical_scale=0.001)
    np.testing.assert_allclose(np.linalg.norm(volume.points, axis=1), ss.EARTH_RADIUS - volume["depth"] / 1000)
    shell = 4 * np.pi * ss.EARTH_RADIUS**2 * np.sin(np.radians(85)) * 0.19
    assert volume.volume == pytest.approx(shell, rel=0.02)  # an open seam would lack 3%
    shells = plot.to_shells(maps.where(maps.lat > 0))
    assert shells.keys() == ["depth 10", "depth 50", "depth 200"] and shells[1].n_cells == 8 * 36
    np.testing.assert_array_equal(shells[1]["std"][-36:], maps["std"][0, 1, -1])
    assert np.linalg.norm(shells[2].points[0]) == pytest.approx(0.7 * ss.EARTH_RADIUS)
    with pytest.raises(ss.InputError, match="beyond the centre"):
        plot.to_volume(maps, vertical_scale=50)
    with pytest.raises(ss.InputError, match="no axis of depths"):
        plot.to_volume(maps.isel(depth=0))
