"""The multigrid solver against the factored one."""

import numpy as np
import pytest
from reference import observe, places, rms

import spde_sphere as ss
from spde_sphere.inference.multigrid import solver, variances
from spde_sphere.linalg import squared_multigrid
from spde_sphere.support.seeds import Purpose, Streams

pytestmark = pytest.mark.filterwarnings("ignore::spde_sphere.ResolutionWarning")
MESH = ss.icosphere(4)
MODEL = ss.Matern(range=8000.0, variance=4.0)
VARYING = ss.Matern(range=5000 * np.exp(MESH.lat / 90), variance=2 + MESH.lon / 180, anisotropy=ss.Anisotropy(2.0, 30))


def survey(kind, rng, mesh=MESH):
    truth = ss.Prior(mesh, MODEL).sample(seed=1)[0] + 280
    if kind == "cells":
        return observe(ss.CellData(ss.Grid.regular(10.0), values=np.zeros((18, 36)), sigma=0.1), mesh, truth, rng)[::3]
    count = {"dense": 2 * mesh.n_vertices, "sparse": 30}.get(kind, mesh.n_vertices // 10)
    where = places(rng, count)
    if kind == "northern":
        where["lat"] = 30 + np.abs(where["lat"]) * 2 / 3
    if kind == "exact at vertices":
        where = {"lon": mesh.lon[::10], "lat": mesh.lat[::10]}
    sigma = 0.0 if "exact" in kind else 0.001 if kind == "sparse" else 10 ** rng.uniform(-2, 0, count)
    return observe(ss.PointData(**where, values=0.0, sigma=sigma), mesh, truth, rng)


def both(data, model=MODEL, mesh=MESH, **options):
    ours, exact = (ss.Prior(mesh, model, iterative=each, **options).condition(data) for each in (True, False))
    assert isinstance(ours.problem.solution.solver, solver.MultigridSolver)
    return ours, exact


@pytest.mark.parametrize("kind", ["noisy", "dense", "sparse", "northern", "exact", "exact at vertices", "cells"])
def test_answers_are_within_a_thousandth_of_a_standard_deviation(kind, rng):
    ours, exact = both(survey(kind, rng), VARYING if kind == "noisy" else MODEL, trend="linear")
    limit = 1e-3 * np.maximum(exact.std, 1e-6)
    assert np.all(np.abs(ours.mean - exact.mean) < limit)
    assert np.all(np.abs(ours.trend.mean - exact.trend.mean) < 1e-3 * exact.trend.std)
    where = places(rng, 3)
    np.testing.assert_allclose(ours.predict(**where).std, exact.predict(**where).std, rtol=1e-3)
    assert ours.average().std == pytest.approx(exact.average().std, rel=1e-3)
    assert np.all(np.abs(ours.covariance_column(7) - exact.covariance_column(7)) < limit * exact.std[7])
    assert ours.log_likelihood() == pytest.approx(exact.log_likelihood(), abs=1e-3)
    fields = ours.prior.sample(2, seed=3)
    assert np.all(np.abs(np.subtract(*(each.condition_realizations(fields, seed=4) for each in (ours, exact)))) < limit)


@pytest.mark.parametrize("kind", ["noisy", "exact"])
def test_a_draw_is_one_from_the_prior_less_its_exactly_kriged_data(kind, rng):
    ours, exact = both(survey(kind, rng), mean=280.0)
    streams, factored = Streams(5, range(2)), exact.problem.solution.solver
    before = exact.prior.sample(2, seed=5).T - 280
    (data,) = exact.data
    errors = data.sigma[:, None] * streams.normal(len(data), Purpose.DATA_ERRORS).T
    kriged_errors = [exact.prior.condition(data.replace(values=280 + each)).mean - 280 for each in errors.T]
    wanted = exact.mean + (before - factored.gain(before)).T + kriged_errors
    assert np.all(np.abs(ours.sample(2, seed=5) - wanted) < 1e-3 * exact.std)


@pytest.mark.parametrize(("kind", "error"), [("dense", 0.01), ("sparse", (2 * solver.DRAWS) ** -0.5)])
def test_sampled_standard_deviations_have_their_stated_error(kind, error, rng, monkeypatch):
    monkeypatch.setattr(variances, "_MARGIN", 3)  # so that the draws matter on so coarse a mesh
    ours, exact = both(survey(kind, rng), trend="constant")
    assert 0 < rms(ours.std / exact.std - 1) < error
    grid = ss.Grid.regular(30.0)
    assert rms(ours.predict_cells(grid).std / exact.predict_cells(grid).std - 1) < (2 * solver.DRAWS) ** -0.5


@pytest.mark.parametrize("level", [3, 5])
@pytest.mark.parametrize("kind", ["noisy", "sparse", "northern"])
def test_the_iterations_grow_with_neither_the_level_nor_the_weight_of_the_data(kind, level, rng, monkeypatch):
    monkeypatch.setattr(squared_multigrid, "_MOST_ITERATIONS", 25)
    mesh = ss.icosphere(level)
    data = survey(kind, rng, mesh)
    posterior = ss.Prior(mesh, MODEL, mean=280.0, iterative=True).condition(data)
    assert rms((data.forward(mesh, posterior.sample(seed=1)) - data.values) / data.sigma) < 1.5


def test_a_matched_realization_depends_on_neither_its_batch_nor_the_threads(rng, monkeypatch):
    monkeypatch.setattr(squared_multigrid, "_STRETCH", 200)
    target = ss.Histogram(rng.laplace(280, 2**0.5, 10_000))
    prior = ss.Prior(MESH, MODEL.replace(range=3000.0), mean=280.0, iterative=True)
    blank = ss.PointData(**places(rng, 200), values=0.0, sigma=0.3)
    data = observe(blank, MESH, prior.simulate(histogram=target, seed=1)[0], rng)
    with ss.limit_threads(1):
        fields = prior.condition(data).simulate(3, histogram=target, seed=2)
    with ss.limit_threads(2):
        np.testing.assert_allclose(prior.condition(data).simulate(histogram=target, seed=2, start=2)[0], fields[2])
    assert target.distance(fields, MESH.areas) < 0.005 and rms(data.forward(MESH, fields) - data.values) < 1.2 * 0.3


def test_only_a_mesh_too_large_to_factor_takes_multigrid_unasked(rng, monkeypatch):
    data = survey("noisy", rng)

    def iterates(model=MODEL, **options):
        return isinstance(
            ss.Prior(MESH, model, **options).condition(data).problem.solution.solver, solver.MultigridSolver
        )

    assert not iterates()
    monkeypatch.setattr(solver, "LARGEST_FACTORED", 1000)
    assert iterates() and not iterates(iterative=False) and not iterates(MODEL.replace(nu=2.0))
    assert not iterates(constraints=ss.zero_mean(MESH))


def test_what_multigrid_cannot_take_is_refused():
    for mesh, model in ((MESH, MODEL.replace(nu=2.0)), (MESH, MODEL + ss.Nugget(variance=1.0)), (ss.Sphere(), MODEL)):
        with pytest.raises(ss.InputError, match="nu = 1 on an icosphere"):
            ss.Prior(mesh, model, iterative=True)
    prior = ss.Prior(MESH, MODEL, iterative=True)
    with pytest.raises(ss.InputError, match="independent errors"):
        prior.condition(ss.PointData(lon=[0, 9], lat=0, values=1.0, error_covariance=np.eye(2)))
    with pytest.raises(ss.InputError, match="passes through all the exact data"):
        prior.condition(
            ss.PointData(lon=[10.1, 10.2, 10.3], lat=0.5, values=[0.0, 1.0, 0.0], sigma=0.0),
            ss.PointData(lon=[10.1, 10.2], lat=0.6, values=[1.0, -1.0], sigma=0.0),
        )
