"""The data from which the choices in ``io/format_2`` and later folders were made, each with places to ask about."""

import numpy as np

import spde_sphere as ss

AT = {"x": np.array([0.5, 1.7, 3.1]), "y": np.array([0.5, 2.2, 3.0])}


def _field(count):
    rng = np.random.default_rng(2)
    x, y = rng.uniform(0, 4, (2, count))
    return rng, x, y, np.sin(2 * x) + np.cos(1.5 * y)


def uneven_noise():
    rng, x, y, field = _field(500)
    return [ss.PointData(x=x, y=y, values=field + np.where(x > 2, 0.8, 0.1) * rng.normal(size=500))], AT


def series():
    rng, x, y, _ = _field(25)
    x, y, time = np.tile(x, 8), np.tile(y, 8), np.arange(8.0).repeat(25)
    values = np.sin(x + time / 3) + np.cos(y) + 0.1 * rng.normal(size=200)
    return [ss.PointData(x=x, y=y, time=time, values=values)], AT | {"time": 3.0}


def variables():
    rng, x, y, field = _field(120)
    first = ss.PointData(x=x[:50], y=y[:50], values=field[:50] + 0.2 * rng.normal(size=50), variable="a")
    return [first, ss.PointData(x=x, y=y, values=np.exp(field + 0.2 * rng.normal(size=120)), variable="b")], AT


def counts():
    rng, x, y, field = _field(150)
    values = rng.negative_binomial(4, 4 / (4 + np.exp(1 + field)))
    return [ss.PointData(x=x, y=y, values=values, likelihood=ss.NegativeBinomial())], AT


def many():
    rng, x, y, field = _field(900)
    return [ss.PointData(x=x, y=y, values=np.exp(field + np.where(x > 2, 0.5, 0.1) * rng.normal(size=900)))], AT


def depths():
    rng, x, y, field = _field(50)
    depth = np.repeat([0.0, 10.0, 30.0], 50)
    values = np.tile(field, 3) * np.exp(-depth / 30) + 0.05 * rng.normal(size=150)
    return [ss.PointData(x=np.tile(x, 3), y=np.tile(y, 3), depth=depth, values=values)], AT | {"depth": 20.0}


CASES = {make.__name__: make for make in (uneven_noise, series, variables, counts, many, depths)}
