"""Options that several commands share."""

import argparse

from .reading import NOT_READ, add_column_options
from .values import (
    EARTH_RADIUS,
    TRANSFORMS,
    Group,
    Parser,
    counting,
    finite,
    levels,
    limit,
    moments,
    not_negative,
    numbers,
    positive,
    whole,
)

_NOT_GIVEN = {  # what the options of one command are to code that also serves the others
    **NOT_READ,
    **dict.fromkeys(("noise", "times", "mesh", "spacing", "barrier", "anisotropy", "transform", "report", "training")),
    **dict.fromkeys(("at", "like", "regions", "model", "save_model", "timescale", "points", "depths")),
    **dict.fromkeys(("limits", "scheduler", "vertical_range")),
    **dict.fromkeys(("quantiles", "above", "mask"), ()),
    "count": 0,
}


def complete(options: argparse.Namespace) -> argparse.Namespace:
    """The options of any command, with those that it lacks as not given."""
    return argparse.Namespace(**{**_NOT_GIVEN, **vars(options)})


def add_model_options(parser: Parser, radius: float = EARTH_RADIUS) -> Group:
    """The Matern model and the mesh. Returns their group."""
    group = parser.add_argument_group(
        "model", "Each option fixes what it names; the rest is found from the data. Lengths are in km, or as x and y."
    )
    group.add_argument("--range", type=positive, help="where the correlation is near 0.14")
    group.add_argument("--variance", type=positive)
    group.add_argument("--noise", type=not_negative, help="the standard deviation of the errors")
    group.add_argument("--nu", type=positive, help="smoothness (default 1 in a model that is given whole)")
    group.add_argument("--model", metavar="JSON", help="a saved model, in place of these")
    group.add_argument("--save-model", metavar="JSON")
    group.add_argument("--level", type=int, help="of the icosphere, 0 to 10 (default: chosen to suit)")
    group.add_argument("--radius", type=positive, default=radius, help="of the sphere (default %(default)s)")
    return group


def add_point_options(parser: Parser) -> None:
    """Everything that conditioning on point data takes."""
    group = add_column_options(parser)
    group.add_argument("--times", type=moments, metavar="T,T", help="the steps to map (default: those of the data)")
    group.add_argument("--depths", type=numbers, metavar="D,D", help="to map (default: up to 12 that span the data)")
    group = add_model_options(parser)
    group.add_argument("--transform", choices=TRANSFORMS, help="of the values (default auto; none with a --variance)")
    group.add_argument("--timescale", type=not_negative, help="of a series, in days or as its times")
    group.add_argument("--vertical-range", type=positive, metavar="RANGE", help="in the unit of the depths")
    group.add_argument("--mean", type=finite, help="a known mean (default: estimated)")
    group.add_argument(
        "--limits", type=limit, nargs=2, metavar=("LOW", "HIGH"), help="what the values can be: 0 100, or 0 none"
    )
    group.add_argument("--anisotropy", choices=["global", "local"], help="fit that too")
    group.add_argument("--mesh", metavar="FILE", help="a mesh of your own")
    group.add_argument("--spacing", type=positive, help="of the mesh where the data are")
    group.add_argument("--barrier", metavar="MASK", help="land, ocean or a file: correlation does not cross it")


def add_output_options(parser: Parser, formats: str, *, regions: bool = False) -> Group:
    """Where results go. Returns their group."""
    group = parser.add_argument_group("output")
    group.add_argument("-o", "--output", required=True, metavar="FILE", help=f"{formats}, or - to print CSV")
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--grid", type=positive, metavar="STEP", help="on a grid with this step, in degrees or as x and y"
    )
    where.add_argument("--like", metavar="RASTER", help="on the grid of this raster")
    where.add_argument("--on-mesh", action="store_true", help="at the vertices")
    where.add_argument("--at", metavar="FILE", help="at the places in a table")
    if regions:
        where.add_argument("--regions", metavar="FILE", help="averaged over polygons, one row of CSV each")
    group.add_argument(
        "--bounds", type=finite, nargs=4, metavar=("WEST", "SOUTH", "EAST", "NORTH"), help="the grid's edges"
    )
    group.add_argument(
        "--mask", action="append", default=[], help="keep only land, ocean, the data's hull, or a file's area"
    )
    group.add_argument("--blank", action="store_true", help="leave no value where the data say nothing")
    group.add_argument("--seed", type=whole, help="makes anything random repeatable; recorded in the file")
    return group


def add_probability_options(group: Group) -> None:
    """What to say of a new measurement."""
    group.add_argument(
        "--quantiles", type=levels, action="extend", default=[], metavar="P,P", help="of a new measurement: 0.025,0.975"
    )
    group.add_argument(
        "--above",
        type=finite,
        action="append",
        default=[],
        metavar="VALUE",
        help="the probability that a new measurement exceeds this",
    )


def add_ensemble_options(parser: Parser, count: int) -> Group:
    """How many realizations, and how they are made. Returns their group."""
    group = parser.add_argument_group("realizations")
    group.add_argument("-n", "--count", type=counting if count else whole, default=count, help="(default %(default)s)")
    group.add_argument("--training", metavar="FILE", help="a training image, whose histogram they reproduce")
    group.add_argument("--epoch", type=finite, help="of a coefficient file that has several")
    group.add_argument("--match", type=whole, default=3, help="rounds of histogram matching (default 3)")
    group.add_argument("--bounded", action="store_true", help="stay within the training image's extremes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to spread them over")
    return group
