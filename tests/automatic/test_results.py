"""The answers of a Kriging agree with each other, with sampling, and with the truth."""

from pathlib import Path

import layouts
import numpy as np
import pytest
from scipy import stats

import spde_sphere as ss
from spde_sphere import io
from spde_sphere.automatic.calibration import Spread

AT = {"x": np.array([0.5, 1.7, 3.1, 4.4]), "y": np.array([0.5, 2.2, 3.0, 1.0])}


def lognormal(count=250):
    rng = np.random.default_rng(4)
    places = rng.uniform(0, 4, (count, 2))
    values = np.exp(0.7 * layouts.matern_field(places, rng)[0] + 0.2 * rng.normal(size=count))
    return ss.PointData(x=places[:, 0], y=places[:, 1], values=values)


@pytest.fixture(scope="module")
def result():
    return ss.krige(lognormal())


def test_without_calibration_the_moments_are_the_lognormal_ones():
    result = ss.krige(lognormal(), transform="log", calibrate=False)
    centre, spread = result.posterior.predict(**AT)
    noise = result.choice.noise[0]
    mean, std = result.predict(**AT)
    np.testing.assert_allclose(mean, np.exp(centre + (spread**2 + noise**2) / 2), rtol=1e-3)
    np.testing.assert_allclose(std, mean * np.sqrt(np.expm1(spread**2)), rtol=1e-2)
    expected = np.exp(centre + stats.norm.ppf(0.9) * np.hypot(spread, noise))
    np.testing.assert_allclose(result.quantiles(0.9, **AT), expected, rtol=1e-5)


@pytest.mark.parametrize("noise", [True, False])
def test_exceedance_inverts_the_quantiles(result, noise):
    for level in (0.01, 0.5, 0.9):
        limits = result.quantiles(level, noise=noise, **AT)
        np.testing.assert_allclose(result.exceedance(limits, noise=noise, **AT), 1 - level, atol=1e-8)
    assert result.exceedance(-1.0, x=1.0, y=1.0) == pytest.approx(1.0)


def test_realizations_have_the_mean_the_quantiles_and_the_average(result):
    count = 4000
    draws = result.sample(count, seed=1, **AT)
    mean, std = result.predict(**AT)
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4 * std / np.sqrt(count))
    below = np.mean(draws < result.quantiles(0.9, noise=False, **AT), axis=0)
    assert np.all(np.abs(below - 0.9) < 4 * np.sqrt(0.09 / count))
    np.testing.assert_array_equal(result.sample(2, seed=1, start=7, **AT).round(10), draws[7:9].round(10))

    x, y = np.meshgrid(np.linspace(1, 2, 8), np.linspace(1, 2, 8))
    average = result.average(x=x, y=y)
    totals = result.total(x=x, y=y, count=count)
    assert average.mean == pytest.approx(totals.mean / 64)
    assert 0.95 < average.std / (totals.std / 64) < 1.15  # the average takes no decorrelation by the transform


def test_the_default_area_is_the_hull_and_a_region_is_filled_evenly(result):
    x, y = np.meshgrid(*[np.linspace(0.1, 3.9, 40)] * 2)
    assert abs(result.average().mean - result.average(x=x, y=y).mean) < result.average().std

    lon, lat = np.random.default_rng(0).uniform([[170], [0]], [[200], [60]], (2, 200))
    on_sphere = ss.krige(ss.PointData(lon=lon, lat=lat, values=np.sin(np.radians(lat)) - 0.5))
    box = ss.Box(west=175, east=-165, south=10, north=50)
    assert on_sphere.average(box).mean == pytest.approx(np.sin(np.radians([10, 50])).mean() - 0.5, abs=1e-3)
    assert on_sphere.average().mean == pytest.approx(np.sin(np.radians(60)) / 2 - 0.5, abs=0.02)
    with pytest.raises(ss.InputError, match="on a plane"):
        result.average(box)


