"""The solver for station series against textbook kriging with the model's own covariance."""

import numpy as np
import pytest
from reference import assert_ensemble, krige_at
from scipy import stats

import spde_sphere as ss
from spde_sphere.geometry.sites import Sites
from spde_sphere.inference.series import changes, draws, posterior
from spde_sphere.inference.series.solver import SeriesSolver
from spde_sphere.models.series import Cycle, Drift, Gain, Lasting, StationSeries, StepEffect

TIMES = np.array([0.0, 1, 2, 4, 5, 5.5, 9, 10, 11, 12])
FIELD = ss.Exponential(scale=2500.0, variance=1.5)
WEATHER = ss.SpaceTime(FIELD + ss.Nugget(0.2), timescale=2.0)
WHOLE = StationSeries(
    WEATHER,
    effects=(
        StepEffect(variance=3.0, timescale=6.0),
        StepEffect(variance=0.5, timescale=0.0, covariate="height", centre=1.0),
    ),
    patterns=(
        Lasting(model=FIELD + ss.Nugget(0.7)),
        Gain(model=FIELD, times=tuple(TIMES), levels=tuple(np.cos(TIMES))),
        Drift(variance=0.05, origin=6.0),
        Cycle(variance=0.4, model=ss.Nugget(0.1), period=7.0),
    ),
    times=TIMES,
    scales=1 + 0.7 * np.sin(TIMES),
)
MODELS = {
    "whole": WHOLE,
    "weather alone": StationSeries(WEATHER),
    "independent steps": WHOLE.replace(model=WEATHER.replace(timescale=0.0)),
}


