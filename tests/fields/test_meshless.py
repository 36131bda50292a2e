import numpy as np
import pytest
from reference import assert_ensemble, krige_at, places, z_limit

import spde_sphere as ss
from spde_sphere.inference import at_data

ELLIPSE = ss.Anisotropy(3.0, 25.0)
CASES = {
    "sphere": (ss.Sphere(), ss.Exponential(scale=3000.0) + ss.Nugget(0.1)),
    "series": (ss.Sphere(), ss.Matern(range=6000.0, variance=2.0)),
    "sphere ellipse": (ss.Sphere(), ss.ClassicalMatern(range=6000.0, nu=0.8, anisotropy=ELLIPSE)),
    "plane ellipse": (ss.Plane(), ss.Matern(range=90.0, nu=2.0, anisotropy=ELLIPSE) + ss.Spherical(scale=20.0)),
}


def scattered(rng, domain, count):
    where = places(rng, count)
    return where if domain.radius else {"x": where["lon"], "y": where["lat"]}


def cut(where, part):
    return {name: values[part] for name, values in where.items()}


@pytest.mark.parametrize("case", CASES)
def test_with_no_mesh_results_are_textbook_kriging_at_any_place(case, rng):
    domain, model = CASES[case]
    where, values = scattered(rng, domain, 60), rng.normal(5.0, 1.0, 50)
    first = ss.PointData(**cut(where, slice(30)), values=values[:30], sigma=0.0)
    second = ss.PointData(
        **cut(where, slice(30, 50)), values=values[30:], sigma=0.2, bias=ss.GroupBias([0, 1] * 10, 0.3)
    )
    posterior = ss.Prior(domain, model, trend="linear").condition(first, second)
    nodes = ss.nodes(**where)
    errors = np.pad(second.errors.covariance(), (30, 0))
    terms = np.column_stack([np.ones(60), nodes.points[:, : 3 if domain.radius else 2]])
    exact = krige_at(model.matrix(nodes), values, errors, terms)
    wanted = cut(where, slice(50, None))
    np.testing.assert_allclose(posterior.predict(**wanted), [exact.mean, exact.std], atol=1e-6)
    np.testing.assert_allclose(posterior.average(**wanted), [exact.mean.mean(), exact.covariance.mean() ** 0.5], 1e-6)
    np.testing.assert_allclose(posterior.predict(**first.places.keywords).mean, first.values, atol=1e-8)
    assert posterior.log_likelihood() == pytest.approx(exact.log_likelihood)
    assert_ensemble(posterior.sample(3000, seed=1, **wanted), exact.mean, exact.covariance)


def test_a_prior_with_no_mesh_has_its_mean_and_variance_everywhere():
    prior = ss.Prior(ss.Plane(), ss.Gaussian(scale=2.0, variance=4.0), mean=3.0)
    np.testing.assert_allclose(prior.predict(x=[0, 1e9], y=0), [[3, 3], [2, 2]])
    fields = prior.sample(3, seed=1, x=np.zeros((2, 4)), y=np.arange(8).reshape(2, 4) // 2)
    assert fields.shape == (3, 2, 4)
    np.testing.assert_allclose(fields[..., 0], fields[..., 1], atol=1e-4)


def test_draws_by_neighbours_have_the_posterior_covariance(rng, monkeypatch):
    model = ss.Matern(range=0.3, nu=1.5)
    data = ss.PointData(x=rng.random(80), y=rng.random(80), values=rng.normal(size=80), sigma=0.1)
    x, y = np.mgrid[0:1:55j, 0:1:55j].reshape(2, -1)
    monkeypatch.setattr(at_data, "MOST_EXACT_DRAWS", 100)
    fields = ss.Prior(ss.Plane(), model, trend="constant").condition(data).sample(800, seed=1, x=x, y=y)
    nodes = ss.nodes(x=np.append(data.x, x[:300]), y=np.append(data.y, y[:300]))
    exact = krige_at(model.matrix(nodes), data.values, 0.01 * np.eye(80), np.ones((380, 1)))
    assert_ensemble(fields[:, :300], exact.mean, exact.covariance)
    steps = np.diff(fields[:, :55])  # the smallest scale is the hardest to get right
    expected = np.diff(np.diff(exact.covariance[:55, :55]), axis=0).diagonal()
    assert np.mean(steps.var(axis=0) / expected) == pytest.approx(1, abs=0.03)


def test_draws_by_neighbours_of_a_very_smooth_field_have_no_spikes(rng, monkeypatch):
    monkeypatch.setattr(at_data, "MOST_EXACT_DRAWS", 100)
    data = ss.PointData(**places(rng, 100), values=0.0, sigma=0.05)
    posterior = ss.Prior(ss.Sphere(), ss.ClassicalMatern(range=60_000.0, nu=2.5), trend="constant").condition(data)
    lon, lat = np.meshgrid(np.arange(-179.0, 180, 2.5), np.arange(-89.0, 90, 2.5))
    scores = posterior.sample(10, seed=1, lon=lon, lat=lat) / posterior.predict(lon=lon, lat=lat).std
    assert np.abs(scores).max() < z_limit(scores.size)


def test_what_needs_a_mesh_says_so(rng):
    prior = ss.Prior(ss.Sphere(), ss.Exponential(scale=3000.0))
    posterior = prior.condition(ss.PointData(**places(rng, 5), values=1.0, sigma=0.1))
    for call in (
        lambda: posterior.mean,
        lambda: posterior.std,
        lambda: prior.std,
        lambda: posterior.sample(),
        lambda: posterior.average(),
        lambda: posterior.precision,
        lambda: posterior.covariance_column(0),
        lambda: posterior.simulate(histogram=[1.0, 2.0, 3.0]),
        lambda: posterior.predict_cells(ss.Grid.regular(30.0)),
        lambda: prior.condition(ss.LinearData([[1.0]], values=[1.0], sigma=1.0)),
    ):
        with pytest.raises(ss.InputError, match="mesh"):
            call()


def test_a_very_smooth_field_is_drawn_at_many_places(rng):
    model = ss.ClassicalMatern(range=740.0, nu=3.75, anisotropy=ss.Anisotropy(2.7, -49.0))
    lon, lat = rng.uniform(0, 10, (2, 4300))
    posterior = ss.Prior(ss.Sphere(), model).condition(
        ss.PointData(lon=lon[:50], lat=lat[:50], values=np.sin(lon[:50]), sigma=0.05)
    )
    mean, std = posterior.predict(lon=lon[50:], lat=lat[50:])
    scores = (posterior.sample(40, seed=1, lon=lon[50:], lat=lat[50:]) - mean) / std
    assert np.abs(scores).max() < 6 and scores.std() == pytest.approx(1, abs=0.1)  # of at least 40 x 20 free values
