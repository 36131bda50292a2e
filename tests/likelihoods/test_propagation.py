"""Expectation propagation, against samplers and integrals that make no approximation."""

import numpy as np
import pytest
from reference import coarse
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

import spde_sphere as ss
from spde_sphere.inference.laplace import Nudge
from spde_sphere.observations.likelihoods import tilted

MODEL = ss.Exponential(scale=0.5)


def censored_case(rng, count, sigma):
    points = rng.random((count + 6, 2))
    covariance = np.exp(-cdist(points, points) / 0.5)
    values = rng.multivariate_normal(np.zeros(count), covariance[:count, :count] + sigma**2 * np.eye(count))
    low, high = np.quantile(values, [0.45, 0.9])
    x, y = points[:count].T
    limits = {"values": np.clip(values, low, high), "below": values < low, "above": values > high}
    return ss.PointData(x=x, y=y, sigma=sigma, **limits), points[count:], covariance


def gibbs(precision, data, rng, chains=4000, sweeps=25):
    """Independent draws of all measurements, given the measured ones and the limits."""
    draws = np.tile(data.values, (chains, 1))
    for _ in range(sweeps):
        for row in np.flatnonzero(data.sides):
            spread, side = precision[row, row] ** -0.5, data.sides[row]
            centre = draws[:, row] - draws @ precision[row] * spread**2
            chance = special.ndtr(side * (centre - data.values[row]) / spread)
            draws[:, row] = centre - side * spread * special.ndtri(chance * rng.random(chains))
    return draws


@pytest.mark.parametrize("sigma", [0.0, 0.3])
def test_censoring_agrees_with_a_dense_sampler(sigma, rng):
    data, targets, covariance = censored_case(rng, 30, sigma)
    inverse = np.linalg.inv(covariance[:30, :30] + sigma**2 * np.eye(30))
    level = inverse.sum(axis=0) / inverse.sum()
    draws = gibbs(inverse - np.outer(level, level) * inverse.sum(), data, rng)
    simple = covariance[30:, :30] @ inverse
    left = 1 - simple.sum(axis=1)
    means = draws @ (simple + np.outer(left, level)).T
    variances = 1 - np.sum(simple * covariance[30:, :30], axis=1) + left**2 / inverse.sum() + means.var(axis=0)

    posterior = ss.Prior(ss.Plane(), MODEL, trend="constant").condition(data)
    mean, std = posterior.predict(x=targets[:, 0], y=targets[:, 1])
    assert np.all(np.abs(mean - means.mean(axis=0)) < 0.005 + 4 * means.std(axis=0) / np.sqrt(len(means)))
    np.testing.assert_allclose(std, np.sqrt(variances), rtol=0.02)


def test_the_evidence_is_the_density_of_the_values_times_the_chance_of_the_limits(rng):
    data, _, covariance = censored_case(rng, 12, 0.2)
    covariance = covariance[:12, :12] + 0.04 * np.eye(12)
    seen, hidden = data.sides == 0, data.sides != 0
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, hidden]).T
    signs = -data.sides[hidden]
    rest = (covariance[hidden][:, hidden] - gain @ covariance[seen][:, hidden]) * np.outer(signs, signs)
    chance = stats.multivariate_normal(cov=rest, seed=0).cdf(signs * (data.values[hidden] - gain @ data.values[seen]))
    exact = stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(data.values[seen]) + np.log(chance)
    assert ss.Prior(ss.Plane(), MODEL).condition(data).log_likelihood() == pytest.approx(exact, abs=0.02)


@coarse
@pytest.mark.parametrize("sigma", [0.0, 0.3])
def test_censoring_on_a_mesh_is_that_of_its_dense_covariance(sigma, rng):
    data, targets, _ = censored_case(rng, 15, sigma)
    mesh, model = ss.planar_grid(*[np.linspace(0, 1, 25)] * 2), ss.Matern(range=0.6)
    at = {"x": targets[:, 0], "y": targets[:, 1]}
    sparse, dense = (ss.Prior(each, model).condition(data).predict(**at) for each in (mesh, ss.Plane()))
    np.testing.assert_allclose(sparse, dense, atol=0.08)