def records(kind="exact"):
    """Sites of the data and then of the targets, the count of the data, their values and their sigma."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-30, 30, (2, 10))
    step, station = np.nonzero(rng.random((len(TIMES), 7)) < (1.0 if kind == "complete" else 0.7))
    is_open = np.where(station == 0, step < 4, (station != 1) | (step >= 6)) | (kind == "complete")
    step, station = step[is_open], station[is_open]
    sigma = rng.uniform(0.1, 1, len(step)) * {"noisy": 1, "mixed": rng.random(len(step)) < 0.5}.get(kind, 0)
    if kind in ("noisy", "mixed"):  # some cells hold two data, and some three
        again = np.r_[: len(step), 3:12, 3:6]
        step, station, sigma = step[again], station[again], np.r_[sigma, rng.uniform(0.1, 1, 12)]
    wanted = np.repeat([-1.5, 0.0, 3.0, 4.0, 4.2, 8.0, 12.0, 14.0], 5)
    place = np.r_[station, np.tile([0, 2, 7, 8, 9], 8)]
    height = rng.normal(1, 1, len(place))
    where = {"lon": lon[place], "lat": lat[place], "time": np.r_[TIMES[step], wanted], "height": height}
    return where, len(step), rng.normal(5, 2, len(step)), sigma


def keywords(where, rows):
    found = {name: values[rows] for name, values in where.items()}
    return {"covariates": {"height": found.pop("height")}, **found}


def solved(model, kind, covariance_of=None):
    where, count, values, sigma = records(kind)
    sites = Sites.of(keywords(where, slice(None)))
    covariance = (covariance_of or model.between)(sites, sites, ss.Sphere().radius)
    terms = np.column_stack([np.ones(len(sites)), where["height"]])
    data = ss.PointData(**keywords(where, slice(count)), values=values, sigma=sigma)
    found = ss.Prior(ss.Sphere(), model, trend=["constant", "height"]).condition(data[:20], data[20:])
    assert isinstance(found.problem.solution.solver, SeriesSolver)
    return found, krige_at(covariance, values, np.diag(sigma**2), terms), keywords(where, slice(count, None))


def assert_same(found, expected, targets):
    mean, std = found.predict(**targets)
    np.testing.assert_allclose(mean, expected.mean, atol=1e-6)
    np.testing.assert_allclose(std**2, expected.covariance.diagonal(), atol=1e-6)
    np.testing.assert_allclose(found.trend.mean, expected.coefficients, atol=1e-6)


@pytest.mark.parametrize("kind", ["complete", "exact", "noisy", "mixed"])
@pytest.mark.parametrize("name", MODELS)
def test_new_places_gaps_and_forecasts_are_exact(name, kind):
    assert_same(*solved(MODELS[name], kind))


def test_targets_may_come_in_batches(monkeypatch):
    monkeypatch.setattr(posterior, "_BATCH_BYTES", 500)
    assert_same(*solved(WHOLE, "mixed"))


@pytest.mark.parametrize("kind", ["exact", "mixed"])
def test_likelihood_is_exact(kind):
    where, count, values, sigma = records(kind)
    data = ss.PointData(**keywords(where, slice(count)), values=values, sigma=sigma)
    covariance = WHOLE.between(data.sites, data.sites, ss.Sphere().radius) + np.diag(sigma**2)
    expected = stats.multivariate_normal(cov=covariance).logpdf(values)
    assert ss.Prior(ss.Sphere(), WHOLE).condition(data).log_likelihood() == pytest.approx(expected, abs=1e-5)


def test_averages_over_places_and_times_are_exact():
    found, expected, targets = solved(WHOLE, "mixed")
    shares = np.random.default_rng(1).random(len(expected.mean))
    shares /= shares.sum()
    mean, std = found.average(shares, **targets)
    assert (mean, std**2) == pytest.approx((shares @ expected.mean, shares @ expected.covariance @ shares), abs=1e-6)


@pytest.mark.parametrize("most_exact", [4000, 5])
def test_draws_have_the_posterior_covariance(most_exact, monkeypatch):
    monkeypatch.setattr(draws, "MOST_EXACT_DRAWS", most_exact)
    found, expected, targets = solved(WHOLE, "mixed")
    fields = found.sample(300 if most_exact > 5 else 100, seed=1, **targets)
    assert_ensemble(fields, expected.mean, expected.covariance)
    np.testing.assert_allclose(found.sample(2, seed=1, start=3, **targets), fields[3:5], atol=1e-9)


def test_a_large_record_is_exact_for_weather_that_starts_afresh_in_each_era(monkeypatch):
    monkeypatch.setattr(changes, "era_bounds", lambda *_: (np.array([0, 4, 6, 10]), 0.0))
    weather = StationSeries(WEATHER, times=WHOLE.times, scales=WHOLE.scales)

    def broken(first, second, radius):
        era = np.searchsorted(TIMES[[4, 6]], first.times.numbers, "right")
        return WHOLE.between(first, second, radius) - weather.between(first, second, radius) * (era[:, None] != era)

    found, expected, targets = solved(WHOLE, "mixed", broken)
    assert_same(found, expected, targets)
    assert found.average(**targets).std ** 2 == pytest.approx(expected.covariance.mean(), abs=1e-6)


def test_eras_are_for_large_networks_whose_stations_come_and_go():
    step, station = np.ogrid[:2000, :1000]
    is_open = np.abs(2 * station - step) < 300
    bounds, entries = changes.era_bounds(is_open, is_open)
    assert len(bounds) > 2 and entries < 1e8
    assert len(changes.era_bounds(is_open[:, ::5], is_open[:, ::5])[0]) == 2
    scattered = np.random.default_rng(0).random(is_open.shape) < 0.6
    assert len(changes.era_bounds(scattered, scattered)[0]) == 2


def test_a_single_step_is_a_map():
    rng = np.random.default_rng(0)
    x, y, values = rng.uniform(0, 3000, (3, 9))
    data = ss.PointData(x=x, y=y, time=3.0, values=values, sigma=0.0, covariates={"height": x / 1000})
    targets = {"x": y, "y": x, "time": np.arange(9.0), "covariates": {"height": 1.0}}
    sites = Sites.of(targets)
    weights = np.linalg.solve(WHOLE.between(data.sites, data.sites, None), values)
    found = ss.Prior(ss.Plane(), WHOLE).condition(data).predict(**targets)
    np.testing.assert_allclose(found.mean, WHOLE.between(sites, data.sites, None) @ weights, rtol=1e-6)


def test_counts_agree_with_the_dense_solver():
    where, count, values, _ = records()
    data = ss.PointData(**keywords(where, slice(count)), values=values.clip(0).round(), likelihood=ss.Poisson())
    targets = keywords(where, slice(count, None))
    quick, dense = (
        ss.Prior(ss.Sphere(), model, trend="constant").condition(data) for model in (WHOLE, WHOLE + ss.Nugget(1e-12))
    )
    assert not isinstance(dense.problem.solution.solver, SeriesSolver)
    np.testing.assert_allclose(quick.predict(**targets), dense.predict(**targets), atol=1e-4)
    assert quick.log_likelihood() == pytest.approx(dense.log_likelihood(), abs=1e-4)


def test_the_model_is_saved_whole(tmp_path):
    ss.io.save_model(tmp_path / "series.json", WHOLE)
    sites = Sites.of(keywords(records()[0], slice(None)))
    covariance = WHOLE.between(sites, sites, 6371.0)
    np.testing.assert_array_equal(
        ss.io.load_model(tmp_path / "series.json").model.between(sites, sites, 6371.0), covariance
    )
    np.testing.assert_allclose(WHOLE.variances_at(sites, 6371.0), covariance.diagonal())


def test_what_is_missing_is_named():
    found = solved(WHOLE, "exact")[0]
    with pytest.raises(ss.InputError, match="need time="):
        found.predict(lon=0.0, lat=0.0, covariates={"height": 1.0})
    with pytest.raises(ss.InputError, match="covariates={'height'"):
        found.predict(lon=0.0, lat=0.0, time=1.0)
    with pytest.raises(ss.InputError, match="plain numbers"):
        found.predict(lon=0.0, lat=0.0, time="2001-01-01", covariates={"height": 1.0})
    with pytest.raises(ss.InputError, match="in place of the mesh"):
        ss.Prior(ss.icosphere(1), WHOLE, times=TIMES)
