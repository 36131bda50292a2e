"""`krige` on records of stations: new places, gaps and forecasts."""

import numpy as np
import pytest
from networks import Simulated
from reference import rms

import spde_sphere as ss
from spde_sphere.automatic.observations import Observations
from spde_sphere.automatic.series import excerpt
from spde_sphere.models.series import StationSeries

LEVELS = np.arange(0.025, 1, 0.05)


def crps(quantiles, truth):
    gaps = truth - quantiles
    return 2 * np.mean(gaps * (LEVELS[:, None] - (gaps < 0)))


def coverage(result, truth, **where):
    low, high = result.quantiles([0.025, 0.975], **where)
    return np.mean((low <= truth) & (truth <= high))


@pytest.fixture(scope="module")
def mapped():
    """Half of the stations are new places, and the others have gaps of a week."""
    network = Simulated(stations=80, steps=70)
    is_new = np.broadcast_to(np.arange(80) >= 40, (70, 80))
    is_gap = (network.rng.random((10, 80)) < 0.15).repeat(7, axis=0) & ~is_new
    result = ss.krige(network.data(network.values, ~is_new & ~is_gap), transform=None, scales=1)
    return network, result, is_new, is_gap


def test_new_places_and_gaps_have_honest_intervals(mapped):
    network, result, is_new, is_gap = mapped
    assert isinstance(result.choice.model, StationSeries)
    for cells in (is_new, is_gap):  # about 50 independent errors each, so the coverage is known to 3%
        assert coverage(result, network.values[cells], **network.at(cells)) > 0.87
    in_gaps, at_new = (rms(result.predict(**network.at(each)).mean - network.values[each]) for each in (is_gap, is_new))
    assert in_gaps < 0.9 < at_new  # the weather alone has 1.1, and the lasting offsets alone 0.9


def test_the_account_tells_new_places_from_gaps(mapped):
    network, result, is_new, is_gap = mapped
    for claimed, cells in ((result.validation, is_new), (result.gap_validation, is_gap)):
        assert claimed.rmse == pytest.approx(rms(result.predict(**network.at(cells)).mean - network.values[cells]), 0.3)
    account = dict(result.account)
    assert "new places" in account["cross-validation"] and "in gaps" in account["gaps"]
    assert "offset" in account["lasting pattern"]


def test_all_questions_agree_and_a_saved_choice_gives_the_same_map(mapped, tmp_path):
    network, result, *_ = mapped
    where = {"x": network.x[40:46], "y": network.y[40:46], "covariates": {"height": network.height[40:46]}}
    mean, std = result.predict(**where)
    assert mean.shape == (70, 6)
    draws = result.sample(100, seed=0, **where)
    assert rms((draws.mean(axis=0) - mean) / std) < 0.2  # twice what 100 draws leave
    averages = result.average(**where)
    np.testing.assert_allclose(averages.mean, mean.mean(axis=1))
    assert rms(averages.std) == pytest.approx(rms(draws.mean(axis=2).std(axis=0)), rel=0.2)
    ss.io.save_model(tmp_path / "choice.json", result)
    again = ss.krige(*result.data, choice=ss.io.load_model(tmp_path / "choice.json").choice)
    np.testing.assert_allclose(again.predict(**where), (mean, std))


def test_a_rise_of_fifteen_years_is_forecast():
    network = Simulated(stations=12, times=np.arange(2000.0, 2018))
    values = network.lasting + 0.5 * (network.times[:, None] - 2000) + 0.2 * network.weather
    result = ss.krige(network.data(values, network.times[:, None] < 2015), nu=0.5, scales=1, transform=None)
    where = network.at(network.times[:, None] == 2017)
    assert coverage(result, values[-1], **where) > 0.8
    assert rms(result.predict(**where).mean - values[-1]) < 0.5  # the last year's values are off by 1.5


def test_rain_is_never_negative_and_does_not_overshoot():
    network = Simulated(stations=45, steps=60, seed=1)
    rain, is_new = network.rain, np.broadcast_to(np.arange(45) >= 30, (60, 45))
    result = ss.krige(network.data(rain, ~is_new), scales=1)
    where, truth = network.at(is_new), rain[is_new]
    mean, quantiles = result.predict(**where).mean, result.quantiles(LEVELS, **where)
    assert quantiles.min() >= 0 and mean.max() < 1.2 * rain.max()
    assert mean.sum() == pytest.approx(truth.sum(), rel=0.2)
    assert coverage(result, truth, **where) > 0.9
    of_each_day = np.quantile(rain[:, :30], LEVELS, axis=1).repeat(15, axis=1)
    assert crps(quantiles, truth) < 0.9 * crps(of_each_day, truth)
    is_dry = (rain[:, :30].max(axis=1) == 0).repeat(15)
    assert mean[is_dry].mean() < 0.02 * truth.mean()


def test_stations_that_come_go_and_move_at_uneven_steps():
    times = np.cumsum(np.random.default_rng(0).choice([1.0, 2.0, 7.0], 70))
    network = Simulated(stations=60, times=times)
    opened = np.linspace(-20, 55, 60)
    is_open = (opened <= np.arange(70)[:, None]) & (np.arange(70)[:, None] < opened + 35)
    is_gap = is_open & (network.rng.random(is_open.shape) < 0.1)
    data = network.data(network.values, is_open & ~is_gap)
    twice = data[:5].replace(values=data.values[:5] + 0.3)  # a second instrument at some stations
    result = ss.krige(data, twice, transform=None, scales=1)
    assert rms(result.predict(**network.at(is_gap)).mean - network.values[is_gap]) < 0.8
    assert coverage(result, network.values[is_gap], **network.at(is_gap)) > 0.88


def test_covariates_may_be_collinear_constant_or_classes():
    network = Simulated(stations=30, steps=60)
    where = network.at()
    height = where["covariates"]["height"]
    where["covariates"] |= {"feet": 3.3 * height, "one": np.ones(1800), "side": np.where(where["x"] > 50, "e", "w")}
    result = ss.krige(ss.PointData(**where, values=network.values.ravel()), transform=None, scales=1, calibrate=False)
    np.testing.assert_allclose(result.predict(**where).mean, network.values.ravel(), atol=1e-3)


def test_an_excerpt_spans_a_long_record_at_all_stations():
    network = Simulated(stations=50, steps=2000)
    part = excerpt(Observations([network.data(network.values)], None))
    assert len(part) == 20_000 and len(part.stations[0]) == 50
    assert len(np.unique(part.steps.labels.astype("datetime64[M]").astype(int) % 12 // 3)) == 4
