"""The iterative solver and the harmonic block, on problems small enough for the factored solver and the textbook."""

import pickle

import numpy as np
import pytest
from reference import assert_ensemble, coarse, krige, mixed_data, observe, places, rms, z_limit

import spde_sphere as ss
from spde_sphere import io
from spde_sphere.estimation import search
from spde_sphere.inference import choice
from spde_sphere.inference.magnetic import equations, preconditioner
from spde_sphere.inference.magnetic.solver import MagneticSolver
from spde_sphere.inference.solver import System
from spde_sphere.latent import choice as latent_choice
from spde_sphere.linalg import gmres

pytestmark = coarse
MESH = ss.icosphere(3)
MODEL = ss.Matern(range=2500.0)
SPECTRUM = ss.PowerSpectrum(np.append(0.0, np.full(14, 1 / 14)))
UNEVEN = np.exp(1.5 * MESH.x / MESH.radius)
COVERAGES = {
    "global": lambda where: np.abs(where["lat"]) <= 90,
    "polar gaps": lambda where: np.abs(where["lat"]) < 55,
    "north": lambda where: where["lat"] > 0,
    "east": lambda where: where["lon"] > 0,
}


@pytest.fixture
def iterated(monkeypatch):
    def condition(prior, *data):
        with monkeypatch.context() as patch:
            patch.setattr(choice, "_MOST_BYTES", 0)
            posterior = prior.condition(*data)
        assert isinstance(posterior.problem.solution.solver, MagneticSolver)
        return posterior

    return condition


def survey(prior, rng, coverage="global", count=700, sigma=0.01, spread=500):
    where = places(rng, count)
    where = {name: values[COVERAGES[coverage](where)] for name, values in where.items()}
    radius = 10_000 + rng.uniform(-spread, spread, len(where["lon"]))
    truth = prior.sample(seed=1)[0]
    blanks = [
        ss.MagneticData(**where, radius=radius, values=0.0, sigma=factor * sigma, component=name)
        for name, factor in (("r", 1), ("theta", 2), ("phi", 3))
    ]
    return truth, [observe(blank, prior.mesh, truth, rng) for blank in blanks]


def assert_same_mean(posterior, exact):
    assert np.max(np.abs(posterior.mean - exact.mean) / np.maximum(exact.std, 1e-3)) < 1e-3


@pytest.mark.parametrize("coverage", COVERAGES)
def test_means_agree_under_any_coverage_with_either_preconditioner(coverage, iterated, monkeypatch, rng):
    prior = ss.Prior(MESH, MODEL)
    data = survey(prior, rng, coverage, count=3000)[1]
    monkeypatch.setattr(preconditioner, "_DENSE_ROWS", 2500)
    monkeypatch.setattr(preconditioner, "_ZONAL_ROWS", 2500)
    posterior = iterated(prior, *data)
    assert_same_mean(posterior, prior.condition(*data))
    assert posterior.problem.solution.solver.equations.iterations < 40


@pytest.mark.parametrize("case", ["points", "exact", "biases", "trend", "sum", "uneven", "dense", "joint", "low"])
def test_every_prior_and_mix_of_data_agrees(case, iterated, rng):
    core = ss.Prior(ss.icosphere(2, 3480.0), ss.Matern(range=2500.0, variance=1e6))
    prior = {
        "trend": lambda: ss.Prior(MESH, MODEL, mean=MESH.lat / 50, trend="dipole", constraints=ss.zero_mean(MESH)),
        "sum": lambda: ss.Prior(MESH, ss.Markov(scale=900.0, coefficients=[1, -1, 0.5]) + MODEL.replace(nu=0.5)),
        "uneven": lambda: ss.Prior(MESH, MODEL.replace(variance=UNEVEN)),
        "dense": lambda: ss.Prior(MESH, SPECTRUM),
        "joint": lambda: ss.Prior.joint({"core": core, "crust": ss.Prior(MESH, MODEL)}),
    }.get(case, lambda: ss.Prior(MESH, MODEL))()
    truth, data = survey(prior, rng, count=200)
    data[2] = data[2][0::2].minus(data[2][1::2])
    if case in ("points", "exact", "biases"):
        data += mixed_data(case, MESH, truth, rng)
    if case == "low":
        blank = ss.MagneticData(**places(rng, 4), radius=[6400, 6420, 9e3, 9e3], values=0.0, sigma=0.5)
        data.append(observe(blank, MESH, truth, rng))
    posterior, exact = iterated(prior, *data), prior.condition(*data)
    assert_same_mean(posterior, exact)
    assert posterior.log_likelihood() == pytest.approx(exact.log_likelihood(), abs=0.02)
    np.testing.assert_allclose(
        posterior.covariance_column(7), exact.covariance_column(7), atol=1e-3 * exact.std[7] ** 2
    )
    few = {**places(rng, 2), "surface": "crust" if case == "joint" else None}
    np.testing.assert_allclose(posterior.predict(**few).std, exact.predict(**few).std, rtol=1e-3)
    if case == "biases":  # each solver measures the misfit against its own estimate of them
        return
    change = prior.sample(2, seed=5).T / 100
    solutions = [each.problem.solution for each in (posterior, exact)]
    np.testing.assert_allclose(*(each.solver.misfit(change, each.mix) for each in solutions), rtol=1e-3)


