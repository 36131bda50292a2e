"""The options of ``sample``."""

from argparse import ArgumentParser

from .values import whole

EXAMPLES = (
    "sample soil -o soil.csv",
    "sample record -o record.nc --truth complete.nc",
    "sample satellite -o swarm.csv --truth core.shc --seed 2",
)
NAMES = {
    "soil": "skewed samples of two metals, with covariates",
    "stations": "daily temperatures",
    "survey": "counts of fish",
    "record": "a global monthly grid with gaps",
    "satellite": "magnetic data",
}


def sample(parser: ArgumentParser) -> None:
    """Write synthetic data to try the other commands on."""
    parser.add_argument("name", choices=NAMES, help="; ".join(f"{name}: {what}" for name, what in NAMES.items()))
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help=".csv, .nc (of the record), or - to print CSV"
    )
    parser.add_argument("--truth", metavar="FILE", help="the true field too: .nc or .csv, or for the satellite .shc")
    parser.add_argument("--seed", type=whole, default=0, help="another seed gives another truth (default %(default)s)")
