"""What a release offers: its names, parameters and flags, and some of its numbers.

Run this file with a release's package first on the path, and that release's docs folder, to record it:

    PYTHONPATH=release python tests/released_surface.py release/docs > tests/released/COMMIT.json
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats

import spde_sphere as ss
from spde_sphere.cli import main

PACKAGES = ("", "geomag", "climate", "io", "plot", "gis", "datasets")
COMMANDS = ("krige", "simulate", "invert", "variogram", "mesh", "plot", "sample")


def find(path):
    found = ss
    for name in filter(None, path.split(".")):
        found = getattr(found, name)
    return found


def parameters(function):
    """(name, kind, default) of each parameter; None for what is not called."""
    if not callable(function) or (inspect.isclass(function) and issubclass(function, Exception)):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_") and each.name != "self"
    ]


def names(manual):
    """Every public name, and every member that the manual's code or a public docstring mentions."""
    paths = [f"{package}.{name}".lstrip(".") for package in PACKAGES for name in find(package).__all__]
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    quoted = " ".join(re.findall(r"`+[^`]+`+|>>> .*", " ".join(find(path).__doc__ or "" for path in paths)))
    mentioned = set(re.findall(r"\b[a-z]\w*", code + " " + quoted))
    members = [
        f"{path}.{name}"
        for path in paths
        if inspect.isclass(find(path)) and not issubclass(find(path), Exception)
        for name in dir(find(path))
        if name in mentioned and not hasattr(tuple, name)
    ]
    return {path: parameters(find(path)) for path in paths + members}


def flags(command):
    """The options of a command, and the words that they choose from."""
    arguments = mock.patch.object(sys, "argv", ["spde-sphere", command, "--help"])
    with arguments, contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main()
    listed = " ".join(re.findall(r"^  (-\S.*?)(?:  |$)", text.getvalue(), re.MULTILINE))
    choices = [word for group in re.findall(r"{(.*?)}", listed) for word in group.split(",")]
    return sorted({*re.findall(r"(?<![\w-])--?[a-z][\w-]*", listed), *choices})


def numbers():
    """Results and seeded draws of each route through the engine, by name."""
    rng = np.random.default_rng(1)
    mesh, model = ss.icosphere(3), ss.Matern(range=8000.0, variance=2.0)
    where = {"lon": rng.uniform(-180, 180, 40), "lat": rng.uniform(-80, 80, 40)}
    values = np.sin(np.radians(where["lon"])) + 0.2 * rng.normal(size=40)
    points = ss.PointData(**where, values=values, sigma=0.2)
    biased = ss.PointData(**where, values=values, sigma=0.2, bias=ss.GroupBias(np.arange(40) % 3, 0.3))
    magnetic = [
        ss.MagneticData(**where, radius=12000.0, values=0.1 * values, sigma=0.01, component=name)
        for name in ("r", "theta")
    ]
    section = ss.planar_grid(np.arange(20.0), np.arange(12.0))
    wells = ss.PointData(x=[2.5, 9.0, 15.2], y=[3.0, 8.5, 1.0], values=[1.0, -1.0, 0.5], sigma=0.1)
    sources = {"core": ss.Prior(ss.icosphere(3, 3480.0), ss.Matern(range=4000.0)), "crust": ss.Prior(mesh, model)}
    fields = {
        "prior": ss.Prior(mesh, model, mean=1.0),
        "matrix-free": ss.Prior(mesh, model, matrix_free=True),
        "points": ss.Prior(mesh, model, trend=["constant", "latitude"]).condition(points),
        "exact": ss.Prior(mesh, model).condition(points.replace(sigma=0.0)),
        "biases": ss.Prior(mesh, model).condition(biased),
        "sum": ss.Prior(mesh, model + ss.Matern(range=12000.0, nu=1.5)),
        "sum given points": ss.Prior(mesh, model + ss.Matern(range=12000.0, nu=2.0)).condition(points),
        "magnetic": ss.Prior(mesh, model, constraints=ss.zero_mean(mesh)).condition(*magnetic),
        "dense": ss.Prior(ss.icosphere(2), ss.Exponential(scale=4000.0), trend="constant").condition(points),
        "section": ss.Prior(section, ss.Matern(range=9.0, anisotropy=ss.Anisotropy(2.0, 20.0))).condition(wells),
        "joint prior": ss.Prior.joint(sources),
        "joint": ss.Prior.joint(sources).condition(*magnetic),
    }
    found = {}
    for name, field in fields.items():
        histogram = dict.fromkeys(sources, stats.laplace()) if "joint" in name else stats.laplace()
        maps = {
            "mean": field.mean,
            "std": field.std,
            "column": field.covariance_column(7),
            "sample": field.sample(2, seed=3)[1],
            "simulate": field.simulate(2, histogram=histogram, seed=3, match=0)[1],
        }
        found.update({f"{name}: {key}": each[5 :: len(each) // 5] for key, each in maps.items()})
        if isinstance(field, ss.Posterior):
            found[f"{name}: likelihood"] = [field.log_likelihood(), field.log_likelihood(restricted=True)]
    posterior = fields["points"]
    found["predict"] = np.ravel(posterior.predict(lon=[10.0, 200.0], lat=[5.0, -60.0]))
    found["average"] = posterior.average(ss.Cap(lon=0, lat=0, angle=40))
    found["trend"] = np.ravel(posterior.trend)
    found["matched"] = fields["magnetic"].simulate(histogram=stats.laplace(), seed=3)[0, :5]
    found["settled"] = posterior.simulate(histogram=stats.laplace(), seed=3)[0, :5]
    found["turning bands"] = ss.turning_bands(mesh, model, 1, seed=3)[0, :5]
    found["leave one out"] = ss.leave_one_out(posterior.prior, points).mean[:5]
    found["variogram"] = ss.variogram(points, bins=4).semivariance
    return {name: [float(f"{value:.10g}") for value in each] for name, each in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SpdeSphereWarning)
    manual = "\n".join(page.read_text() for page in sorted(Path(sys.argv[1]).rglob("*.md")))
    record = {"names": names(manual), "flags": {name: flags(name) for name in COMMANDS}, "numbers": numbers()}
    sections = (
        f'"{title}": {{\n' + ",\n".join(f"  {json.dumps(key)}: {json.dumps(v)}" for key, v in entries.items()) + "\n}"
        for title, entries in record.items()
    )
    sys.stdout.write("{" + ",\n".join(sections) + "}\n")
