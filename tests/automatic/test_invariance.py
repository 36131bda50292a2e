"""What must not matter to a map, below and above the size at which the solver changes."""

from functools import cache

import numpy as np
import pytest
from reference import rms

import spde_sphere as ss
from spde_sphere.automatic import priors

LEVELS = [0.025, 0.5, 0.975]
CASES = [(120, "plain", 0), (120, "skewed", 1), (priors.MOST_DENSE + 100, "plain", 2)]
every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]} {case[1]}")


@cache
def drawn(count, kind, seed):
    """The columns x, y and value, in km, and places to ask about. Values are rounded, so that some are equal."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-10, 10, (2, count))
    values = np.sin(x / 2.5) + np.cos(y / 3) + 0.3 * np.sin(x + y) + 0.2 * rng.normal(size=count)
    values = np.round(np.exp(values) if kind == "skewed" else values, 3)
    return np.array([x, y, values]), rng.uniform(-12, 12, (2, 60))


def mapped(table, targets):
    result = ss.krige(ss.PointData(x=table[0], y=table[1], values=table[2]))
    return result.quantiles(LEVELS, x=targets[0], y=targets[1])


@cache
def expected(case):
    return mapped(*drawn(*case))


def difference(found, case):
    """In widths of the 95% interval."""
    low, _, high = expected(case)
    return (found - expected(case)) / (high - low)


@every_case
def test_the_order_of_rows_and_exact_copies_of_them(case):
    table, targets = drawn(*case)
    rng = np.random.default_rng(case[2])
    rows = rng.permutation(np.append(np.arange(case[0]), rng.integers(case[0], size=case[0])))
    np.testing.assert_array_equal(mapped(table[:, rows], targets), expected(case))


@every_case
def test_the_units_and_offsets_of_values_and_coordinates(case):
    """Zero is no arbitrary origin for skewed values that crowd against it, so only their unit changes."""
    table, targets = drawn(*case)
    rng = np.random.default_rng(case[2])
    metres, unit = 10 ** rng.uniform(-4, 4, 2)
    origin, offset = rng.uniform(-1e4, 1e4, (2, 1)) * metres, (case[1] == "plain") * 273.15 * unit
    found = mapped([*(table[:2] * metres + origin), table[2] * unit + offset], targets * metres + origin)
    assert np.abs(difference((found - offset) / unit, case)).max() < 1e-3  # the searches stop a little apart


@every_case
def test_whether_a_small_region_is_in_degrees_or_projected(case):
    table, targets = drawn(*case)

    def in_degrees(x, y):
        lat = 10 + np.degrees(y / ss.EARTH_RADIUS)
        return {"lon": 179.95 + np.degrees(x / ss.EARTH_RADIUS) / np.cos(np.radians(lat)), "lat": lat}

    found = ss.krige(ss.PointData(**in_degrees(*table[:2]), values=table[2])).quantiles(LEVELS, **in_degrees(*targets))
    assert rms(difference(found, case)) < 0.02


@every_case
def test_which_other_targets_are_asked_for(case):
    table, targets = drawn(*case)
    result = ss.krige(ss.PointData(x=table[0], y=table[1], values=table[2]))
    alone = result.quantiles(LEVELS, x=targets[0, 7], y=targets[1, 7])
    others = result.quantiles(LEVELS, x=np.append(targets[0], 1e5), y=np.append(targets[1], 0.0))
    np.testing.assert_allclose([alone, others[:, 7]], [expected(case)[:, 7]] * 2, rtol=1e-9)


def test_the_order_of_rows_where_a_sample_is_fitted(monkeypatch):
    monkeypatch.setattr(priors, "_SAMPLE", 650)
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(32.0), np.arange(32.0)))
    rng = np.random.default_rng(0)
    table = np.array([x, y, np.round(np.sin(x / 4) + np.cos(y / 5) + rng.normal(0, 0.3, x.size), 1)])
    table = table[:, rng.random(x.size) < 0.8]
    first, second = (mapped(rows, table[:2, ::7] + 0.5) for rows in (table, rng.permutation(table, axis=1)))
    np.testing.assert_array_equal(first, second)


def test_a_region_in_degrees_gets_the_slope_that_it_gets_when_projected():
    table, _ = drawn(150, "plain", 3)
    x, y, values = table[0], table[1], np.sin(2 * table[0]) * np.cos(2 * table[1]) + table[0] / 2
    projected = ss.krige(ss.PointData(x=x, y=y, values=values)).predict(x=40.0, y=0.0)
    degrees = np.degrees(np.array([x, y]) / ss.EARTH_RADIUS)
    result = ss.krige(ss.PointData(lon=degrees[0], lat=degrees[1], values=values))
    assert result.choice.trend[-1].startswith("slope(")
    assert result.predict(lon=np.degrees(40 / ss.EARTH_RADIUS), lat=0.0).mean == pytest.approx(projected.mean, 1e-2)
    assert projected.mean == pytest.approx(20.0, abs=3.3 * projected.std)
