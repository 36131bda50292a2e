"""What is particular to conditioning on neighbours: how close it comes when they are few among many."""

import numpy as np
import pytest
from reference import rms, z_limit

import spde_sphere as ss

MODEL = ss.ClassicalMatern(range=60.0, nu=1.0) + ss.ClassicalMatern(range=8.0, nu=1.0, variance=0.2)
DENSE, NEAR = (ss.Prior(ss.Plane(), MODEL, trend="constant", neighbours=count) for count in (None, 24))


@pytest.fixture(scope="module")
def data():
    """A square with a wide, round gap in its middle."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-50, 50, (2, 1500))
    x, y = x[np.hypot(x, y) > 20], y[np.hypot(x, y) > 20]
    values = DENSE.sample(seed=1, x=x, y=y)[0] + rng.normal(0, 0.1, len(x))
    return ss.PointData(x=x, y=y, values=values, sigma=0.1)


@pytest.mark.parametrize(("reach", "loss"), [(14, 0.05), (50, 0.01), (150, 0.01)], ids=["gap", "data", "outside"])
def test_maps_are_close_to_exact_at_every_distance(data, reach, loss):
    """The error of the exact map is independent of the data, so the variance that is lost is that of the difference."""
    at = dict(zip("xy", np.random.default_rng(1).uniform(-reach, reach, (2, 500)), strict=True))
    exact, near = (prior.condition(data).predict(**at) for prior in (DENSE, NEAR))
    assert np.all(near.std > exact.std * 0.995) and rms(near.std / exact.std) < 1 + loss
    assert rms(near.mean - exact.mean) < z_limit(3) * np.sqrt(np.mean(near.std**2 - exact.std**2))


def test_no_seam_shows_where_a_neighbourhood_changes(data):
    """A jump would not shrink with the step."""
    posterior = NEAR.condition(data)

    def largest_steps(count):
        return np.abs(np.diff(posterior.predict(x=np.linspace(-70, 70, count), y=1.0))).max(axis=1)

    assert np.all(largest_steps(40_000) < largest_steps(8000) / 3)


def test_the_fit_finds_what_the_exact_likelihood_finds(data):
    unknown = ss.PointData(x=data.x, y=data.y, values=data.values)
    exact, near = (ss.fit(ss.Plane(), unknown, neighbours=count) for count in (None, 24))
    for name, value in exact.parameters.items():
        assert abs(near.parameters[name] - value) < exact.standard_errors[name]
        assert near.standard_errors[name] == pytest.approx(exact.standard_errors[name], rel=0.3)


def test_data_left_out_are_predicted_as_well_as_by_all(data):
    exact, near = (ss.leave_one_out(prior, data) for prior in (DENSE, NEAR))
    assert rms((near.mean - exact.mean) / exact.std) < 0.1 and rms(near.std / exact.std - 1) < 0.01


def test_realizations_have_the_spread_of_the_map_and_are_continuous(data):
    posterior, at = NEAR.condition(data), {"x": np.linspace(-70, 70, 3000), "y": 1.0}
    mean, std = posterior.predict(**at)
    scores = (posterior.sample(400, seed=0, **at) - mean) / std
    assert np.abs(scores.std(axis=0) - 1).max() < z_limit(3000) / np.sqrt(2 * 400)
    assert rms(np.diff(scores * std)) == pytest.approx(np.sqrt(2 * MODEL.variogram(140 / 2999, None)), rel=0.05)


def test_exact_and_repeated_data_are_honoured():
    x = np.repeat(np.linspace(0, 10, 200), 40)
    smooth = ss.Prior(ss.Plane(), ss.ClassicalMatern(range=30.0, nu=2.5), neighbours=24)
    posterior = smooth.condition(ss.PointData(x=x, y=0.0, values=np.sin(x), sigma=0.0))
    between = np.linspace(0, 10, 333)
    np.testing.assert_allclose(posterior.predict(x=between, y=0.0).mean, np.sin(between), atol=1e-4)


def test_what_neighbours_cannot_do_is_refused(data):
    with pytest.raises(ss.InputError, match="take the place of a mesh"):
        ss.Prior(ss.icosphere(2), MODEL, neighbours=24)
    biased = ss.PointData(x=data.x, y=data.y, values=data.values, sigma=0.1, bias=ss.GroupBias(data.x > 0, sigma=1.0))
    with pytest.raises(ss.InputError, match="independent errors"):
        NEAR.condition(biased)
