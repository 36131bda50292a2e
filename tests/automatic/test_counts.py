"""The automatic map of counts, proportions and amounts with zeros."""

import pickle

import numpy as np
import pytest
from reference import z_limit
from scipy import special, stats

import spde_sphere as ss
from spde_sphere import gis, io, plot
from spde_sphere.automatic.rate_distributions import EffortDistributions, HurdleDistributions, blend_of_rates
from spde_sphere.fields.distributions import LinkedDistributions, NormalDistributions
from spde_sphere.observations.likelihoods.predictive import Predictive

KNOWN = 250


def smooth(x, y):
    return np.sin(x / 13) + np.cos(y / 17)


def survey(kind, count=KNOWN + 600):
    """Presence falls with the depth, and amounts follow a field of their own."""
    random = np.random.default_rng(0)
    x, y, depth = random.uniform(0, 100, (3, count))
    chance = special.expit(2 * smooth(x, y) - (depth - 50) / 20)
    amounts = (random.random(count) < chance) * random.gamma(6, np.exp(smooth(y, x) / 2) * 2)
    trials = random.integers(5, 40, count)
    values, likelihood, effort = {
        "counts": (np.ceil(amounts), ss.NegativeBinomial(), {}),
        "amounts": (amounts, None, {}),
        "successes": (random.binomial(trials, chance), ss.Binomial(trials=trials), {"trials": trials[KNOWN:]}),
    }[kind]
    data = ss.PointData(x=x, y=y, values=values, covariates={"depth": depth}, likelihood=likelihood)
    rest = data[KNOWN:]
    return data[:KNOWN], {"x": rest.x, "y": rest.y, "covariates": rest.covariates, **effort}, rest.values


@pytest.fixture(scope="module", params=["counts", "amounts", "successes"])
def case(request):
    data, at, truth = survey(request.param)
    return ss.krige(data), at, truth


def test_results_stay_on_the_support(case):
    result, at, _ = case
    measured = np.vstack([result.quantiles([0.001, 0.3, 0.7, 0.999], **at), result.sample(3, noise=True, seed=0, **at)])
    assert measured.min() == 0
    assert np.all(measured <= at.get("trials", np.inf))
    assert np.all(measured == np.round(measured)) == (result.data[0].likelihood is not None)
    assert np.all(np.diff(measured[:4], axis=0) >= 0)
    assert result.sample(3, seed=0, **at).min() >= 0


def test_randomized_quantile_residuals_are_uniform(case):
    result, at, truth = case
    below = truth - (1 if result.data[0].likelihood else 1e-9)
    low, high = (1 - result.exceedance(values, **at) for values in (below, truth))
    residuals = np.random.default_rng(0).uniform(low, high)
    # The fit to so few data has a sampling error too, as the other sample of a two-sample test would.
    assert stats.kstest(residuals, "uniform").statistic < 1.63 * np.sqrt(1 / len(truth) + 1 / KNOWN)


def test_the_mean_is_that_of_the_measurements(case):
    result, at, _ = case
    some = {name: {"depth": each["depth"][:60]} if name == "covariates" else each[:60] for name, each in at.items()}
    draws = result.sample(400, noise=True, seed=0, **some).sum(axis=1)
    assert abs(draws.mean() - result.predict(**some).mean.sum()) < z_limit(3) * draws.std() / 20


