"""Data that tempt krige into a wrong answer in silence: false limits, unlike instruments, stations and slips."""

import numpy as np
import pytest
from reference import rms

import spde_sphere as ss
from spde_sphere import io


def smooth(x, y):
    return np.sin(x / 13) + np.cos(y / 17) + 0.5 * np.sin((x + y) / 7)


@pytest.fixture
def where(rng):
    return dict(zip("xy", rng.uniform(0, 100, (2, 80)), strict=True))


@pytest.fixture
def mild_stations(where, rng):
    height = rng.uniform(0, 1500, 80)
    values = 12 - 0.0065 * height + 0.3 * smooth(**where) + rng.normal(0, 0.1, 80)
    return ss.PointData(**where, values=values, covariates={"height": height})


SUMMIT = {"x": 50.0, "y": 50.0, "covariates": {"height": 3200.0}}


def test_values_that_happen_to_be_positive_set_no_floor(mild_stations):
    mean, std = ss.krige(mild_stations).predict(**SUMMIT)
    assert abs(mean - (12 - 0.0065 * 3200 + 0.3 * smooth(50, 50))) < 3.3 * std < 1.5


def test_given_limits_hold_and_a_covariate_that_runs_into_one_is_named(mild_stations):
    result = ss.krige(mild_stations, limits=(0, 13))
    with pytest.warns(ss.DataWarning, match="'height' lies beyond its range"):
        assert result.quantiles(0.9, **SUMMIT) == 0
    assert result.sample(50, seed=0, x=500.0, y=0.0, covariates={"height": 100.0}, noise=True).max() <= 13
    with pytest.warns(ss.DataWarning, match="beyond the limits"):
        ss.krige(mild_stations, limits=(5, None), calibrate=False)
    with pytest.raises(ss.InputError, match="low < high"):
        ss.krige(mild_stations, limits=(1, 0))


def test_values_that_crowd_against_zero_stay_above_it(where, rng):
    values = np.abs(smooth(**where) + rng.normal(0, 0.3, 80))
    assert ss.krige(ss.PointData(**where, values=values)).quantiles(1e-6, x=np.arange(200.0), y=3.0).min() > 0


def test_a_saved_floor_gives_way_to_data_below_it(where, rng):
    data = ss.PointData(**where, values=6 + smooth(**where) + rng.normal(0, 0.1, 80))
    choice = ss.krige(data, transform=None, limits=(0, None)).choice
    with pytest.warns(ss.DataWarning, match="of the saved choice, which are lifted"):
        frosty = ss.krige(data.replace(values=data.values - 9), choice=choice)
    assert rms(frosty.predict(**where).mean - data.values + 9) < 0.15
    with pytest.raises(ss.InputError, match="has to be chosen again"):
        ss.krige(data.replace(values=data.values - 9), choice=ss.krige(data, transform="log").choice)


def test_a_planar_choice_is_refused_for_degrees(where, tmp_path):
    io.save_model(tmp_path / "m.json", ss.krige(ss.PointData(**where, values=smooth(**where)), calibrate=False))
    data = ss.PointData(lon=where["x"], lat=where["y"] / 2, values=smooth(**where))
    with pytest.raises(ss.InputError, match="made for data in x and y"):
        ss.krige(data, choice=io.load_model(tmp_path / "m.json").choice)


def test_each_instrument_keeps_its_noise_under_a_given_model(rng):
    x, y = rng.uniform(0, 100, (2, 300))
    values = smooth(x, y) + np.repeat([0.02, 2.0], 150) * rng.normal(size=300)
    fine, coarse = (ss.PointData(x=x[rows], y=y[rows], values=values[rows]) for rows in np.s_[:150, 150:])
    noise = ss.krige(fine, coarse, model=ss.Matern(range=90.0, nu=2, variance=1.5)).choice.noise
    assert noise[0] < 0.05 and noise[1] == pytest.approx(2.0, rel=3.3 / np.sqrt(300))


def test_a_known_mean_is_what_the_map_returns_to(where):
    result = ss.krige(ss.PointData(**where, values=smooth(**where)), mean=0.25)
    assert result.predict(x=1e5, y=0.0).mean == pytest.approx(0.25)


def test_the_error_that_is_claimed_is_that_at_a_new_station(where, rng):
    """Repeated rows are far closer to each other than to the next station."""
    values = rng.normal(0, 2, 80) + rng.normal(0, 0.1, (4, 80))
    data = ss.PointData(x=np.tile(where["x"], 4), y=np.tile(where["y"], 4), values=values.ravel())
    result = ss.krige(data, nu=1, scales=1, anisotropy=False)
    for found in (result.validation, ss.cross_validate(result, data, folds=3)):
        assert found.rmse == pytest.approx(2.0, rel=3.3 / np.sqrt(2 * 80))
    np.testing.assert_array_equal(found.observed, data.values)


def test_a_slipped_decimal_point_is_named_and_nothing_else_is(where, rng):
    values = 20 + smooth(**where) + rng.normal(0, 0.1, 80)
    options = {"nu": 1.5, "scales": 1, "anisotropy": False}
    assert "outliers" not in dict(ss.krige(ss.PointData(**where, values=values), **options).account)
    values[37] = 213.0
    named = dict(ss.krige(ss.PointData(**where, values=values), **options).account)["outliers"]
    assert "213 at index 37" in named and named.count("at index") == 1
