"""The options of ``invert``."""

from .groups import add_ensemble_options, add_model_options, add_output_options
from .reading import add_table_options
from .values import COMPONENTS, CORE_RADIUS, Parser, positive

EXAMPLES = (
    "invert swarm_a.txt --noise 6 -o core.nc",
    "invert swarm_a.txt swarm_b.txt --components r theta phi --training dynamo.dat --noise 6 -n 100 -o core.vtu",
    "invert champ_*.csv --radius 6371.2 --training crust.glm --differences along --huber -o crust.nc",
)


def invert(parser: Parser) -> None:
    """Find the radial field on a source surface, by default the core's, from magnetic measurements."""
    parser.add_argument("data", nargs="+", help="Swarm tables, or CSV, CDF or netCDF from VirES")
    parser.add_argument("--components", nargs="+", choices=COMPONENTS, default=["r"], help="(default r)")
    add_output_options(parser, ".nc, .tif, .vtu, .csv, .png, .zarr")
    group = add_ensemble_options(parser, count=0)
    group.add_argument("--no-spectrum", action="store_true", help="match the image's histogram but not its spectrum")
    group = add_table_options(parser, planar=False)
    group.add_argument("--value", nargs="+", metavar="COLUMN", help="one for each component")
    group.add_argument("--radius-column", metavar="COLUMN", help="the distance from the Earth's centre")
    group.add_argument(
        "--differences",
        choices=["along", "across"],
        help="subtract each second row from the one before it, or each second file from the one before it",
    )
    group = add_model_options(parser, CORE_RADIUS)
    group.add_argument(
        "--prior", choices=["matern", "markov", "spectrum"], help="what to make of --training (default: chosen to suit)"
    )
    group.add_argument(
        "--local-variance",
        type=positive,
        nargs="?",
        const=True,
        metavar="KM",
        help="follow the variance of --training from place to place, smoothed over this length",
    )
    group.add_argument(
        "--huber",
        type=positive,
        nargs="?",
        const=1.5,
        metavar="SIGMAS",
        help="give less weight to residuals beyond this (1.5 if no number follows)",
    )