@pytest.mark.parametrize("coverage", ["polar gaps", "east"])
def test_standard_deviations_are_within_their_stated_errors(coverage, iterated, rng):
    prior = ss.Prior(MESH, MODEL)
    truth, data = survey(prior, rng, coverage, count=300, sigma=0.05, spread=0)
    data = [data[0], *mixed_data("points", MESH, truth, rng)]
    posterior, exact = iterated(prior, *data), prior.condition(*data)
    assert rms(posterior.std / exact.std - 1) < 0.03
    where, grid = places(rng, 500), ss.Grid.regular(20.0)
    assert rms(posterior.predict(**where).std / exact.predict(**where).std - 1) < 0.05
    assert rms(posterior.predict_cells(grid).std / exact.predict_cells(grid).std - 1) < 0.05


def test_draws_have_the_posteriors_moments_and_depend_on_their_number_alone(iterated, tmp_path, rng):
    prior = ss.Prior(MESH, MODEL, constraints=ss.zero_mean(MESH))
    data = survey(prior, rng, "north", count=400, spread=0)[1][:1]
    posterior, exact = iterated(prior, *data), prior.condition(*data)
    fields = posterior.sample(300, seed=2)
    assert_ensemble(fields, exact.mean, exact.covariance_column(np.arange(MESH.n_vertices)))
    # What the data read of a draw comes from its simulated errors alone.
    read = data[0].forward(MESH, fields - exact.mean) / exact.estimate(data[0]).std
    squares = np.mean(read**2, axis=1)
    assert abs(squares.mean() - 1) < z_limit(1) * squares.std() / np.sqrt(len(squares))
    np.testing.assert_allclose(posterior.sample(1, seed=2, start=7)[0], fields[7], atol=1e-9)
    stored = io.stream_ensemble(tmp_path / "fields.zarr", posterior, 3, seed=2, batch=2)
    np.testing.assert_allclose(stored.realizations[:], fields[:3], atol=1e-9)


def test_a_solve_that_does_not_converge_says_how_far_it_got(iterated, monkeypatch, rng):
    monkeypatch.setattr(equations, "_MOST_ITERATIONS", 2)
    prior = ss.Prior(MESH, MODEL)
    with pytest.raises(ss.ConvergenceError, match=r"after 2 iterations the residual is still [\d.e+]+ times its goal"):
        iterated(prior, *survey(prior, rng, count=100)[1])


@pytest.mark.parametrize(
    ("level", "radius", "count", "iterates"),
    [(6, 6371.2, 8000, True), (6, 6371.2, 1500, False), (7, 3480.0, 9000, False)],
)
def test_the_size_of_the_problem_chooses_the_solver(level, radius, count, iterates, rng):
    latent = ss.Prior(ss.icosphere(level, radius), ss.Matern(range=800.0)).problem.latent
    data = ss.MagneticData(**places(rng, count), radius=6750.0, values=0.0, sigma=1e-2 if radius > 4000 else 1e-5)
    assert choice.should_iterate(System(latent, [data], [data.values[:, None]], latent.variance)) == iterates


def test_gmres_solves_each_row_across_restarts(monkeypatch, rng):
    monkeypatch.setattr(gmres, "RESTART", 6)
    matrix = np.eye(60) + 0.07 * rng.normal(size=(60, 60))
    right = rng.normal(size=(3, 60)) * [[1.0], [0.0], [1e3]]
    result = gmres.gmres(lambda rows: rows @ matrix.T, right, 1e-8, 500)
    assert result.excess <= 1 and result.iterations > 12
    np.testing.assert_allclose(result.solutions, np.linalg.solve(matrix, right.T).T, atol=1e-7)


@pytest.fixture
def harmonic(monkeypatch):
    monkeypatch.setattr(latent_choice, "MAX_DENSE_NODES", 0)