@pytest.mark.parametrize(
    ("likelihood", "value"),
    [
        (ss.Poisson(), 0),
        (ss.Poisson(), 4000),
        (ss.NegativeBinomial(shape=0.5), 30),
        (ss.Binomial(), 1),
        (ss.Gamma(shape=2.0), 0.01),
        (ss.Tweedie(power=1.5, dispersion=2.0), 0),
    ],
    ids=repr,
)
@pytest.mark.parametrize("spread", [0.1, 3.0])
def test_tilted_moments_are_the_integrals(likelihood, value, spread):
    latent = np.linspace(-20, 20, 80001)
    logarithms = likelihood.log_kernel(np.array([value], float), latent) + stats.norm(0.5, spread).logpdf(latent)
    density = np.exp(logarithms - logarithms.max())
    mass = integrate.trapezoid(density, latent)
    mean = np.average(latent, weights=density)
    variance = np.average((latent - mean) ** 2, weights=density)
    found = tilted.measured(likelihood, np.array([value], float), np.array([0.5]), np.array([spread]))
    assert found.log_mass[0] == pytest.approx(np.log(mass) + logarithms.max(), abs=2e-3)
    assert found.mean[0] == pytest.approx(mean, abs=2e-3 * np.sqrt(variance))
    assert found.variance[0] == pytest.approx(variance, rel=5e-3)


@pytest.mark.parametrize("top", [np.inf, 2])
def test_counts_agree_with_importance_sampling(top, rng):
    points = rng.random((8, 2))
    counts = np.array([0, 0, 1, 0, 4, 0, 2, 3])
    fields = rng.multivariate_normal(np.zeros(8), np.exp(-cdist(points, points) / 0.5), 100_000)
    poisson = stats.poisson(np.exp(fields))
    weights = np.where(counts > top, poisson.sf(min(top, 9)), poisson.pmf(counts)).prod(axis=1)
    at = {"x": points[:, 0], "y": points[:, 1]}
    data = ss.PointData(**at, values=np.minimum(counts, top), above=counts > top, likelihood=ss.Poisson())
    posterior = ss.Prior(ss.Plane(), MODEL).condition(data.propagated())
    error = 4 * np.sqrt(np.sum(weights**2)) / weights.sum()
    np.testing.assert_allclose(posterior.predict(**at).mean, np.average(fields, 0, weights), atol=0.6 * error)
    assert posterior.log_likelihood() == pytest.approx(np.log(weights.mean()), abs=error)


@pytest.mark.parametrize("method", ["laplace", "propagation"])
def test_one_solve_from_a_solution_gives_the_slopes_of_the_evidence(method, rng):
    x, y = rng.random((2, 60))
    counts = rng.negative_binomial(2, 2 / (2 + np.exp(2 * np.sin(5 * x))))

    def case(variance, shape):
        data = ss.PointData(x=x, y=y, values=counts, likelihood=ss.NegativeBinomial(shape=shape))
        prior = ss.Prior(ss.Plane(), MODEL.replace(variance=variance), mean=0.5)
        return prior.problem, [data if method == "laplace" else data.propagated()]

    problem, data = case(0.3, 0.8)
    centre = problem.given(data).solution
    for moved in [(0.303, 0.8), (0.3, 0.808)]:
        problem, data = case(*moved)
        quick, whole = problem.given_near(data, Nudge(centre)).evidence(), problem.given(data).evidence()
        base = centre.evidence().log_likelihood
        assert quick.log_likelihood - base == pytest.approx(whole.log_likelihood - base, rel=0.03)


@pytest.mark.parametrize("neighbours", [None, 24])
def test_limits_on_a_smooth_field_with_little_noise(neighbours, rng):
    at = {"x": rng.random(250), "y": rng.random(250)}
    model = ss.ClassicalMatern(range=0.5, nu=2.5)
    field = ss.Prior(ss.Plane(), model).sample(seed=rng, **at)[0]
    values = field + rng.normal(0, 0.01, 250)
    limit = np.quantile(values, 0.7)
    data = ss.PointData(**at, values=np.maximum(values, limit), below=values < limit, sigma=0.01)
    mean, std = ss.Prior(ss.Plane(), model, neighbours=neighbours).condition(data).predict(**at)
    assert np.all(mean[data.below] < limit + 0.02)
    assert np.abs((mean - field) / std).max() < 4.5


def test_a_fit_to_censored_values_finds_their_noise(rng):
    at = {"x": rng.random(200), "y": rng.random(200)}
    model = ss.ClassicalMatern(range=0.6, nu=1.5)
    values = ss.Prior(ss.Plane(), model).sample(seed=rng, **at)[0] + rng.normal(0, 0.4, 200)
    limit = np.median(values)
    data = ss.PointData(**at, values=np.maximum(values, limit), below=values < limit)
    result = ss.fit(ss.Plane(), data, nu=1.5)
    assert abs(result.sigma - 0.4) < 3 * result.standard_errors["sigma"] < 0.12
    assert result.log_likelihood >= ss.Prior(ss.Plane(), model).condition(data.replace(sigma=0.4)).log_likelihood()


def test_values_that_are_all_censored_are_refused():
    data = ss.PointData(x=[0, 1, 2], y=0.0, values=0.6, below=True, sigma=0.1)
    with pytest.raises(ss.InputError, match="all 3 values are below their limits"):
        ss.Prior(ss.Plane(), MODEL, trend="constant").condition(data)
