"""Averages over areas and cells as data for `krige`."""

import numpy as np
import pytest
from reference import rms
from scipy.spatial import cKDTree

import spde_sphere as ss
from spde_sphere.automatic import priors

X, Y = (each.ravel() for each in np.meshgrid(*[(np.arange(60) + 0.5) / 60] * 2))
QUICK = {"scales": 1, "anisotropy": False}


def truth(x, y):
    return np.sin(9 * x) * np.cos(7 * y) + 2 * x


def districts(rng, count):
    index = cKDTree(rng.random((count, 2))).query(np.column_stack([X, Y]))[1]
    return index, np.bincount(index, truth(X, Y)) / np.bincount(index)


@pytest.mark.parametrize("on_mesh", [False, True])
@pytest.mark.parametrize("is_smooth", [False, True])
def test_the_map_reproduces_exact_averages(on_mesh, is_smooth, rng, monkeypatch):
    monkeypatch.setattr(priors, "_MOST_AREAS", 10 if on_mesh else 250)
    index, values = districts(rng, 16)
    values = values if is_smooth else rng.permutation(values)
    result = ss.krige(ss.AreaData(x=X, y=Y, area_index=index, values=values, sigma=0.0), **QUICK)
    found = np.bincount(index, result.predict(x=X, y=Y).mean) / np.bincount(index)
    assert np.abs(found - values).max() < 0.01 * values.std()
    assert isinstance(result.mesh, ss.Mesh) == on_mesh and result.choice.calibrations[0] is not None


def test_cells_fill_in_where_there_are_no_points(rng):
    grid = ss.Grid(lon=np.arange(1.0, 8, 2), lat=np.arange(1.0, 8, 2))
    where = {"lon": 8 * X, "lat": 8 * Y}
    index = grid.cell_of(**where)
    cells = ss.CellData(grid, values=(np.bincount(index, truth(X, Y)) / np.bincount(index)).reshape(4, 4), sigma=0.01)
    x, y = rng.random((2, 40)) * [[0.5], [1.0]]
    points = ss.PointData(lon=8 * x, lat=8 * y, values=truth(x, y) + 0.05 * rng.normal(size=40))
    both, of_points, of_cells = (
        ss.krige(*data, nu=1.5, **QUICK).predict(**where).mean - truth(X, Y)
        for data in ([points, cells], [points], [cells])
    )
    assert rms(both[X > 0.5]) < rms(of_points[X > 0.5]) / 2
    assert rms(both[X < 0.5]) < rms(of_cells[X < 0.5])


def test_values_at_the_centres_of_cells_count_as_points(rng):
    grid = ss.Grid(lon=np.arange(5.0), lat=np.arange(4.0))
    values, options = rng.normal(size=grid.shape), {"model": ss.Exponential(scale=300.0), "noise": 0.1}
    same = ss.CellData(grid, values=values, average=False), ss.PointData(**grid.centres, values=values)
    one, other = (ss.krige(data, **options).predict(lon=1.3, lat=2.2) for data in same)
    assert one == pytest.approx(other)
