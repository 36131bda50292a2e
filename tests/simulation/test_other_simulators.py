import numpy as np
import pytest
from reference import z_limit

import spde_sphere as ss
from spde_sphere.simulation import gradient_curvature as dgc


@pytest.mark.parametrize(
    "model",
    [
        ss.Spherical(scale=12.0, variance=2.0),
        ss.Exponential(scale=5.0) + ss.Nugget(0.2),
        ss.Matern(range=15.0, anisotropy=ss.Anisotropy(1.67, 20.0)),
    ],
    ids=repr,
)
def test_turning_bands_reproduces_its_variogram(model):
    mesh, count = ss.planar_grid(range(40), range(40)), 120
    fields = ss.turning_bands(mesh, model, count, seed=1, lines=64).reshape(count, 40, 40)
    for dx, dy in [(1, 0), (0, 2), (3, 3), (8, 0), (0, 15), (25, 10)]:
        halves = np.mean((fields[:, dy:, dx:] - fields[:, : 40 - dy, : 40 - dx]) ** 2, axis=(1, 2)) / 2
        lag = np.hypot(*(getattr(model, "anisotropy", None) or ss.Anisotropy(1.0)).to_isotropic(x=dx, y=dy))
        assert abs(halves.mean() - model.variogram(lag, None)) < z_limit(18) * halves.std() / np.sqrt(count)


def test_turning_bands_on_a_sphere():
    mesh, model = ss.icosphere(3, 1.0), ss.Gaussian(scale=0.4)
    each = [
        ss.variogram(mesh, field, bins=[0.14, 0.15, 0.5, 0.51])
        for field in ss.turning_bands(mesh, model, 80, seed=1, lines=64)
    ]
    found = np.array([one.semivariance[::2] for one in each])
    assert np.all(
        np.abs(found.mean(axis=0) - model.variogram(each[0].distance[::2], 1.0))
        < z_limit(2) * found.std(axis=0) / 80**0.5
    )
    with pytest.raises(ss.InputError, match="stationary model with a sill"):
        ss.turning_bands(mesh, ss.Linear())


def test_gradient_curvature_keeps_the_samples_and_reaches_their_roughness(rng):
    truth = ss.Prior(ss.planar_grid(range(60), range(50)), ss.Matern(range=20.0)).sample(seed=1).reshape(50, 60)
    known = rng.random(truth.shape) < 0.5
    filled = ss.gradient_curvature(np.where(known, truth, np.nan), 2, classes=12, directions=8, seed=1)
    assert np.all(filled[:, known] == truth[known]) and not np.array_equal(*filled)
    assert np.corrcoef(filled[0][~known], truth[~known])[0, 1] > 0.85
    index = dgc.classify(filled[0], 12, truth[known].min(), truth[known].max()).astype(float)
    objective = 0.0
    for dy, dx in dgc._DIRECTIONS:  # summed afresh, against the incremental updates
        whole, sample = (np.pad(image, 4, constant_values=np.nan) for image in (index, np.where(known, index, np.nan)))
        for _ in range(2):
            whole, sample = (np.roll(image, (dy, dx), (0, 1)) - image for image in (whole, sample))
            objective += 0.5 * (1 - np.nanmean(whole**2) / np.nanmean(sample**2)) ** 2
    assert 0.95e-3 < objective < 1e-3  # it stops on crossing the tolerance


def test_directions_without_adjacent_samples_use_the_shortest_lag():
    ramp = np.where(np.arange(41) % 10 == 0, np.arange(41.0), np.nan) * np.ones((20, 1))
    assert dgc._sample_mean(ramp, np.array([0, 1]), 1) == 10**2 / 10
    assert dgc._sample_mean(ramp[:, :5], np.array([0, 1]), 1) == 0
    with pytest.raises(ss.InputError, match="two or more different values"):
        ss.gradient_curvature(np.ones((5, 5)))
