"""Every solver against the textbook. A new solver adds a case, which gives its posterior and the textbook's."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import reference
from reference import assert_ensemble, coarse, dense_covariance, places

import spde_sphere as ss
from spde_sphere.geometry.sites import Sites
from spde_sphere.inference import choice, solution
from spde_sphere.inference.at_data import AtDataSolver
from spde_sphere.inference.factored import FactoredSolver
from spde_sphere.inference.magnetic.solver import MagneticSolver
from spde_sphere.inference.multigrid.solver import MultigridSolver
from spde_sphere.inference.stepwise import solver as stepwise
from spde_sphere.inference.unfactored import UnfactoredSolver
from spde_sphere.inference.vecchia.solver import NeighbourSolver

pytestmark = coarse
MESH = ss.icosphere(2)
MATERN = ss.ClassicalMatern(range=9000.0, nu=1.3)
TILTED = MATERN.replace(anisotropy=ss.Anisotropy(3.0, 25.0))
IN_TIME = ss.SpaceTime(ss.Exponential(scale=5000.0), timescale=2.0)
IN_DEPTH = ss.SpaceDepth(MATERN + ss.Nugget(0.2), 80.0, depths=(0.0, 100.0), factors=(1.5, 0.7))
MESHLESS = {
    "two scales": MATERN + ss.Matern(range=3000.0, variance=0.5) + ss.Nugget(0.1),
    "ellipse": TILTED,
    "ellipse on a plane": TILTED.replace(range=150.0) + ss.Gaussian(scale=60.0),
    "time": IN_TIME + MATERN,
    "depth": IN_DEPTH,
    "depth and time": ss.SpaceDepth(IN_TIME, 80.0),
    "variables in time": ss.Coregionalization(IN_TIME, ["a", "b"], [[1.0, -0.6], [-0.6, 2.0]]),
}


class Case(NamedTuple):
    """`where` are the targets of the posterior, and `expected` is the textbook's answer at them."""

    posterior: ss.Posterior
    where: dict
    expected: reference.Textbook
    tolerance: float = 1e-6  # in standard deviations
    has_exact_std: bool = True


def meshless(model, solver, is_planar):
    """The first 30 sites are measured, some of them twice, and the last 12 are asked for."""
    rng = np.random.default_rng(0)
    where = places(rng, 42)
    where = dict(zip("xy", where.values(), strict=True)) if is_planar else where
    where |= {"time": rng.integers(4, size=42).astype(float), "depth": rng.integers(3, size=42) * 50.0}
    for values in where.values():
        values[[1, 2, 30]] = values[0]
    names = ["a", "b", "b"] if isinstance(model, ss.Coregionalization) else [None] * 3
    parts = [
        {**{key: values[rows] for key, values in where.items()}, "variable": name}
        for rows, name in zip(np.s_[:15, 15:30, 30:], names, strict=True)
    ]
    domain = ss.Plane() if is_planar else ss.Sphere()
    covariance = np.block([[model.between(Sites.of(a), Sites.of(b), domain.radius) for b in parts] for a in parts])
    values, sigma = 5 + rng.normal(size=30), rng.uniform(0.1, 0.4, 30)
    data = [ss.PointData(**parts[k], values=values[rows], sigma=sigma[rows]) for k, rows in enumerate(np.s_[:15, 15:])]
    terms = np.ones((42, 1)) if names[0] is None else np.eye(2)[np.repeat([0, 1], [15, 27])]
    prior = ss.Prior(domain, model, trend="constant", neighbours=30 if solver is NeighbourSolver else None)
    posterior = prior.condition(*data)
    assert isinstance(posterior.problem.solution.solver, solver)
    return Case(posterior, parts[2], reference.krige_at(covariance, values, np.diag(sigma**2), terms), 1e-4)


def forced(solver, prior, *data):
    with mock.patch.object(solution, "solver_for", solver):
        return prior.condition(*data)


