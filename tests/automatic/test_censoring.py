"""The automatic map of values of which some are only limits."""

import numpy as np
import pandas as pd
import pytest
from reference import rms

import spde_sphere as ss


def test_an_area_below_the_detection_limit_is_mapped_below_it():
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 100))
    true = np.exp(x / 25 - 2.2 + random.normal(0, 0.2, 100))
    result = ss.krige(ss.PointData(x=x, y=y, values=np.maximum(true, 0.6), below=true < 0.6))
    low, high = result.quantiles([0.025, 0.975], x=10.0, y=50.0, noise=False)
    assert 0 < low < np.exp(10 / 25 - 2.2) < high < 0.45


def test_readings_off_the_scale_are_mapped_above_it():
    random = np.random.default_rng(0)
    x, y = random.uniform(-1, 1, (2, 90))
    true = 20 * np.exp(-(x**2 + y**2)) - 5 + random.normal(0, 0.3, 90)
    result = ss.krige(ss.PointData(x=x, y=y, values=np.minimum(true, 10), above=true > 10), transform=None)
    mean, std = result.predict(x=0.0, y=0.0)
    assert mean > 12
    assert abs(mean - 15) < 3 * std


def test_the_profiled_evidence_is_near_the_best_over_the_overall_scale(rng):
    at, model = {"x": rng.random(80), "y": rng.random(80)}, ss.Exponential(scale=0.3)
    values = ss.Prior(ss.Plane(), model).sample(seed=rng, **at)[0] + rng.normal(0, 0.3, 80)
    data = ss.PointData(**at, values=np.maximum(values, np.median(values)), below=values < np.median(values))

    def scaled(factor):
        prior = ss.Prior(ss.Plane(), model.replace(variance=factor), trend="constant")
        return prior.condition(data.replace(sigma=0.3 * np.sqrt(factor)))

    best = max(scaled(factor).log_likelihood(restricted=True) for factor in np.geomspace(0.4, 2.5, 15))
    for factor in (0.4, 2.5):
        loss = best - scaled(factor).log_likelihood(restricted=True)
        assert scaled(factor).problem.solution.profiled() == pytest.approx(best, abs=0.2 * loss)


def test_censored_zinc_is_closer_to_the_full_map_than_dropped_or_halved_zinc(real):
    table, grid = (pd.read_csv(real / name, comment="#") for name in ("meuse.csv", "meuse_grid.csv"))
    limit = table.zinc.quantile(0.4)
    is_low = (table.zinc < limit).to_numpy()

    def mapped(values, rows=slice(None), **censoring):
        data = ss.PointData(x=table.x, y=table.y, values=values, **censoring)[rows]
        return ss.krige(data).predict(x=grid.x[::5], y=grid.y[::5]).mean

    full = mapped(table.zinc)
    error = rms(mapped(np.maximum(table.zinc, limit), below=is_low) - full)
    assert error < rms(mapped(table.zinc, ~is_low) - full)
    assert error < rms(mapped(np.where(is_low, limit / 2, table.zinc)) - full)
