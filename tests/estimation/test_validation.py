import numpy as np
import pytest
from reference import coarse, places

import spde_sphere as ss
from spde_sphere.estimation.folds import assign_folds
from spde_sphere.inference.stepwise import solver as stepwise

MESH, MODEL = ss.icosphere(2), ss.Matern(range=9000.0)


def stations(rng):
    """Eight stations at six uneven times, in no order. Each has two names for its meridian."""
    station, step = np.divmod(rng.permutation(48), 6)
    where = {name: values[station] for name, values in places(rng, 8).items()}
    where["lon"] = where["lon"].round() + 360 * (step % 2)
    data = ss.PointData(**where, time=step**2, values=rng.normal(size=48), sigma=0.3)
    return data, station, step


@coarse
@pytest.mark.parametrize(
    ("mesh", "model"),
    [
        (MESH, MODEL),
        (MESH, MODEL + ss.Nugget(0.2)),
        (ss.Sphere(), ss.ClassicalMatern(range=9000.0) + ss.Nugget(0.2)),
    ],
    ids=["mesh", "nugget", "no mesh"],
)
def test_leave_one_out_with_covariates_and_correlated_errors_equals_the_folds(mesh, model, rng):
    covariates = {"height": rng.normal(size=20), "soil": ["clay", "sand"] * 10}
    where = places(rng, 20)
    # A bias of its own for each datum is noise, but takes the way of correlated errors.
    data = ss.PointData(
        **where, values=rng.normal(size=20), sigma=0.2, covariates=covariates, bias=ss.GroupBias(range(20), 0.2)
    )
    prior = ss.Prior(mesh, model, 1.0, trend=["constant", "height", "soil"])
    closed, refitted = ss.leave_one_out(prior, data), ss.cross_validate(prior, data, folds=20)
    np.testing.assert_allclose([closed.mean, closed.std], [refitted.mean, refitted.std], rtol=1e-6)


@coarse
@pytest.mark.parametrize("mesh", [MESH, ss.Sphere()], ids=["mesh", "no mesh"])
def test_a_trend_that_hangs_on_one_datum(mesh, rng):
    data = ss.PointData(**places(rng, 9), values=rng.normal(size=9), sigma=0.2, covariates={"odd": np.eye(9)[4]})
    with pytest.raises(ss.InputError, match="without observation 4 the trend"):
        ss.leave_one_out(ss.Prior(mesh, MODEL, trend=["constant", "odd"]), data)


def test_stations_times_and_periods_stay_together(rng):
    data, station, step = stations(rng)
    for groups, labels in [("station", station), ("time", step), (station.astype(str).astype(object), station)]:
        fold = assign_folds(data, 1.0, 3, None, groups, 1)
        assert len(set(zip(labels, fold, strict=True))) == len(set(labels)) and set(fold) == {0, 1, 2}
    np.testing.assert_array_equal(assign_folds(data, 1.0, 3, None, "period", 1), step // 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "station"}, "8 stations are too few for 10 folds"),
        ({"groups": "period", "folds": 7}, "6 times are too few"),
        ({"groups": "year"}, "groups must be one of"),
        ({"groups": [1, 2]}, "one label for each of the 48"),
        ({"groups": "time", "block": 100.0}, "not both"),
    ],
)
def test_bad_folds(options, message, rng):
    with pytest.raises(ss.InputError, match=message):
        ss.cross_validate(ss.Prior(ss.Sphere(), MODEL), stations(rng)[0], **options)


@coarse
@pytest.mark.parametrize("way", ["one factor", "step by step", "no mesh"])
def test_leave_one_out_in_time_equals_the_folds(way, monkeypatch, rng):
    """Some data lie between the steps, where they read the unknowns and no vertex."""
    data = stations(rng)[0][:14]
    if way == "step by step":
        monkeypatch.setattr(stepwise, "_MOST_DENSE_DATA", -1)
    model = ss.SpaceTime(MODEL, timescale=6.0) + ss.Matern(range=12000.0, variance=0.3)
    mesh, times = (ss.Sphere(), None) if way == "no mesh" else (ss.icosphere(1), [0, 4, 25])
    prior = ss.Prior(mesh, model, trend="constant", times=times)
    closed, refitted = ss.leave_one_out(prior, data), ss.cross_validate(prior, data, folds=14)
    np.testing.assert_allclose([closed.mean, closed.std], [refitted.mean, refitted.std], atol=1e-5)
    assert f"{closed.scores['rmse']:.4g}" in closed._repr_html_()


@coarse
def test_whole_stations_are_harder_to_predict_than_single_days(rng):
    prior = ss.Prior(ss.Sphere(), ss.SpaceTime(ss.ClassicalMatern(range=1000.0), timescale=500.0))
    data = stations(rng)[0].replace(sigma=0.05)
    data = data.replace(values=prior.sample(seed=1, lon=data.lon, lat=data.lat, time=data.time)[0])
    by_station, by_period = (ss.cross_validate(prior, data, folds=3, groups=name) for name in ("station", "period"))
    assert by_station.std.min() > 0.9 and by_period.std.max() < 0.4
    assert by_station.scores["rmse"] > 2 * by_period.scores["rmse"]


def test_counts_have_no_closed_form(rng):
    data = ss.PointData(**places(rng, 12), values=np.arange(12), likelihood=ss.Poisson())
    with pytest.raises(ss.InputError, match="needs Gaussian errors, and these data are Poisson"):
        ss.leave_one_out(ss.Prior(ss.Sphere(), MODEL), data)


def test_counts_are_cross_validated_in_their_own_distribution(rng):
    prior, where = ss.Prior(ss.Sphere(), MODEL, mean=1.5), places(rng, 200)
    counts = rng.poisson(np.exp(prior.sample(seed=1, **where)[0]))
    found = ss.cross_validate(prior, ss.PointData(**where, values=counts, likelihood=ss.Poisson()), folds=4)
    np.testing.assert_array_equal(found.observed, counts)
    assert abs(found.coverage(0.5) - 0.5) < 3.3 * np.sqrt(0.25 / 200)
    with pytest.raises(ss.InputError, match="between 0 and 1"):
        found.coverage(95)