def on_a_mesh(solver, data, **accuracy):
    prior = ss.Prior(MESH, ss.Matern(range=9000.0), trend="constant")
    if isinstance(data, str):
        data = reference.mixed_data(data, MESH, prior.sample(seed=1)[0], np.random.default_rng(0))
    expected = reference.krige(MESH, dense_covariance(prior), data, trend=np.ones((1, MESH.n_vertices)))
    return Case(forced(solver, prior, *data), {}, expected, **accuracy)


def from_orbit():
    rng = np.random.default_rng(0)
    data = [
        ss.MagneticData(**places(rng, 200), radius=20_000.0, values=rng.normal(0, 0.1, 200), sigma=0.05, component="r"),
        ss.PointData(**places(rng, 5), values=rng.normal(size=5), sigma=0.3),
    ]
    return on_a_mesh(partial(MagneticSolver, direct=choice.direct_solver), data, tolerance=1e-3, has_exact_std=False)


def in_steps():
    rng, times = np.random.default_rng(0), np.array([0.0, 1.0, 3.0])
    spatial = ss.Matern(range=9000.0)
    prior = ss.Prior(MESH, ss.SpaceTime(spatial, 2.0), trend="constant", times=times)
    data = ss.PointData(**places(rng, 90), time=rng.choice(times, 90), values=rng.normal(size=90), sigma=0.3)
    covariance = np.kron(np.exp(-np.abs(times[:, None] - times) / 2.0), dense_covariance(ss.Prior(MESH, spatial)))
    expected = reference.krige(prior.domain, covariance, [data], trend=np.ones((1, len(covariance))))
    with mock.patch.object(stepwise, "_MOST_DENSE_DATA", -1):
        posterior = forced(partial(stepwise.StepwiseSolver, mesh=prior.domain), prior, data)
    return Case(posterior, {}, expected, 1e-3, has_exact_std=False)


CASES: dict[str, Callable[[], Case]] = {
    **{
        f"{label}, {name}": partial(meshless, model, solver, "plane" in name)
        for label, solver in (("dense", AtDataSolver), ("neighbours", NeighbourSolver))
        for name, model in MESHLESS.items()
    },
    "factored": partial(on_a_mesh, FactoredSolver, "mixed"),
    "unfactored": partial(on_a_mesh, UnfactoredSolver, "points"),
    "multigrid": partial(on_a_mesh, MultigridSolver, "points", tolerance=1e-3, has_exact_std=False),
    "magnetic": from_orbit,
    "stepwise": in_steps,
}
every_solver = pytest.mark.parametrize("name", CASES)


@cache
def solved(name):
    return CASES[name]()


@every_solver
def test_means_and_coefficients(name):
    posterior, where, expected, tolerance, _ = solved(name)
    mean = posterior.predict(**where).mean if where else posterior.mean.ravel()
    assert np.max(np.abs(mean - expected.mean) / expected.std) < tolerance
    assert np.max(np.abs(posterior.trend.mean - expected.coefficients) / posterior.trend.std) < tolerance


@every_solver
def test_standard_deviations(name):
    posterior, where, expected, tolerance, is_exact = solved(name)
    errors = (posterior.predict(**where).std if where else posterior.std.ravel()) / expected.std - 1
    assert np.abs(errors).max() < tolerance if is_exact else reference.rms(errors) < 0.1  # the documented accuracy


@every_solver
def test_the_variance_of_an_average(name):
    posterior, where, expected, tolerance, is_exact = solved(name)
    weights = np.linspace(1.0, 2.0, len(expected.mean))
    weights /= weights.sum()
    found = posterior.average(weights, **where) if where else posterior.estimate(weights[None])
    assert found.std == pytest.approx(np.sqrt(weights @ expected.covariance @ weights), tolerance if is_exact else 0.1)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("magnetic", "stepwise")])
def test_likelihoods(name):
    posterior, _, expected, tolerance, _ = solved(name)
    assert posterior.log_likelihood() == pytest.approx(expected.log_likelihood, abs=10 * tolerance)
    assert posterior.log_likelihood(restricted=True) == pytest.approx(expected.restricted, abs=10 * tolerance)


@every_solver
def test_realizations(name):
    posterior, where, expected, *_ = solved(name)
    assert_ensemble(posterior.sample(300, seed=3, **where).reshape(300, -1), expected.mean, expected.covariance)
