"""Every pair of features through `krige`: a map of a known truth, or a refusal that gives the true reason.

Each feature adds to the truth a part that a map which ignored the feature would miss.
"""

from itertools import combinations

import numpy as np
import pytest
from reference import rms, z_limit

import spde_sphere as ss

FEATURES = (
    "covariates",
    "times",
    "variables",
    "likelihood",
    "transform",
    "errors",
    "averages",
    "model",
    "depth",
    "barrier",
)
REFUSED = {
    ("likelihood", "transform"): "a transform needs independent Gaussian errors, with no bias and no likelihood",
    ("likelihood", "errors"): "sigma",
    ("transform", "averages"): "the transform of an average is not the average of the transformed field",
    ("depth", "barrier"): "a barrier needs a mesh, and a mesh carries neither depths",
}
NOISE = 0.05
EXPOSURE = 200.0  # which makes counts about as precise as the other data
LAYERS = np.arange(3.0)
SIDE = 6  # of the square of districts, or of stations


def wall(x, y):
    return np.abs(x - 0.5) < 0.02


def covariate(x, y):
    return np.sin(14 * x + 1) * np.cos(11 * y)


class Case:
    def __init__(self, features):
        self.has = set(features).__contains__
        self.rng = np.random.default_rng(0)

    def field(self, x, y, time=0.0, depth=0.0, variable="a", **_):
        value = np.sin(3 * x + 0.7 * time) + np.cos(3 * y + 0.7 * depth)
        value = value + self.has("covariates") * 2 * covariate(x, y) + self.has("barrier") * 2 * (x > 0.5)
        return (value if variable == "a" else 1 - 0.8 * value) / 2

    def in_units(self, field):
        return np.exp(field) if self.has("likelihood") or self.has("transform") else field

    def with_layers(self, x, y, layers):
        """Each place at each of these times and depths. The last axis of the result is that of x and y."""
        names = [name for name, feature in (("time", "times"), ("depth", "depth")) if self.has(feature)]
        *grids, index = np.meshgrid(*[layers] * len(names), np.arange(len(x)), indexing="ij")
        where = {"x": x[index.ravel()], "y": y[index.ravel()]}
        return where | {name: grid.ravel() for name, grid in zip(names, grids, strict=True)}

    def data(self, variable):
        x, y = (each.ravel() for each in np.meshgrid(*[(np.arange(SIDE) + 0.5) / SIDE] * 2))
        if not self.has("averages"):
            x, y = np.array([x, y]) + self.rng.uniform(-0.06, 0.06, (2, len(x)))
        where = within = self.with_layers(x, y, LAYERS)
        count = len(where["x"])
        if self.has("averages"):
            east, north = (each.ravel() / SIDE for each in np.meshgrid([-0.29, 0.29], [-0.29, 0.29]))
            within = {name: np.repeat(each, 4) for name, each in where.items()}
            within |= {"x": within["x"] + np.tile(east, count), "y": within["y"] + np.tile(north, count)}

        def averaged(values):
            return values.reshape(count, -1).mean(axis=1)

        field = averaged(self.field(**within, variable=variable))
        options = {"variable": variable} if self.has("variables") else {}
        if self.has("covariates"):
            options["covariates"] = {"c": averaged(covariate(within["x"], within["y"]))}
        sigma = np.where(self.has("errors") & (np.arange(count) % 11 == 5), 40 * NOISE, NOISE)
        if self.has("likelihood"):
            options |= {
                "values": self.rng.poisson(EXPOSURE * np.exp(field)),
                "likelihood": ss.Poisson(exposure=EXPOSURE),
            }
        else:
            options["values"] = self.in_units(field + sigma * self.rng.normal(size=count))
        if self.has("errors"):
            options["sigma"] = sigma * (options["values"] if self.has("transform") else 1.0)
        if not self.has("averages"):
            return ss.PointData(**where, **options)
        places = {"x": within["x"], "y": within["y"], "area_index": np.repeat(np.arange(count), 4)}
        return ss.AreaData(**where | places, **options)

    def model(self):
        model = (ss.Matern if self.has("barrier") else ss.ClassicalMatern)(range=2.0, nu=1.0, variance=0.5)
        model = ss.SpaceTime(model, 5.0) if self.has("times") else model
        model = ss.SpaceDepth(model, 8.0) if self.has("depth") else model
        return ss.Coregionalization(model, ["a", "b"], [[1, -0.7], [-0.7, 0.64]]) if self.has("variables") else model

    def krige(self):
        options = {"model": self.model()} if self.has("model") else {"nu": 1.0, "scales": 1, "anisotropy": False}
        options |= {"transform": "log"} if self.has("transform") else {}
        options |= (
            {"barrier": wall, "mesh": ss.planar_grid(*[np.linspace(0, 1, 11)] * 2)} if self.has("barrier") else {}
        )
        return ss.krige(*map(self.data, "ab" if self.has("variables") else "a"), **options)

    def targets(self):
        x, y = self.rng.uniform(0.08, 0.92, (2, 30))
        where = self.with_layers(x[~wall(x, y)], y[~wall(x, y)], LAYERS[::2])
        where |= {"covariates": {"c": covariate(where["x"], where["y"])}} if self.has("covariates") else {}
        return where | ({"variable": "b"} if self.has("variables") else {})


@pytest.mark.parametrize("pair", [pair for pair in combinations(FEATURES, 2) if pair not in REFUSED], ids="-".join)
def test_a_pair_gives_a_true_map_and_answers_all_six_questions(pair):
    case = Case(pair)
    result, where = case.krige(), case.targets()
    truth = case.in_units(case.field(**where))
    mean, std = result.predict(**where)
    assert rms(mean - truth) < 0.25 * truth.std()

    low, high = result.quantiles([0.025, 0.975], noise=False, **where)
    assert np.mean((low < truth) & (truth < high)) > 0.7  # the errors of nearby targets go together
    assert result.exceedance(high, noise=False, **where) == pytest.approx(0.025, abs=1e-3)

    measured = where | ({"exposure": 1.0} if case.has("likelihood") else {})
    below, above = result.quantiles([0.025, 0.975], noise=True, **measured)
    assert np.all(above - below > high - low)
    assert np.all(result.exceedance(above, noise=True, **measured) < 0.026)

    count = 200
    limit = z_limit(4 * len(truth) * len(FEATURES) ** 2 / 2) / np.sqrt(count)
    fields, measurements = (result.sample(count, seed=1, noise=noise, **measured) for noise in (False, True))
    assert np.abs((fields.mean(axis=0) - mean) / std).max() < limit
    assert abs(np.mean((fields < low) | (fields > high)) - 0.05) < limit * np.sqrt(0.05 * 0.95)
    assert np.mean((measurements < below) | (measurements > above)) < 0.05 + limit * np.sqrt(0.05 * 0.95)
    assert measurements.var(axis=0).mean() > fields.var(axis=0).mean()

    average, total = result.average(**where), result.total(count=count, **where)
    assert average.mean == pytest.approx(mean.mean()) and total.mean == pytest.approx(mean.sum())
    assert abs(np.log(total.std / len(truth) / average.std)) < limit


@pytest.mark.parametrize("pair", REFUSED, ids="-".join)
def test_a_pair_without_meaning_is_refused_with_the_reason(pair):
    with pytest.raises(ss.InputError, match=REFUSED[pair]):
        Case(pair).krige()
