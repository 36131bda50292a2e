"""The multigrid solver on the finest meshes, given a million points."""

import tempfile
from pathlib import Path

import numpy as np
from harness import agree, measure, random_places, row, timed
from scale import LAPLACE, MODEL
from scipy import stats

import spde_sphere as ss

SIGMA = 0.3
TRUTH_LEVEL = 8


def survey(count: int, level: int = TRUTH_LEVEL) -> ss.PointData:
    """Noisy points of a field that has the model's range and the target's histogram."""
    mesh, places = ss.icosphere(min(level, TRUTH_LEVEL)), random_places(count)
    scores = ss.Prior(mesh, MODEL, matrix_free=True).sample(seed=0)[0]
    truth = mesh.interpolate(LAPLACE.quantile(stats.rankdata(scores) / (len(scores) + 1)), **places)
    return ss.PointData(**places, values=truth + np.random.default_rng(1).normal(0, SIGMA, count), sigma=SIGMA)


def conditioned(level: int, data: ss.PointData, *, iterative: bool = True) -> ss.Posterior:
    """The posterior, mesh included."""
    return ss.Prior(ss.icosphere(level), MODEL, iterative=iterative).condition(data)


def our_finest(level: int, count: int) -> tuple[float, tuple[float, float, float]]:
    """The mean and one matched realization. The answer is the seconds of one more, its KS distance and its misfit."""
    conditioned(4, survey(100, 4)).simulate(histogram=LAPLACE, seed=1)
    data = survey(count, level)
    solving, posterior = timed(lambda: conditioned(level, data))
    first = timed(lambda: posterior.simulate(histogram=LAPLACE, seed=1))[0]
    further, fields = timed(lambda: posterior.simulate(histogram=LAPLACE, seed=1, start=1))
    misfit = np.mean((data.forward(posterior.mesh, fields) - data.values) ** 2) / SIGMA**2
    return solving + first, (further, LAPLACE.distance(fields, posterior.mesh.areas), misfit)


def finest_meshes(levels: tuple[int, ...] = (9, 10), count: int = 10**6) -> list[str]:
    """The mean and matched realizations on levels 9 and 10."""
    rows = []
    for level in levels:
        run = measure(our_finest, level, count)
        further, distance, misfit = run.answer
        job = f"level {level} by multigrid, given {count:,} points: the mean and one matched realization"
        checks = f"{agree('KS distance', distance, 0.001)}; {agree('chi-squared', misfit, 1.1)}"
        rows.append(row(job, run, f"one more takes {further:.0f} s; {checks}"))
    return rows


def our_stream(level: int, count: int, members: int) -> tuple[float, int]:
    """From the data to a store and a map of one member. The answer is the number stored."""
    data = survey(count, level)

    def work() -> int:
        posterior = conditioned(level, data)
        with tempfile.TemporaryDirectory() as folder:
            store = ss.io.stream_ensemble(Path(folder, "runs.zarr"), posterior, members, histogram=LAPLACE, seed=1)
            ss.plot.save(ss.plot.mollweide(posterior.mesh, store.realizations[-1]), Path(folder, "member.png"))
            return store.done

    return timed(work)


def finest_stream(level: int = 10, count: int = 10**6, members: int = 4) -> list[str]:
    """An ensemble of level 10, streamed to Zarr."""
    run = measure(our_stream, level, count, members)
    job = f"level {level} given {count:,} points: {members} matched realizations to Zarr, and a map of one"
    return [row(job, run, f"{run.answer} stored")]


def our_answers(level: int, count: int, iterative: bool) -> tuple[float, tuple[np.ndarray, ...]]:
    """The mean and `std`. The answer also has a conditioned draw, and what matching would restore of that draw."""
    data = survey(count, level)
    solving, posterior = timed(lambda: conditioned(level, data, iterative=iterative))
    seconds, std = timed(lambda: posterior.std)
    draw = ss.Prior(posterior.mesh, MODEL, matrix_free=True).sample(seed=2)
    restored = posterior.problem.solution.solver.gain(draw.T)[:, 0]
    return solving + seconds, (std, posterior.mean, posterior.condition_realizations(draw, seed=3)[0], restored)


def multigrid_accuracy(level: int = 8, counts: tuple[int, ...] = (100_000, 100)) -> list[str]:
    """Multigrid against the factored solver, with dense and with sparse data."""
    rows = []
    for count in counts:
        ours, exact = (measure(our_answers, level, count, iterative) for iterative in (True, False))
        (std, *fields), (exact_std, *exact_fields) = ours.answer, exact.answer
        gap = np.max(np.abs(np.subtract(fields, exact_fields)) / exact_std)
        checks = (
            agree("largest gap in the mean and in draws, in sd", gap, 1e-3),
            agree("relative error of `std`", np.sqrt(np.mean((std / exact_std - 1) ** 2)), 0.1),
        )
        job = f"level {level} by multigrid, given {count:,} points: the mean and `std`"
        rows.append(row(job, ours, f"the factored solver: {exact}; {'; '.join(checks)}"))
    return rows


SIZES = [finest_meshes, finest_stream, multigrid_accuracy]
