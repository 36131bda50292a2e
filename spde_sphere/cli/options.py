"""Options that several commands share, and what they mean."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..geometry.coordinates import EARTH_RADIUS
from ..io.points import Columns
from ..io.table import Table, read_table
from ..observations.points import PointData
from ..support.errors import InputError
from ..support.extras import import_extra

Options = argparse.Namespace


def _number(kind: type, low: float, expectation: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if low <= (value := kind(text)) < float("inf"):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {expectation}, got {text!r}")

    return convert


positive = _number(float, 1e-300, "a positive number")
not_negative = _number(float, 0, "zero or more")
finite = _number(float, -1e308, "a number")
whole = _number(int, 0, "a whole number from 0")
counting = _number(int, 1, "a whole number from 1")


def add_table_options(parser: argparse.ArgumentParser, *, planar: bool = True) -> Any:
    """How to read the input. Returns their group."""
    group = parser.add_argument_group(
        "input", "Columns are found by their names; else give a name, or a number from 1."
    )
    for role in ("lon", "lat", "colat", *(("x", "y", "value") if planar else ())):
        group.add_argument(f"--{role}", metavar="COLUMN")
    group.add_argument("--missing", action="append", default=[], metavar="VALUE", help="means no value: --missing=-99")
    group.add_argument("--keep-sentinels", action="store_true", help="take -999 and the like as real values")
    group.add_argument("--delimiter", help='a character, "tab" or "space"')
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help='"." or ","')
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--sheet", help="of a workbook")
    return group


def add_model_options(parser: argparse.ArgumentParser, radius: float = EARTH_RADIUS) -> Any:
    """The Matern model and the mesh. Returns their group."""
    group = parser.add_argument_group(
        "model", "What is not given is fitted to the data. Lengths are in km, or as x and y."
    )
    group.add_argument("--range", type=positive, help="where the correlation is near 0.14")
    group.add_argument("--variance", type=positive)
    group.add_argument("--noise", type=not_negative, help="the standard deviation of the errors")
    group.add_argument("--nu", type=positive, help="smoothness (default 1)")
    group.add_argument("--model", metavar="JSON", help="a saved model, in place of these")
    group.add_argument("--save-model", metavar="JSON")
    group.add_argument("--level", type=int, help="of the icosphere, 0 to 10 (default: chosen to suit)")
    group.add_argument("--radius", type=positive, default=radius, help="of the sphere (default %(default)s)")
    return group


def add_point_options(parser: argparse.ArgumentParser) -> None:
    """Everything that conditioning on point data takes."""
    add_table_options(parser).add_argument("--sigma", metavar="COLUMN", help="each datum's error")
    group = add_model_options(parser)
    group.add_argument("--mean", type=finite, help="a known mean (default: estimated)")
    group.add_argument("--anisotropy", choices=["global", "local"], help="fit that too")
    group.add_argument("--mesh", metavar="FILE", help="a mesh of your own")


def add_output_options(parser: argparse.ArgumentParser, formats: str) -> None:
    """Where results go."""
    group = parser.add_argument_group("output")
    group.add_argument("-o", "--output", required=True, metavar="FILE", help=f"{formats}, or - to print CSV")
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--grid", type=positive, metavar="STEP", help="on a grid with this step, in degrees or as x and y"
    )
    where.add_argument("--on-mesh", action="store_true", help="at the vertices")
    where.add_argument("--at", metavar="FILE", help="at the places in a table")
    group.add_argument("--seed", type=whole, help="makes anything random repeatable; recorded in the file")


def add_ensemble_options(parser: argparse.ArgumentParser, count: int) -> None:
    """How many realizations, and how they are made."""
    group = parser.add_argument_group("realizations")
    group.add_argument("-n", "--count", type=counting if count else whole, default=count, help="(default %(default)s)")
    group.add_argument("--training", metavar="FILE", help="a training image, whose histogram they reproduce")
    group.add_argument("--epoch", type=finite, help="of a coefficient file that has several")
    group.add_argument("--match", type=whole, default=3, help="rounds of histogram matching (default 3)")
    group.add_argument("--bounded", action="store_true", help="stay within the training image's extremes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to spread them over")


def open_table(path: str, options: Options) -> Table:
    """Read a table as the options say."""
    named = [getattr(options, role, None) for role in ("lon", "lat", "colat", "x", "y", "value", "sigma")]
    settings = {name: getattr(options, name) for name in ("delimiter", "decimal", "encoding", "sheet")}
    return read_table(path, wanted=[name for name in named if isinstance(name, str)], **settings)


def coordinate_columns(options: Options) -> dict[str, Any]:
    """The coordinate columns that the user named."""
    return {role: getattr(options, role, None) for role in ("lon", "lat", "colat", "x", "y")}


def load_points(options: Options, summary: list[str]) -> tuple[PointData, str]:
    """The point data and the name of their column."""
    columns = Columns(open_table(options.data, options), options.missing, options.keep_sentinels)
    sigma, noise = getattr(options, "sigma", None), getattr(options, "noise", None)
    if sigma is not None and noise is not None:
        raise InputError("give --sigma, a column of errors, or --noise, one number; not both")
    if (
        sigma is not None
        and not sigma.isdigit()
        and sigma not in columns.table.names
        and sigma.replace(".", "", 1).isdigit()
    ):
        noise = float(sigma)
    data = columns.point_data(options.value, sigma if noise is None else noise, **coordinate_columns(options))
    summary.append(f"read {len(data):,} points from {options.data}: {columns.description}")
    return data, columns.table.names[columns.used["value"]]


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler, or None for no address."""
    if address is None:
        yield None
        return
    try:
        client = import_extra("distributed", "dask").Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        yield client