def test_intervals_follow_the_local_noise(rng):
    places = rng.uniform(0, 4, (1600, 2))
    is_loud = places[:, 0] > 2
    values = layouts.matern_field(places / 2, rng)[0] + np.where(is_loud, 1.0, 0.15) * rng.normal(size=1600)
    data = ss.PointData(x=places[:800, 0], y=places[:800, 1], values=values[:800])
    covers = {}
    for calibrate in (True, False):
        low, high = ss.krige(data, calibrate=calibrate).quantiles([0.1, 0.9], x=places[800:, 0], y=places[800:, 1])
        inside = (low < values[800:]) & (values[800:] < high)
        covers[calibrate] = np.array([inside[is_loud[800:]].mean(), inside[~is_loud[800:]].mean()])
    assert np.abs(covers[True] - 0.8).max() < 4 * np.sqrt(2 * 0.16 / 400)  # half of that error is the fit's
    assert np.ptp(covers[False]) > 0.25


def test_normal_scores_give_realizations_the_histogram(rng):
    places = rng.uniform(0, 8, (400, 2))
    field = layouts.matern_field(places, rng)[0]
    values = np.where(field > 0, 10 + field, field)  # two modes, which no power makes Gaussian
    result = ss.krige(ss.PointData(x=places[:, 0], y=places[:, 1], values=values), transform="normal", noise=0.0)
    x, y = rng.uniform(0, 8, (2, 1000))
    assert stats.ks_2samp(result.sample(5, seed=1, x=x, y=y).ravel(), values).statistic < 1.63 / np.sqrt(400)


def test_the_spread_is_a_density_with_the_normals_95_percent_interval():
    spread = Spread(np.array([1.7]), np.array([0.9]))
    errors = np.linspace(-300, 300, 200_001)[:, None]
    density = np.exp(spread.log_density(errors))[:, 0]
    inside = np.abs(errors[:, 0]) < 1.7 * stats.norm.ppf(0.975)
    assert density[inside].sum() / density.sum() == pytest.approx(0.95, abs=1e-3)


@pytest.mark.parametrize("transform", ["auto", "normal", "asinh"])
def test_a_saved_choice_gives_the_same_map(tmp_path, transform):
    result = ss.krige(lognormal(100), transform=transform)
    io.save_model(tmp_path / "model.json", result)
    stored = io.load_model(tmp_path / "model.json")
    again = ss.krige(lognormal(100), choice=stored.choice)
    np.testing.assert_allclose(again.quantiles([0.1, 0.9], **AT), result.quantiles([0.1, 0.9], **AT), rtol=1e-10)
    assert again.choice.account == result.choice.account
    assert stored.model.is_sparse and stored.sigma == result.choice.plain_noise[0]
    assert 0.5 < (stored.model.variance + stored.sigma**2) / np.var(result.data[0].values) < 2
    with pytest.raises(ss.InputError, match="not both"):
        ss.krige(lognormal(100), choice=stored.choice, nu=2.0)


def test_models_in_time_and_of_several_variables_are_stored(tmp_path):
    pair = ss.Coregionalization(ss.Matern(range=2.0), ["a", "b"], [[1.0, 0.5], [0.5, 2.0]])
    for model in (ss.Matern(range=1.0) + ss.SpaceTime(ss.Exponential(scale=3.0), timescale=2.5), pair):
        io.save_model(tmp_path / "model.json", model)
        assert repr(io.load_model(tmp_path / "model.json").model) == repr(model)
    np.testing.assert_array_equal(io.load_model(tmp_path / "model.json").model.sills, pair.sills)


def test_a_choice_of_format_2_still_opens():
    choice = io.load_model(Path(__file__).parents[1] / "io" / "format_2" / "choice.json").choice
    assert choice.transforms == (ss.BoxCox(0.0),)
    np.testing.assert_allclose(
        ss.krige(lognormal(), choice=choice).quantiles(0.9, **AT),
        [1.6992944, 1.4996192, 1.8557899, 2.011641],
        rtol=1e-6,
    )


def test_box_cox_keeps_its_digits_far_from_zero(rng):
    for centre, spread in ((288.0, 2.0), (101_325.0, 300.0), (1e-6, 1e-8)):
        values = centre + spread * rng.gamma(4, 0.5, 100)
        transform = ss.BoxCox.fit(values)
        scores = transform.forward(values)
        assert np.abs(transform.inverse(scores) - values).max() < 1e-6 * spread
        assert abs(stats.skew(scores)) < abs(stats.skew(values)) / 3
