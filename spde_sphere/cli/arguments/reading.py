"""The options that say how the data are read."""

from .values import FAMILIES, Group, Parser, assignment

NOT_READ = {  # what these options are to a command that lacks them
    **dict.fromkeys(("data", "x", "y", "value", "sigma", "layer", "crs", "trials", "exposure", "family")),
    **dict.fromkeys(("stations", "detection_limit", "depth")),
    **dict.fromkeys(("covariate", "categorical", "secondary"), ()),
    "time": False,  # not even those of a wide table, so that pooling them gives a warning
}
INPUT_FILES = ("data", "stations", "covariate", "categorical", "secondary")  # the options that may name a file


def add_table_options(parser: Parser, *, planar: bool = True) -> Group:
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
    group.add_argument(
        "--select",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="one time or level of a netCDF file, or the matching rows of a table",
    )
    if planar:
        group.add_argument("--layer", help="of a GeoPackage")
        group.add_argument("--crs", help="the reference system of x and y, such as EPSG:28992; others are converted")
        group.add_argument("--stations", metavar="FILE", help="their places, if the data have a column for each")
        group.add_argument("--detection-limit", metavar="VALUE|COLUMN", help="what cells such as ND and BDL lie below")
    return group


def add_column_options(parser: Parser) -> Group:
    """How to read point data, with all that may go with their values. Returns their group."""
    group = add_table_options(parser)
    group.add_argument("--sigma", metavar="COLUMN", help="each datum's error")
    group.add_argument(
        "--covariate",
        action="append",
        default=[],
        metavar="COLUMN[=RASTER]",
        help="a drift, known at the targets from --at or from a raster",
    )
    group.add_argument(
        "--categorical", action="append", default=[], metavar="COLUMN[=RASTER]", help="a covariate of numbered classes"
    )
    group.add_argument(
        "--with",
        dest="secondary",
        action="append",
        default=[],
        metavar="COLUMN[=FILE]",
        help="another variable to co-krige with",
    )
    group.add_argument(
        "--time", nargs="?", const=True, metavar="COLUMN", help="map a series, sharing information between its steps"
    )
    group.add_argument("--depth", nargs="?", const=True, metavar="COLUMN", help="of profiles, boreholes or cores")
    group.add_argument("--family", choices=FAMILIES, metavar="NAME", help=", ".join(FAMILIES))
    group.add_argument("--trials", metavar="COLUMN", help="out of how many the values are: binomial")
    group.add_argument("--exposure", metavar="COLUMN", help="the time or area of each count: by default poisson")
    return group
