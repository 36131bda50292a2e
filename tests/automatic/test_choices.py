"""What krige chooses where the truth is known, and that each choice can be overridden."""

import layouts
import numpy as np
import pytest
from reference import rms

import spde_sphere as ss


@pytest.fixture
def field(rng):
    places = rng.uniform(0, 4, (250, 2))
    return {"x": places[:, 0], "y": places[:, 1]}, layouts.matern_field(places, rng)[0] + 0.1 * rng.normal(size=250)


def test_a_plain_gaussian_field_gets_a_plain_model(field):
    where, values = field
    result = ss.krige(ss.PointData(**where, values=288 + values))
    (part,) = result.prior.model.components
    assert (result.transform, result.choice.trend, part.anisotropy) == (None, ("constant",), None)
    assert 0.5 < part.range < 2


def test_a_lognormal_field_gets_the_logarithm_and_stays_positive(field):
    where, values = field
    result = ss.krige(ss.PointData(**where, values=np.exp(1.5 * values)))
    assert result.transform == ss.BoxCox(0.0)
    far = {"x": np.linspace(0, 30, 50), "y": 2.0}
    assert result.quantiles([1e-4], **far).min() > 0
    assert result.sample(50, seed=1, **far).min() > 0
    assert "the logarithm" in str(result)


def test_an_ellipse_a_slope_and_a_second_scale_are_found(rng):
    places = rng.uniform(0, 4, (450, 2))
    where = {"x": places[:, 0], "y": places[:, 1]}
    turned = np.column_stack(ss.Anisotropy(4.0, 30.0).to_isotropic(**where))
    ellipse = (
        ss.krige(ss.PointData(**where, values=layouts.matern_field(turned, rng)[0]))
        .prior.model.components[0]
        .anisotropy
    )
    assert 3 < ellipse.ratio < 5.3 and abs(ellipse.angle - 30) < 6

    short = layouts.matern_field(places * 3, rng)[0]
    assert ss.krige(ss.PointData(**where, values=short + 2 * places[:, 0])).choice.trend == ("linear",)

    clustered = rng.uniform(0, 4, (45, 2)).repeat(10, axis=0) + rng.uniform(0, 0.03, (450, 2))
    values = layouts.matern_field(clustered / 2, rng)[0] + layouts.matern_field(clustered * 50, rng)[0]
    ranges = sorted(
        part.range
        for part in ss.krige(ss.PointData(x=clustered[:, 0], y=clustered[:, 1], values=values)).prior.model.components
    )
    assert len(ranges) == 2 and ranges[0] < 0.1 and ranges[1] > 0.5


def test_every_choice_can_be_overridden(field):
    where, values = field
    data = ss.PointData(**where, values=np.exp(values))
    ellipse = ss.Anisotropy(2.0, 10.0)
    result = ss.krige(data, transform="asinh", trend="linear", nu=1.5, scales=2, anisotropy=ellipse, calibrate=False)
    assert isinstance(result.transform, ss.Asinh) and result.choice.trend == ("linear",)
    assert [(part.nu, part.anisotropy) for part in result.prior.model.components] == [(1.5, ellipse)] * 2
    assert result.choice.calibrations == (None,)

    held = ss.krige(data, transform="log", fixed={"range": 0.7, "variance": 2.0}, spacing=0.1, noise=0.05)
    assert (held.prior.model.range, held.prior.model.variance, held.prior.mesh.spacing) == (0.7, 2.0, 0.1)
    np.testing.assert_allclose(held.posterior.data[0].sigma, 0.05 / data.values)

    mesh = ss.planar_grid(np.linspace(0, 4, 40), np.linspace(0, 4, 40))
    assert ss.krige(data, mesh=mesh, scales=2, calibrate=False).posterior.mean.shape == (mesh.n_vertices,)


def test_with_a_given_model_it_is_plain_kriging(field):
    where, values = field
    model = ss.Spherical(scale=5.0)
    data = ss.PointData(**where, values=values)
    result = ss.krige(data, model=model, calibrate=False)
    expected = ss.fit(ss.Plane(), data, model=model, fixed={"scale": 5.0, "variance": 1.0}, restricted=True)
    assert result.choice.noise[0] == pytest.approx(expected.sigma, rel=0.05)
    at = {"x": [0.3, 2.0, 9.0], "y": [1.0, 2.0, 0.0]}
    np.testing.assert_allclose(result.predict(**at), result.posterior.predict(**at), rtol=1e-5)


