"""Averages over areas as data, against covariances summed over every pair of places."""

import numpy as np
import pytest
from reference import rms, z_limit
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import spde_sphere as ss
from spde_sphere.geometry.areas import Areas
from spde_sphere.geometry.coordinates import Places
from spde_sphere.inference import at_data

MODEL = ss.Exponential(scale=0.3)


def districts(rng, count, side):
    """Places that fill the unit square, the district of each, and the matrix that averages over the districts."""
    x, y = (each.ravel() for each in np.meshgrid(*[(np.arange(side) + 0.5) / side] * 2))
    index = cKDTree(rng.random((count, 2))).query(np.column_stack([x, y]))[1]
    members = index == np.arange(count)[:, None]
    return {"x": x, "y": y}, index, members / members.sum(axis=1, keepdims=True)


def covariance_of(where, model=MODEL):
    points = np.column_stack([where["x"], where["y"]])
    return model.covariance(cdist(points, points), None)


@pytest.mark.parametrize(("side", "tolerance"), [(10, 1e-9), (40, 0.01)])
def test_areas_with_points_match_the_textbook(side, tolerance, rng):
    """Few places are used as they are, and many are reduced to a rule."""
    where, index, means = districts(rng, 6, side)
    picked = rng.choice(side**2, 5, replace=False)
    operator = np.vstack([means, np.eye(side**2)[picked]])
    values, sigma = rng.normal(size=11), np.repeat([0.1, 0.2], [6, 5])
    areas = ss.AreaData(**where, area_index=index, values=values[:6], sigma=0.1)
    points = ss.PointData(x=where["x"][picked], y=where["y"][picked], values=values[6:], sigma=0.2)
    posterior = ss.Prior(ss.Plane(), MODEL, trend="linear").condition(areas, points)

    prior, terms = covariance_of(where), np.column_stack([np.ones(side**2), where["x"], where["y"]])
    seen = operator @ terms
    system = np.block([[operator @ prior @ operator.T + np.diag(sigma**2), seen], [seen.T, np.zeros((3, 3))]])
    right = np.vstack([operator @ prior, terms.T])
    weights = np.linalg.solve(system, right)
    mean, covariance = values @ weights[:11], prior - right.T @ weights
    found = posterior.predict(**where)
    assert rms(found.mean - mean) < tolerance
    assert rms(found.std - np.sqrt(covariance.diagonal())) < tolerance
    averages = posterior.estimate(areas)
    assert averages.mean == pytest.approx(means @ mean, abs=tolerance)
    assert averages.std == pytest.approx(np.sqrt(np.diag(means @ covariance @ means.T)), abs=tolerance)


@pytest.mark.parametrize("model", [MODEL, ss.ClassicalMatern(range=0.4, nu=1.5), MODEL + ss.Nugget(3.0)], ids=str)
def test_a_map_reproduces_exact_averages(model, rng):
    where, index, means = districts(rng, 15, 80)
    values = rng.normal(size=15)
    data = ss.AreaData(**where, area_index=index, values=values, sigma=0.0)
    found = ss.Prior(ss.Plane(), model, trend="constant").condition(data).predict(**where).mean
    assert np.abs(means @ found - values).max() < 0.01 * values.std()


def test_a_mesh_gives_the_same_map(rng):
    where, index, means = districts(rng, 8, 60)
    data = ss.AreaData(**where, area_index=index, values=rng.normal(size=8), sigma=0.0)
    mesh = ss.mesh_for(ss.PointData(**where, values=where["x"]), spacing=0.03)
    on_mesh = ss.Prior(mesh, ss.Matern(range=0.5)).condition(data).predict(**where).mean
    without = ss.Prior(ss.Plane(), ss.ClassicalMatern(range=0.5, nu=1.0)).condition(data).predict(**where).mean
    assert means @ on_mesh == pytest.approx(data.values, abs=1e-4)
    assert rms(on_mesh - without) < 0.03 * without.std()


@pytest.mark.parametrize("most_exact", [4000, 100])
def test_realizations_have_the_spread_of_the_map(most_exact, rng, monkeypatch):
    monkeypatch.setattr(at_data, "MOST_EXACT_DRAWS", most_exact)
    where, index, _ = districts(rng, 5, 20)
    data = ss.AreaData(**where, area_index=index, values=rng.normal(size=5), sigma=0.05)
    posterior = ss.Prior(ss.Plane(), MODEL, trend="constant").condition(data)
    count = 600
    scores = (posterior.sample(count, seed=1, **where) - posterior.predict(**where).mean) / posterior.predict(
        **where
    ).std
    assert np.abs(scores.mean(axis=0)).max() < z_limit(400) / np.sqrt(count)
    assert np.abs(scores.std(axis=0) - 1).max() < z_limit(400) / np.sqrt(2 * count)


