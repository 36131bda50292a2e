"""Dense data compressed patch by patch, against the same data whole."""

import numpy as np
import pytest

import spde_sphere as ss
from spde_sphere.linalg import patches
from spde_sphere.linalg.low_rank import LowRank
from spde_sphere.linalg.steps import UpdateBlocks
from spde_sphere.simulation.request import checked_targets
from spde_sphere.simulation.sequential import Sequential
from spde_sphere.simulation.sweep import random_picks, sweep
from spde_sphere.support.seeds import Streams

SIZE, RANK = 2562, 300  # the last patch has two rows


@pytest.fixture(autouse=True)
def small_patches(monkeypatch):
    monkeypatch.setattr(patches, "PATCH", 256)


@pytest.fixture
def loadings(rng):
    """Smooth along the rows, but for one rough patch."""
    smooth = 3 * np.exp(-(((np.arange(SIZE)[:, None] - rng.uniform(0, SIZE, RANK)) / 40) ** 2))
    smooth[1024:1280] += 0.1 * rng.normal(size=(256, RANK))
    return smooth


def test_patches_keep_the_matrix_in_far_fewer_rows(loadings):
    compressed = patches.Patches.of(loadings)
    assert np.median(np.diff(compressed.starts)) < 50
    np.testing.assert_allclose(compressed.expand(compressed.weights), loadings, atol=1e-6)
    np.testing.assert_allclose(compressed.project(loadings), compressed.weights, atol=1e-12)


def test_rough_data_stay_whole(rng):
    assert patches.Patches.of(rng.normal(size=(SIZE, RANK))) is None


def test_the_update_is_that_of_the_whole_matrix(loadings, rng):
    update, data = LowRank(loadings), rng.normal(size=(RANK, 2))
    covariance = np.eye(RANK) + loadings.T @ loadings
    assert update.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])
    np.testing.assert_allclose(update.gain(data), loadings @ np.linalg.solve(covariance, data), atol=1e-6)


def test_the_sweep_is_that_of_the_whole_matrix(loadings, rng):
    prior = ss.Prior(ss.icosphere(4), ss.Matern(range=3000.0))
    solution = prior.problem.solution
    aims = Sequential(solution, checked_targets(prior.mesh, rng.laplace(size=2000), None)).aims
    picks, swept = random_picks(Streams.of(1, 2), SIZE), np.empty((2, SIZE, 2))
    in_patches = LowRank(loadings).steps
    assert len(in_patches.starts) == 12
    for steps, out in zip((in_patches, UpdateBlocks.of(loadings)), swept, strict=True):
        sweep(solution.solver.factor, steps, aims, picks, np.empty((0, 2)), out)
    np.testing.assert_allclose(*swept, atol=1e-6)
