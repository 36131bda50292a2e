"""The fit of station series finds what was simulated."""

import numpy as np
import pytest
from networks import Simulated

import spde_sphere as ss
from spde_sphere.estimation.series.fit import fit_series
from spde_sphere.models.series import Cycle, Drift

TREND = ["constant", "height"]


def fitted(network, values, cells=True, **options):
    return fit_series(ss.Plane(), [network.data(values, cells, **options)], TREND)


def kinds(model, kind):
    return [pattern for pattern in model.patterns if isinstance(pattern, kind)]


def test_weather_scales_and_slopes_are_found():
    network = Simulated(steps=120)
    scales = np.exp(0.5 * network.rng.normal(size=(120, 1)))
    slopes = 1.5 * network.rng.normal(size=(120, 1))
    values = network.lasting + network.level + scales * network.weather + slopes * network.height
    model = fitted(network, values, network.rng.random(values.shape) < 0.85)
    expected = np.mean(scales**2) * (1.2 - np.exp(-np.array([10.0, 30.0]) / 30))
    np.testing.assert_allclose(model.model.variogram([10.0, 30.0], None), expected, rtol=0.15)
    assert model.model.timescale == pytest.approx(2.0, rel=0.2)
    assert np.corrcoef(np.log(model.scales), np.log(scales[:, 0]))[0, 1] > 0.93  # each is known to 12%, of 50%
    assert model.effects[1].variance == pytest.approx(slopes.var(), rel=0.25)
    assert not kinds(model, Drift | Cycle)


def test_known_errors_are_not_counted_twice():
    network = Simulated(steps=50, stations=30)
    model = fitted(network, network.values + network.rng.normal(size=(50, 30)), sigma=1.0)
    assert model.model.variogram(30.0, None) == pytest.approx(1.2 - np.exp(-1), rel=0.3)


@pytest.mark.parametrize("has_dates", [True, False])
def test_a_trend_and_a_cycle_are_forecast(has_dates):
    months = np.arange(96)
    network = Simulated(stations=15, times=months + np.datetime64("2001-01") if has_dates else months.astype(float))
    season = np.cos(2 * np.pi * months / 12)[:, None] * (10 + 2 * network.fields(1))
    values, is_past = network.values + season + 0.3 * months[:, None], months[:, None] < 72
    model = fitted(network, values, is_past)
    assert kinds(model, Drift) and kinds(model, Cycle)[0].period == pytest.approx(365.24 if has_dates else 12, rel=0.01)
    posterior = ss.Prior(ss.Plane(), model, trend=TREND).condition(network.data(values, is_past, sigma=0.0))
    mean, std = posterior.predict(**network.at(~is_past))
    errors = mean - values[72:].ravel()
    assert np.sqrt(np.mean(errors**2)) < 3.5  # the level and the weather alone give 2.3, and no cycle 7.5
    assert np.mean(np.abs(errors) < 1.96 * std) > 0.85


def test_units_and_the_order_of_rows_do_not_matter():
    network = Simulated(stations=15, steps=30)
    data = network.data(network.values)
    first = fit_series(ss.Plane(), [data], TREND)
    order = network.rng.permutation(len(data))
    second = fit_series(ss.Plane(), [data.replace(values=1e4 * data.values + 1e7)[order]], TREND)
    expected = first.between(data.sites, data.sites, None)
    np.testing.assert_allclose(second.between(data.sites, data.sites, None) / 1e8, expected, atol=1e-3 * expected.max())


def test_data_that_are_no_series_are_refused():
    x, y, time = np.random.default_rng(0).random((3, 50))
    with pytest.raises(ss.InputError, match="50 places and 50 times"):
        fit_series(ss.Plane(), [ss.PointData(x=x, y=y, time=time, values=x)])