@pytest.mark.parametrize("count", [200, 900])
def test_station_heights_give_the_lapse_rate(rng, count):
    places = rng.uniform(0, 4, (count, 2))
    height = 0.5 * layouts.matern_field(places * 10, rng)[0] + 0.3 * places[:, 0]
    soil = rng.choice(["clay", "sand", "peat"], count)
    values = (
        15 - 6.5 * height + 2 * (soil == "sand") + layouts.matern_field(places, rng)[0] + 0.2 * rng.normal(size=count)
    )
    data = ss.PointData(x=places[:, 0], y=places[:, 1], values=values, covariates={"height": height, "soil": soil})
    result = ss.krige(data)
    found = dict(zip(result.posterior.trend_names, zip(*result.posterior.trend, strict=True), strict=True))
    assert result.transform is None
    assert abs(found["height"][0] + 6.5) < 3.5 * found["height"][1] < 0.3
    told = ss.fit(ss.Plane(), data, nu=1, trend=["constant", "height", "soil"], restricted=True)
    assert result.choice.noise[0] == pytest.approx(0.2, abs=3.3 * told.standard_errors["sigma"])
    with pytest.raises(ss.InputError, match="'height' is missing at 1 of 2 places"):
        result.predict(x=[1, 2], y=[1, 2], covariates={"height": [1.0, np.nan], "soil": "clay"})
    with pytest.raises(ss.InputError, match="'height' is needed"):
        result.predict(x=1, y=1, covariates={"soil": "clay"})
    with pytest.warns(ss.DataWarning, match="no datum has soil = 'rock'"):
        result.predict(x=1, y=1, covariates={"height": 1.0, "soil": "rock"})