@pytest.mark.usefixtures("harmonic")
@pytest.mark.parametrize("kind", ["points", "biases", "cells", "magnetic", "both"])
@pytest.mark.parametrize("relative", [None, UNEVEN], ids=["stationary", "uneven"])
def test_a_spectrum_by_transforms_matches_the_textbook(kind, relative, rng):
    model = SPECTRUM.replace(relative_variance=relative)
    prior = ss.Prior(MESH, model, trend="dipole")
    truth, data = survey(prior, rng, count=100)
    data = data if kind in ("magnetic", "both") else []
    data += mixed_data("points" if kind == "both" else kind, MESH, truth, rng) if kind != "magnetic" else []
    posterior = prior.condition(*data)
    exact = krige(MESH, model.matrix(MESH), data, trend=MESH.points.T)
    assert_same_mean(posterior, exact)
    np.testing.assert_allclose(posterior.covariance_column(7), exact.covariance[7], atol=1e-3 * exact.std[7] ** 2)
    weights = MESH.areas / MESH.areas.sum()
    assert posterior.average().std == pytest.approx(np.sqrt(weights @ exact.covariance @ weights), rel=1e-2)
    if kind == "points":
        np.testing.assert_allclose(posterior.std, exact.std, atol=1e-7)
        assert posterior.log_likelihood() == pytest.approx(exact.log_likelihood, abs=1e-6)
        assert_ensemble(posterior.sample(400, seed=2), exact.mean, exact.covariance)


def test_a_spectrum_takes_a_mesh_beyond_the_dense_limit(rng):
    mesh = ss.icosphere(6)
    prior = pickle.loads(pickle.dumps(ss.Prior(mesh, SPECTRUM, constraints=ss.zero_mean(mesh))))
    found = ss.spectrum(mesh, prior.sample(20, seed=1), 20)
    modes = 20 * (2 * np.arange(1, 15) + 1)
    assert np.max(np.abs(found[1:15] * 14 - 1) * np.sqrt(modes / 2)) < z_limit(14) and found[15:].max() < 1e-12
    np.testing.assert_allclose([prior.std[:50], prior.predict(**places(rng, 50)).std], 1.0, atol=0.01)
    with pytest.raises(ss.TooLargeError, match="20,000"):
        ss.Prior(mesh, SPECTRUM, dense=True)


@pytest.mark.parametrize(
    ("model", "coverage", "dense_rows"),
    [
        (MODEL, "global", 0),
        (MODEL, "east", 30_000),
        (SPECTRUM, "polar gaps", 0),
        (MODEL.replace(variance=UNEVEN), "global", 0),
    ],
)
def test_the_estimated_likelihood_is_near_the_exact_one_and_changes_as_it_does(
    model, coverage, dense_rows, iterated, monkeypatch, rng
):
    monkeypatch.setattr(choice, "_MOST_EXACT_BYTES", 0)
    monkeypatch.setattr(preconditioner, "_DENSE_ROWS", dense_rows or 500)
    _, data = survey(ss.Prior(MESH, model), rng, coverage, count=400)
    data.append(ss.PointData(**places(rng, 3), values=0.0, sigma=0.5))
    priors = [ss.Prior(MESH, model.replace(variance=factor * model.variance)) for factor in (1.0, 1.1)]
    errors = [iterated(prior, *data).log_likelihood() - prior.condition(*data).log_likelihood() for prior in priors]
    # From one survey to the next, a tenth more variance changes the log likelihood by a scatter of about one.
    assert 0 < abs(errors[0]) < 5 and abs(errors[1] - errors[0]) < 0.25


@pytest.mark.parametrize("variance", [1.0, UNEVEN], ids=["even", "at the vertices"])
def test_a_fit_that_starts_from_a_sample_of_the_data_ends_where_a_plain_one_does(variance, monkeypatch, rng):
    model = MODEL.replace(variance=variance)
    _, data = survey(ss.Prior(MESH, model), rng, count=150)
    start = model.replace(range=9000.0)
    plain = ss.fit(MESH, *data, model=start, trend=None)
    for name, value in {"_FEWEST_SAMPLED": 0, "_DATA_TO_START": 100, "_LEVEL_TO_START": 2}.items():
        monkeypatch.setattr(search, name, value)
    sampled = ss.fit(MESH, *data, model=start, trend=None)
    assert (sampled.evaluations == plain.evaluations) == (variance is UNEVEN)
    assert abs(sampled.parameters["range"] - plain.parameters["range"]) < 0.2 * plain.standard_errors["range"]
