"""Compute the empirical variogram of point measurements, and fit a model to it."""

import argparse

import numpy as np

from .. import plot
from ..estimation.variogram import variogram
from ..estimation.variogram_fit import WEIGHTS, fit_variogram
from ..geometry.coordinates import EARTH_RADIUS
from ..io.models import save_model
from ..models import classical
from ..models.spde import Matern
from ..support.errors import InputError
from .options import Options, add_table_options, counting, finite, load_points, positive, whole
from .output import check_paths, write_columns

EXAMPLES = ("variogram points.csv --fit matern -o variogram.png", "variogram points.csv --direction 30 --bins 20 -o -")
_FAMILIES = {
    "matern": Matern,
    **{name.lower(): getattr(classical, name) for name in ("Exponential", "Gaussian", "Spherical", "Cubic", "Linear")},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("data", help="as for krige")
    parser.add_argument(
        "-o", "--output", default="-", metavar="FILE", help=".csv, .png, .json for the fit (default: print CSV)"
    )
    parser.add_argument("--bins", type=counting, default=15, help="(default 15)")
    parser.add_argument("--max-distance", type=positive, help="(default: a third of the extent)")
    parser.add_argument("--direction", type=finite, help="degrees counter-clockwise from east")
    parser.add_argument("--tolerance", type=positive, default=22.5, help="about that direction (default 22.5)")
    parser.add_argument("--fit", choices=list(_FAMILIES))
    parser.add_argument("--weights", choices=WEIGHTS, default="cressie", help="of the fit (default cressie)")
    parser.add_argument("--radius", type=positive, default=EARTH_RADIUS, help="of the sphere (default %(default)s)")
    parser.add_argument("--seed", type=whole, help="only recorded: nothing here is random")
    add_table_options(parser)


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    suffix, summary = check_paths(options, (".csv", ".png", ".json")), []  # type: ignore[var-annotated]
    if suffix == ".json" and not options.fit:
        raise InputError("a .json file holds a fitted model; choose a family with --fit")
    settings = {name: getattr(options, name) for name in ("bins", "max_distance", "direction", "tolerance", "radius")}
    empirical = variogram(load_points(options, summary)[0], **settings)
    metadata = {"command": "variogram", "input": options.data, "seed": options.seed, **settings}
    columns = [(name, getattr(empirical, name)) for name in ("distance", "semivariance", "covariance", "counts")]
    fitted = fit_variogram(empirical, _FAMILIES[options.fit], weights=options.weights) if options.fit else None
    if fitted:
        summary.append(f"fitted: {fitted.model}, nugget {fitted.nugget:.4g}")
        metadata.update(model=repr(fitted.model), nugget=fitted.nugget, weights=options.weights)
        columns.append(("model", np.where(empirical.counts, fitted.curve(np.nan_to_num(empirical.distance)), np.nan)))
    if suffix == ".png":
        plot.save(plot.variogram(fitted or empirical), options.output)
    elif fitted and suffix == ".json":
        save_model(options.output, fitted.model, sigma=fitted.sigma, metadata=metadata)
    else:
        write_columns(options, columns, metadata)
    return [
        *summary,
        f"wrote the variogram of {empirical.counts.sum():,} pairs to "
        f"{'standard output' if options.output == '-' else options.output}",
    ]