def test_a_saved_or_pickled_result_gives_the_same_map(case, tmp_path):
    result, at, _ = case
    io.save_model(tmp_path / "choice.json", result)
    again = ss.krige(*result.data, choice=io.load_model(tmp_path / "choice.json").choice)
    for other in (again, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(other.predict(**at), result.predict(**at), rtol=1e-9)


def test_a_hurdle_leads_where_presence_and_amount_differ(case):
    result = case[0]
    weight = sum(member.weight for member in result.choice.members if member.presence is not None)
    assert (weight > 0.5) == (not isinstance(result.data[0].likelihood, ss.Binomial))


def test_a_hurdle_is_a_chance_times_an_independent_amount(rng):
    gamma = ss.Gamma(shape=3.0)
    amounts = LinkedDistributions(Predictive(gamma, np.array([1.0]), np.array([0.4])))
    hurdle = HurdleDistributions(amounts, np.array([-0.5]), np.array([0.8]))
    chances, logarithms = special.expit(rng.normal(-0.5, 0.8, 100_000)), rng.normal(1.0, 0.4, 100_000)
    fields, measured = chances * np.exp(logarithms), (rng.random(100_000) < chances) * gamma.sample(logarithms, rng)
    levels = np.array([0.3, 0.7, 0.9, 0.99])
    scores = special.ndtri(levels)[:, None]
    np.testing.assert_allclose(hurdle.measurement(scores)[:, 0], np.quantile(measured, levels), rtol=0.03)
    np.testing.assert_allclose(hurdle.field(scores)[:, 0], np.quantile(fields, levels), rtol=0.05)
    assert hurdle.moments()[0][0] == pytest.approx(fields.mean(), rel=0.01)
    assert hurdle.chance(np.array([2.0]))[0] == pytest.approx(np.mean(measured <= 2), abs=0.006)
    assert hurdle.correlation[0] == pytest.approx(fields.std() / measured.std(), rel=0.03)


def test_a_preferred_depth_is_found_and_shown(tmp_path):
    random = np.random.default_rng(0)
    x, y, depth = random.uniform(0, 100, (3, 120))
    counts = random.poisson(np.exp(3 * np.exp(-(((depth - 35) / 17) ** 2)) + 0.3 * smooth(x, y)))
    data = ss.PointData(x=x, y=y, values=counts, covariates={"depth": depth}, likelihood=ss.Poisson())
    result = ss.krige(data, choice=ss.krige(data).choice)  # whose validation is quick
    depths = {"depth": [2.0, 35.0, 95.0, 200.0, 900.0]}
    shallow, best, deep, *beyond = result.predict(x=50.0, y=50.0, covariates=depths).mean
    assert best > 6 * max(shallow, deep)
    assert beyond[0] == pytest.approx(beyond[1])
    assert "a curve through" in dict(result.account)["effect of depth"]
    maps = gis.to_dataset(ss.Prior(ss.Plane(), ss.Exponential(scale=30.0)).condition(data))
    plot.report(result, tmp_path / "report.html", maps=maps)
    assert 'alt="effects of the covariates"' in (tmp_path / "report.html").read_text()


def test_covariates_that_separate_the_zeros_are_no_refusal():
    random = np.random.default_rng(0)
    x, y, height = random.uniform(0, 100, (3, 120))
    cover = random.choice(["forest", "meadow", "rock"], 120)
    present = (cover != "rock") & (height < 70)
    covariates = {"height": height, "cover": cover}
    result = ss.krige(ss.PointData(x=x, y=y, values=present, covariates=covariates, likelihood=ss.Binomial()))
    asked = {"height": [20, 20, 95, 20], "cover": ["forest", "rock", "forest", "marsh"]}
    with pytest.warns(ss.DataWarning, match="no datum has cover = 'marsh'"):
        mean, std = result.predict(x=50.0, y=50.0, covariates=asked)
    assert mean[0] > 0.9
    assert 0 < max(mean[1:3]) < 0.2
    assert std[3] > std[0]


@pytest.mark.parametrize("case", ["counts"], indirect=True)
def test_a_brief_exposure_seldom_gives_a_count(case):
    result, at, _ = case
    expected = result.predict(**at, exposure=1e-4).mean
    np.testing.assert_allclose(expected, 1e-4 * result.predict(**at).mean)
    np.testing.assert_allclose(result.exceedance(0, **at, exposure=1e-4), expected, rtol=0.1)


def test_a_single_trial_succeeds_with_the_proportion_of_the_blend():
    single = ss.Binomial()
    own = LinkedDistributions(Predictive(single, np.array([-2.0, 1.0]), np.array([2.0, 0.3])))
    rates = EffortDistributions(NormalDistributions(np.array([0.3, 0.6]), *np.full((2, 2), 0.05)), single, True)
    blend = blend_of_rates([own, rates], [0.0, 1.0], efforts=np.array([20.0, 50.0]))
    np.testing.assert_allclose(1 - blend.chance(np.zeros(2)), [0.3, 0.6], atol=1e-3)


def test_a_gaussian_variable_beside_counts_is_scored():
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 40))
    depth = ss.PointData(x=x, y=y, values=smooth(x, y) + random.normal(0, 0.1, 40), variable="depth")
    fish = ss.PointData(
        x=y, y=x, values=random.poisson(np.exp(1 + smooth(y, x))), variable="fish", likelihood=ss.Poisson()
    )
    assert ss.krige(depth, fish, choice=ss.krige(depth, fish).choice).validation.rmse < 0.6 * depth.values.std()


def test_a_negative_binomial_with_a_given_model_gets_its_shape():
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 200))
    counts = ss.NegativeBinomial(shape=2.0).sample(2 + smooth(x, y), random)
    data = ss.PointData(x=x, y=y, values=counts, likelihood=ss.NegativeBinomial())
    result = ss.krige(data, model=ss.Matern(range=90.0, nu=2, variance=1.5))
    assert 1.3 < result.choice.likelihoods[0]["shape"] < 3


def test_many_presences_are_mapped_on_a_mesh():
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 2100))
    chance = special.expit(smooth(x, y))
    data = ss.PointData(x=x, y=y, values=random.random(2100) < chance, likelihood=ss.Binomial())
    result = ss.krige(data, nu=1, scales=1)
    assert isinstance(result.prior.mesh, ss.Mesh)
    assert np.std(result.predict(x=x, y=y).mean - chance) < chance.std() / 3