def test_data_that_tell_nothing_are_not_praised(rng):
    x, y, values = rng.normal(size=(3, 150))
    assert "little or no better" in str(ss.krige(ss.PointData(x=x, y=y, values=values)))
    few = ss.krige(ss.PointData(x=x[:5], y=y[:5], values=values[:5]))
    assert "too few data to tell" in str(few)
    assert np.isfinite(few.predict(x=0.0, y=0.0)).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"x": [0, 1, 2], "y": [0, 1, 0], "values": [1, 2, 3]}, {}, "3 observations are too few"),
        ({"x": range(9), "y": range(9), "values": [4.0] * 9}, {}, "constant"),
        ({"x": [1.0] * 9, "y": 2.0, "values": range(9)}, {}, "1 place"),
        ({"x": range(9), "y": 0, "values": range(9)}, {"transform": "log"}, "above zero"),
        ({"x": range(9), "y": 0, "values": range(9)}, {"transform": "sqrt"}, "transform must be"),
        ({"x": range(9), "y": 0, "values": range(9)}, {"scales": 3}, "scales"),
        ({"x": range(9), "y": 0, "values": range(9)}, {"model": ss.Matern(range=1.0), "nu": 2}, "model or nu"),
        ({"x": range(9), "y": 0, "values": range(9)}, {"trend": "height"}, "no covariates"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.krige(ss.PointData(**{name: np.array(each, float) for name, each in arguments.items()}), **options)


def test_times_give_a_timescale_and_a_better_map(rng):
    stations, steps = rng.uniform(0, 4, (40, 2)), 20
    fields = [layouts.matern_field(stations, rng)[0]]
    for _ in range(steps - 1):
        fields.append(0.85 * fields[-1] + np.sqrt(1 - 0.85**2) * layouts.matern_field(stations, rng)[0])
    truth = np.ravel(fields)
    days = np.datetime64("2020-01-01") + np.arange(steps).repeat(40)
    x, y = np.tile(stations, (steps, 1)).T
    seen = rng.random(len(x)) < 0.6
    result = ss.krige(
        ss.PointData(x=x[seen], y=y[seen], time=days[seen], values=(truth + 0.1 * rng.normal(size=len(x)))[seen])
    )
    assert 3.5 < result.prior.model.components[0].timescale < 11  # of 6.15
    mean, std = result.predict(x=x[~seen], y=y[~seen], time=days[~seen])
    assert rms(mean - truth[~seen]) < 0.5
    assert np.mean(np.abs(mean - truth[~seen]) < 1.96 * std) > 0.85
    assert result.predict(x=[1.0, 2.0], y=1.0).mean.shape == (steps, 2)
    by_step = result.average(x=stations[:, 0], y=stations[:, 1])
    whole = result.average(x=stations[:, 0], y=stations[:, 1], period=(days[0], days[-1]))
    assert whole.mean == pytest.approx(by_step.mean.mean())
    assert whole.std < by_step.std.mean()


def test_a_second_variable_lowers_the_error_and_is_drawn_jointly(rng):
    places = rng.uniform(0, 4, (200, 2))
    shared, own = (layouts.matern_field(places, rng)[0] for _ in range(2))
    truth = 0.9 * shared + 0.44 * own
    x, y = places.T
    first = ss.PointData(x=x[:50], y=y[:50], values=truth[:50] + 0.1 * rng.normal(size=50), variable="a")
    second = ss.PointData(x=x, y=y, values=np.exp(shared + 0.1 * rng.normal(size=200)), variable="b")
    result = ss.krige(first, second)
    errors = [rms(each.predict(x=x[50:], y=y[50:]).mean - truth[50:]) for each in (result, ss.krige(first))]
    assert errors[0] < 0.7 * errors[1]
    assert result.choice.transforms == (None, ss.BoxCox(0.0))
    a, b = (result.sample(400, seed=1, x=20.0, y=20.0, variable=name) for name in "ab")
    assert 0.7 < np.corrcoef(a, np.log(b))[0, 1] < 0.97


def test_counts_give_rates(rng):
    places = rng.uniform(0, 3, (200, 2))
    rate = np.exp(layouts.matern_field(places, rng)[0])
    exposure = rng.uniform(5, 20, 200)
    where = {"x": places[:, 0], "y": places[:, 1]}
    result = ss.krige(
        ss.PointData(**where, values=rng.poisson(rate * exposure), likelihood=ss.Poisson(exposure=exposure))
    )
    low, high = result.quantiles([0.05, 0.95], **where)
    assert np.mean((low < rate) & (rate < high)) > 0.8
    assert result.predict(**where, exposure=10.0).mean == pytest.approx(10 * result.predict(**where).mean)
    assert result.total(**where, count=50).mean == pytest.approx(200 * result.average(**where).mean)
    assert "Poisson" in str(result)


def test_counts_in_time_have_a_rate_for_each_step(rng):
    x, y = np.tile(rng.uniform(0, 3, (2, 25)), 3)
    counts = rng.poisson(np.exp(2 + np.sin(x)))
    data = ss.PointData(x=x, y=y, time=np.arange(3.0).repeat(25), values=counts, likelihood=ss.Poisson())
    result = ss.krige(data, nu=0.5, scales=1)
    rates = result.predict(x=x[:25], y=y[:25]).mean
    np.testing.assert_allclose(result.average(x=x[:25], y=y[:25]).mean, rates.mean(axis=1))


def test_few_data_get_a_rough_member_unless_the_smoothness_is_given(field):
    where, values = field
    data = ss.PointData(**where, values=values)
    result = ss.krige(data)
    likeliest, *others = (member.model.components[0].nu for member in result.choice.members)
    assert likeliest > 0.7 and 0.5 in others
    assert "from one of nu 0.5" in dict(result.account)["blend"]
    assert {member.model.components[0].nu for member in ss.krige(data, nu=1.5).choice.members} == {1.5}


def test_an_ellipse_that_is_in_doubt_gives_a_member_with_it_and_one_without():
    """With 80 data and a ratio of two, the likelihood gains about as much as an ellipse costs."""
    found = []
    for generator in map(np.random.default_rng, range(6)):
        places = generator.uniform(0, 3, (80, 2))
        data = ss.PointData(x=places[:, 0], y=places[:, 1], values=layouts.matern_field(places / [2, 1], generator)[0])
        found.append({member.model.components[0].anisotropy is None for member in ss.krige(data, nu=1).choice.members})
    assert found.count({True, False}) >= 2
    assert all(
        member.model.components[0].anisotropy is None for member in ss.krige(data, anisotropy=False).choice.members
    )
