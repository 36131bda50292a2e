"""The route for many data: neighbours, local variants, tracks, and realizations of that same map."""

import numpy as np
import pytest
from reference import rms, z_limit
from scipy.spatial import cKDTree

import spde_sphere as ss
from spde_sphere import io
from spde_sphere.geometry import tracks

MODEL = ss.ClassicalMatern(range=30.0, nu=1.5)


@pytest.fixture(scope="module")
def case():
    """Ridges run one way in the west and the other way in the east. The last 500 places are held out."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-50, 50, (2, 2000))
    west, east = (
        ss.Prior(ss.Plane(), MODEL.replace(anisotropy=ss.Anisotropy(4.0, angle))).sample(seed=1, x=x, y=y)[0]
        for angle in (45.0, -45.0)
    )
    share = 1 / (1 + np.exp(x / 3))
    values = share * west + (1 - share) * east + rng.normal(0, 0.05, 2000)
    data = ss.PointData(x=x[:1500], y=y[:1500], values=values[:1500])
    return ss.krige(data), {"x": x[1500:], "y": y[1500:]}, values[1500:]


def test_local_directions_beat_the_one_model_and_intervals_cover(case):
    result, at, truth = case
    plain = ss.krige(*result.data, choice=result.choice, calibrate=False)
    assert rms(result.predict(**at).mean - truth) < 0.97 * rms(plain.predict(**at).mean - truth)
    for level in (0.5, 0.95):
        low, high = result.quantiles([(1 - level) / 2, (1 + level) / 2], **at)
        error = np.sqrt(level * (1 - level) * (1 / 500 + 1 / 1500))  # of these rows, and of those that calibrated
        assert abs(np.mean((low < truth) & (truth < high)) - level) < z_limit(2) * error


def test_the_map_has_no_seams_and_returns_to_the_model_far_away(case):
    result = case[0]

    def largest_steps(count):
        return np.abs(np.diff(result.predict(x=np.linspace(-60, -40, count), y=1.0))).max(axis=1)

    assert np.all(largest_steps(8000) < largest_steps(1000) / 3)
    plain = ss.krige(*result.data, choice=result.choice.members[0], calibrate=False)
    calibrated = ss.krige(*result.data, choice=result.choice.members[0])
    far = [each.quantiles([0.025, 0.25, 0.975], x=1e4, y=0.0) for each in (plain, calibrated)]
    np.testing.assert_allclose(*far, rtol=1e-2)


def test_realizations_have_the_quantiles_and_the_totals_of_the_map(case):
    result, at, _ = case
    count, at = 1000, {name: values[:100] for name, values in at.items()}
    for noise in (False, True):
        below = np.mean(result.sample(count, seed=1, noise=noise, **at) < result.quantiles(0.8, noise=noise, **at), 0)
        assert np.abs(below - 0.8).max() < z_limit(200) * np.sqrt(0.16 / count)
    average, total = result.average(**at), result.total(count=count, **at)
    assert total.mean == pytest.approx(100 * average.mean)
    assert total.std == pytest.approx(100 * average.std, rel=z_limit(1) / np.sqrt(2 * count))


def test_its_saved_choice_gives_the_same_map(case, tmp_path):
    result, at, _ = case
    io.save_model(tmp_path / "m.json", result)
    again = ss.krige(*result.data, choice=io.load_model(tmp_path / "m.json").choice)
    np.testing.assert_allclose(again.predict(**at), result.predict(**at), rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_tracks_are_found_and_followed_from_the_places_alone(seed):
    rng = np.random.default_rng(seed)
    track, along = np.divmod(rng.permutation(3000), 300)
    angle = rng.uniform(0, np.pi, 10)[track] + along / 1000
    points = (
        np.column_stack([np.cos(angle), np.sin(angle)]) * (along[:, None] - 150) + rng.uniform(0, 99, (10, 2))[track]
    )
    tree = cKDTree(points)
    rows = tracks.stretches(tree, np.arange(100), 30)
    assert tracks.lie_on_tracks(tree) and np.mean(track[rows] == track[rows[:, :1]]) > 0.9
    assert np.mean(np.diff(rows) != 0) > 0.8
    grid = np.mgrid[:40, :40].reshape(2, -1).T
    assert not any(tracks.lie_on_tracks(cKDTree(each)) for each in (grid, rng.uniform(size=(1000, 2))))