def test_fit_finds_the_variance_of_points_from_their_averages(rng):
    where, index, means = districts(rng, 60, 30)
    model = ss.ClassicalMatern(range=0.15, nu=0.5, variance=4.0)
    values = np.linalg.cholesky(means @ covariance_of(where, model) @ means.T) @ rng.normal(size=60)
    data = ss.AreaData(**where, area_index=index, values=values, sigma=0.0)
    result = ss.fit(ss.Plane(), data, nu=0.5, fixed={"range": 0.15})
    assert abs(np.log(result.model.variance / 4.0)) < z_limit(1) * np.sqrt(2 / 60)
    assert values.var() < 0.6 * result.model.variance


@pytest.mark.parametrize("seed", range(8))
def test_a_reduced_rule_keeps_each_areas_moments(seed):
    rng = np.random.default_rng(seed)
    owners = rng.permutation(np.repeat(np.arange(5), [1, 3, 40, 300, 900]))
    x, y = rng.normal(size=(2, len(owners))) * rng.lognormal(size=(2, 5))[:, owners] + 1e3
    areas = Areas.of(Places.of(x=x, y=y + x * rng.normal()), owners, rng.random(len(owners)))
    rule = areas.reduced(int(rng.integers(4, 40)))

    def moments(each):
        x, y = each.places.first - 1e3, each.places.second - areas.places.second.mean()
        return each.weights @ np.column_stack([x**0, x, y, x * x, x * y, y * y])

    assert len(rule.owners) < len(areas.owners) / 2
    assert moments(rule) == pytest.approx(moments(areas), abs=1e-7)


def test_cells_at_the_pole_and_the_date_line_keep_their_averages():
    grid = ss.Grid(lon=[160, 180, -160], lat=[60, 80])
    values = np.array([[1.0, 3.0, np.nan], [0.0, 2.0, -1.0]])
    data = ss.AreaData.of_cells(ss.CellData(grid, values=values, sigma=0.0))
    posterior = ss.Prior(ss.Sphere(), ss.Exponential(scale=2000.0), trend="constant").condition(data)
    lon, lat = np.meshgrid(np.arange(150.25, 210, 0.5), np.arange(50.25, 90, 0.5))
    cell, sizes = grid.cell_of(lon=lon, lat=lat).ravel(), np.cos(np.radians(lat)).ravel()
    found = np.bincount(cell, sizes * posterior.predict(lon=lon, lat=lat).mean.ravel()) / np.bincount(cell, sizes)
    assert np.abs(found[data.kept] - data.values).max() < 0.01 * data.values.std()


def test_subsets_and_missing_values_keep_each_value_with_its_area():
    with pytest.warns(ss.DataWarning, match="dropped 1 of 3"):
        data = ss.AreaData(x=[0, 2, 10, 20, 24], y=0, area_index=[2, 2, 1, 0, 0], values=[5, np.nan, 7], sigma=0.0)
    assert (data.x.tolist(), data.kept.tolist()) == ([22, 1], [0, 2])
    assert data[::-1].areas.places.first.tolist() == [0, 2, 20, 24]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"area_index": [0, 0, 0]}, "1 of 2 areas are empty, the first at index 1"),
        ({"weights": [0, 0, 1]}, "empty, the first at index 0"),
        ({"area_index": [0, 1, 2]}, "one of the 2 values"),
        ({"area_index": [0, 0.5, 1]}, "one of the 2 values"),
        ({"area_index": [0, 1]}, "lengths differ"),
        ({"weights": [1, -1, 1]}, "zero or more"),
    ],
)
def test_bad_areas_are_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.AreaData(**{"x": [0, 1, 2], "y": 0, "area_index": [0, 0, 1], "values": [1, 2], **options})


@pytest.mark.parametrize("average", [True, False])
def test_cells_with_no_mesh_match_the_same_places_given_directly(average, rng):
    grid = ss.Grid(lon=[0, 10, 20], lat=[40, 50])
    cells = ss.CellData(grid, values=rng.normal(size=grid.shape), sigma=0.1, average=average)
    lon, lat = np.meshgrid(np.arange(-4.75, 25, 0.5), np.arange(35.25, 55, 0.5))
    index, sizes = grid.cell_of(lon=lon, lat=lat), np.cos(np.radians(lat))
    areas = ss.AreaData(lon=lon, lat=lat, area_index=index, weights=sizes, values=cells.values, sigma=0.1)
    same = areas if average else ss.PointData(lon=cells.lon, lat=cells.lat, values=cells.values, sigma=0.1)
    prior = ss.Prior(ss.Sphere(), ss.Exponential(scale=1500.0), trend="linear")
    found, expected = (np.array(prior.condition(each).predict(lon=lon, lat=lat)) for each in (cells, same))
    assert rms(found - expected) < (0.01 if average else 1e-9)
