"""Each command's own options. A function's docstring is its command's line of help."""

from .groups import (
    add_ensemble_options,
    add_output_options,
    add_point_options,
    add_probability_options,
)
from .reading import add_table_options
from .values import (
    EARTH_RADIUS,
    VARIOGRAM_FAMILIES,
    VARIOGRAM_WEIGHTS,
    Parser,
    counting,
    finite,
    numbers,
    positive,
    whole,
)

KRIGE_EXAMPLES = (
    "krige points.csv -o map.nc",
    "krige soil.csv --value zinc --crs EPSG:28992 --grid 40 --mask hull --above 500 -o zinc.tif",
    "krige stations.gpkg --covariate height=terrain.tif --like terrain.tif -o map.tif",
    "krige villages.csv --value positive --trials tested --above 0.2 -o map.nc --report report.html",
    "krige stations.csv --value pm10 --time date -o series.nc",
    "krige profiles.csv --value temp --depth pressure --depths 100,200,500 --mask ocean -o ocean.nc",
    "krige districts.gpkg --value forest --limits 0 100 --mask districts.gpkg -o forest.tif",
    "krige survey.xlsx --value depth --range 40 --variance 9 --noise 0.5 --at wells.csv -o -",
)
SIMULATE_EXAMPLES = (
    "simulate --range 2000 --variance 1 -n 10 --seed 1 -o fields.nc",
    "simulate rain.csv --training rain.csv --bounded -n 100 --seed 1 -o rain.vtu",
    "simulate --training MF7.shc --level 7 -n 1000 --seed 1 -o crust.zarr",
)
VARIOGRAM_EXAMPLES = (
    "variogram points.csv --fit matern -o variogram.png",
    "variogram points.csv --direction 30 --bins 20 -o -",
)
MESH_EXAMPLES = ("mesh --level 5 -o globe.vtu", "mesh --box -10 30 35 60 --spacing 25 -o europe.msh")
PLOT_EXAMPLES = (
    "plot map.nc -o map.png",
    "plot core.vtu --field realizations --globe",
    "plot series.nc --field mean --polar north -o series.gif",
)


def krige(parser: Parser) -> None:
    """Map point measurements: their kriging mean and standard deviation."""
    parser.add_argument("data", help="CSV, any other table, GSLIB, xlsx, netCDF, Parquet, or GIS points or polygons")
    group = add_output_options(parser, ".nc, .tif, .vtu, .csv, .png, .gif (of a series)", regions=True)
    add_probability_options(group)
    group.add_argument("--report", metavar="HTML", help="one page of maps, checks and the choices made")
    add_point_options(parser)


def simulate(parser: Parser) -> None:
    """Draw realizations, with or without data and a training image."""
    parser.add_argument("data", nargs="?", help="point measurements to condition on")
    add_output_options(parser, ".nc, .tif, .vtu, .csv, .png, .zarr (streamed; run again to resume)")
    group = add_ensemble_options(parser, count=1)
    group.add_argument("--training-value", metavar="NAME", help="the training image's column or variable")
    add_point_options(parser)


def variogram(parser: Parser) -> None:
    """Compute the empirical variogram of point measurements, and fit a model to it."""
    parser.add_argument("data", help="as for krige")
    parser.add_argument(
        "-o", "--output", default="-", metavar="FILE", help=".csv, .png, .json for the fit (default: print CSV)"
    )
    parser.add_argument("--bins", type=counting, default=15, help="(default 15)")
    parser.add_argument("--max-distance", type=positive, help="(default: a third of the extent)")
    parser.add_argument("--direction", type=finite, help="degrees counter-clockwise from east")
    parser.add_argument("--tolerance", type=positive, default=22.5, help="about that direction (default 22.5)")
    parser.add_argument("--fit", choices=VARIOGRAM_FAMILIES)
    parser.add_argument("--weights", choices=VARIOGRAM_WEIGHTS, default="cressie", help="of the fit (default cressie)")
    parser.add_argument("--radius", type=positive, default=EARTH_RADIUS, help="of the sphere (default %(default)s)")
    parser.add_argument("--seed", type=whole, help="only recorded: nothing here is random")
    add_table_options(parser)


def mesh(parser: Parser) -> None:
    """Write an icosahedral mesh, or one that is fine in a region."""
    formats = ".vtu, .vtk, .msh, .ply, .nc (UGRID), .csv or - (vertices)"
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help=formats)
    kind = parser.add_mutually_exclusive_group(required=True)
    kind.add_argument("--level", type=int, help="0 to 10: 10 * 4**level + 2 vertices")
    kind.add_argument("--box", type=finite, nargs=4, metavar=("WEST", "EAST", "SOUTH", "NORTH"))
    kind.add_argument("--cap", type=finite, nargs=3, metavar=("LON", "LAT", "DEGREES"))
    parser.add_argument("--spacing", type=positive, help="inside the box or cap, in km")
    parser.add_argument("--radius", type=positive, default=EARTH_RADIUS, help="(default %(default)s)")
    parser.add_argument("--seed", type=whole, help="only recorded: nothing here is random")


def plot(parser: Parser) -> None:
    """Draw a result as maps, on globes, or as an animation."""
    parser.add_argument("data", help="a netCDF grid or mesh, a GeoTIFF, or a mesh file with point data")
    parser.add_argument("-o", "--output", metavar="FILE", help=".png, or .gif for a series (default: open a window)")
    parser.add_argument("--field", help="(default: all, or on globes and of a series the first; at most six panels)")
    parser.add_argument("--time", metavar="WHEN", help="one step of a series, such as 2015-03")
    parser.add_argument("--depths", type=numbers, metavar="D,D", help="some of the result's depths")
    view = parser.add_mutually_exclusive_group()
    view.add_argument("--globe", action="store_true", help="with pyvista")
    view.add_argument("--polar", choices=["north", "south"], help="as seen from above a pole")
    parser.add_argument("--points", metavar="FILE", help="data to draw, or none (default: the result's own input)")
    parser.add_argument("--limits", type=finite, nargs=2, metavar=("LOW", "HIGH"), help="of the colour scale")
    parser.add_argument("--cmap", metavar="NAME", help="a matplotlib colour map")
    parser.add_argument("--seed", type=whole, help="ignored: nothing here is random")
    add_table_options(parser)
