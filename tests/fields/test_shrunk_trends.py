"""Terms of a trend with a Gaussian prior, against the same terms as a part of a dense covariance."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import spde_sphere as ss
from spde_sphere.fields.effects import effects_of
from spde_sphere.inference.shrinkage import NormalEquations, prior_variances
from spde_sphere.latent.effects import Group

MODEL = ss.Exponential(scale=20.0, variance=0.1)
TREND = ["shrunk(soil)", "constant", "curve(height)"]


def survey(count, seed=0):
    random = np.random.default_rng(seed)
    x, y, height = random.uniform(0, 100, (3, count))
    covariates = {"height": height, "soil": random.choice(["clay", "loam", "sand"], count)}
    return random, {"x": x, "y": y, "covariates": covariates}


def hump(height):
    return 2 * np.exp(-(((height - 40) / 20) ** 2))


def dense_covariance(posterior, everywhere):
    """That of the field and the shrunk terms together."""
    kriged = posterior.problem.solution.kriged_trend
    is_shrunk = kriged.trend.is_shrunk
    columns = kriged.trend.seen_by(everywhere)[:, is_shrunk]
    points = np.column_stack([everywhere.x, everywhere.y])
    return 0.1 * np.exp(-cdist(points, points) / 20) + columns * kriged.prior_variances[is_shrunk] @ columns.T


def test_the_posterior_is_that_of_ordinary_kriging_with_the_terms_in_the_covariance():
    random, at = survey(90)
    values = 50 + hump(at["covariates"]["height"]) + (at["covariates"]["soil"] == "clay") + random.normal(0, 0.3, 90)
    everywhere = ss.PointData(**at, values=values, sigma=0.3)
    posterior = ss.Prior(ss.Plane(), MODEL, trend=TREND).condition(everywhere[:80])
    full = dense_covariance(posterior, everywhere)
    covariance = full[:80, :80] + 0.09 * np.eye(80)
    inverse = np.linalg.inv(covariance)
    level = inverse.sum(axis=0) @ values[:80] / inverse.sum()
    weights = full[80:, :80] @ inverse
    variances = np.diag(full[80:, 80:] - weights @ full[:80, 80:]) + (1 - weights.sum(axis=1)) ** 2 / inverse.sum()

    rest = everywhere[80:]
    mean, std = posterior.predict(x=rest.x, y=rest.y, covariates=rest.covariates)
    np.testing.assert_allclose(mean, level + weights @ (values[:80] - level), rtol=1e-9)
    np.testing.assert_allclose(std**2, variances, rtol=1e-7)
    density = stats.multivariate_normal(np.full(80, level), covariance).logpdf(values[:80])
    assert posterior.log_likelihood() == pytest.approx(density)
    assert posterior.log_likelihood(restricted=True) == pytest.approx(density + np.log(2 * np.pi / inverse.sum()) / 2)


def test_the_variances_maximize_the_evidence_times_their_prior():
    random = np.random.default_rng(1)
    columns = random.normal(size=(60, 9))
    values = columns[:, :5] @ [0.5, -0.3, 2, -1, 1] + random.normal(size=60)
    groups = [Group("slope", None)] * 2 + [Group("classes", None, "a")] * 3 + [Group("curve", None, "b")] * 4
    equations = NormalEquations(columns.T @ columns, columns.T @ values, values @ values, 60)

    def cost(logarithms):
        covariance = np.eye(60) + columns * np.repeat(np.exp(2 * logarithms), [2, 3, 4]) @ columns.T
        prior = stats.gamma([1, 1, 0.1], scale=2.0).logpdf(np.exp(logarithms)) + logarithms
        return -stats.multivariate_normal(cov=covariance).logpdf(values) - prior.sum()

    found = prior_variances(equations, groups, np.full(9, 2.0), is_scale_known=True)
    np.testing.assert_allclose(found[[0, 2, 5]], np.exp(2 * optimize.minimize(cost, np.zeros(3)).x), rtol=1e-3)


def test_the_mean_depends_neither_on_units_nor_on_the_overall_scale_of_the_model():
    random, at = survey(80)
    values = hump(at["covariates"]["height"]) + random.normal(0, 0.3, 80)
    other = {**at, "covariates": {**at["covariates"], "height": 1e6 - 3000 * at["covariates"]["height"]}}
    first = ss.Prior(ss.Plane(), MODEL, trend=TREND).condition(ss.PointData(**at, values=values, sigma=0.3))
    second = ss.Prior(ss.Plane(), MODEL.replace(variance=10.0), trend=TREND).condition(
        ss.PointData(**other, values=1e4 * values + 7, sigma=3.0)
    )
    np.testing.assert_allclose((second.predict(**other).mean - 7) / 1e4, first.predict(**at).mean, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("carrier", ["covariate", "depth", "time"])
def test_a_curve_levels_off_and_a_line_goes_on(carrier, seed):
    random, at = survey(150, seed)
    heights, name = at["covariates"]["height"], "height" if carrier == "covariate" else carrier

    def carrying(values):
        return {"covariates": {name: values}} if carrier == "covariate" else {name: values}

    def response(truth):
        values = truth(heights) + random.normal(0, 0.2, 150)
        data = ss.PointData(x=at["x"], y=at["y"], **carrying(heights), values=values, sigma=0.2)
        prior = ss.Prior(ss.Plane(), MODEL.replace(variance=1e-3), trend=["constant", f"curve({name})"])
        return prior.condition(data).predict(x=50.0, y=50.0, **carrying([10.0, 40.0, 150.0, 400.0])).mean

    curved = response(hump)
    np.testing.assert_allclose(curved, hump(np.array([10, 40, 100, 100])), atol=0.3)
    assert curved[2] == pytest.approx(curved[3])
    np.testing.assert_allclose(response(lambda height: height / 20), [0.5, 2, 7.5, 20], atol=0.7)


def test_a_class_that_was_never_sampled_gets_the_mean_of_the_classes():
    random, at = survey(120)
    values = 3.0 * (at["covariates"]["soil"] == "clay") + random.normal(0, 0.1, 120)
    prior = ss.Prior(ss.Plane(), MODEL, trend=["constant", "shrunk(soil)"])
    posterior = prior.condition(ss.PointData(**at, values=values, sigma=0.1))
    with pytest.warns(ss.DataWarning, match="no datum has soil = 'peat'"):
        mean, std = posterior.predict(x=50.0, y=50.0, covariates={"soil": ["clay", "loam", "sand", "peat"]})
    assert mean[3] == pytest.approx(mean[:3].mean())
    assert std[3] > 1 > std[:3].max()


def test_replicates_do_not_share_their_shrinkage():
    random, at = survey(60)
    both = [ss.PointData(**at, values=k * hump(at["x"]) + random.normal(size=60), sigma=1.0) for k in (0, 9)]
    prior = ss.Prior(ss.Plane(), MODEL, trend=TREND)
    for data, together in zip(both, prior.condition_each(both), strict=True):
        np.testing.assert_allclose(together.trend.mean, prior.condition(data).trend.mean, atol=1e-7)


def test_covariates_that_are_constant_or_copies_do_no_harm():
    random, at = survey(40)
    at["covariates"] = {"a": at["x"], "b": 2 * at["x"], "c": np.ones(40)}
    prior = ss.Prior(ss.Plane(), MODEL, trend=["constant", "curve(a)", "curve(b)", "curve(c)"])
    posterior = prior.condition(ss.PointData(**at, values=at["x"] + random.normal(0, 0.1, 40), sigma=0.1))
    np.testing.assert_allclose(posterior.predict(**at).mean, at["x"], atol=0.4)
    with pytest.raises(ss.InputError, match="needs the covariate 'd'"):
        ss.Prior(ss.Plane(), MODEL, trend="curve(d)").condition(*posterior.data)


def test_on_a_mesh_the_vertices_carry_the_covariate():
    random, at = survey(100)
    mesh = ss.planar_grid(np.linspace(0, 100, 21), np.linspace(0, 100, 21))
    model = ss.Matern(range=40.0, variance=0.01)
    data = ss.PointData(x=at["x"], y=at["y"], values=hump(at["x"]) + random.normal(0, 0.1, 100), sigma=0.1)
    posterior = ss.Prior(mesh, model, trend=["constant", "curve(east)"], covariates={"east": mesh.x}).condition(data)
    assert np.std(posterior.mean - hump(mesh.x)) < 0.08


def test_a_covariate_that_separates_the_zeros_has_a_finite_effect_and_the_evidence_of_laplace():
    _, at = survey(70)
    present = 1.0 * (at["covariates"]["height"] > 50)
    data = ss.PointData(**at, values=present, likelihood=ss.Binomial())
    posterior = ss.Prior(ss.Plane(), MODEL, trend=TREND).condition(data)
    low, high = posterior.response().predict(x=50.0, y=50.0, covariates={"height": [10, 90], "soil": "clay"}).mean
    assert 1e-6 < low < 0.03
    assert 0.97 < high < 1 - 1e-6

    covariance = dense_covariance(posterior, data)

    def evidence(level):
        pull = np.zeros(70)
        for _ in range(30):
            chance = special.expit(level + covariance @ pull)
            jacobian = np.eye(70) + (chance * (1 - chance))[:, None] * covariance
            pull += np.linalg.solve(jacobian, present - chance - pull)
        fit = stats.bernoulli(chance).logpmf(present).sum()
        return fit - pull @ covariance @ pull / 2 - np.linalg.slogdet(jacobian)[1] / 2

    best = optimize.minimize_scalar(lambda level: -evidence(level), bounds=(-3, 3))
    assert posterior.log_likelihood() == pytest.approx(-best.fun, abs=1e-5)


def test_fitted_effects_hold_the_truth_within_their_uncertainty():
    random, at = survey(300)
    height, is_clay = at["covariates"]["height"], at["covariates"]["soil"] == "clay"
    values = hump(height) + 0.9 * is_clay + random.normal(0, 0.3, 300)
    prior = ss.Prior(ss.Plane(), MODEL.replace(variance=1e-4), trend=TREND)
    soil, curve = effects_of(prior.condition(ss.PointData(**at, values=values, sigma=0.3)).problem.solution)
    assert np.all(np.abs(curve.mean - hump(curve.values) + hump(height).mean()) < 3.5 * curve.std)
    assert np.all(np.abs(soil.mean - [0.6, -0.3, -0.3]) < 3.5 * soil.std)
    assert max(curve.std.max(), soil.std.max()) < 0.1
    assert "a curve through" in str(curve)
    assert "for clay" in str(soil)
