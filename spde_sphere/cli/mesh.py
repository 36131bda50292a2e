"""Write an icosahedral mesh, or one that is fine in a region."""

import argparse

from ..geometry.coordinates import EARTH_RADIUS
from ..geometry.graded import regional_mesh
from ..geometry.icosphere import icosphere
from ..geometry.regions import Box, Cap
from ..io.fields import FIELD_FORMATS, field_columns, write_fields
from ..io.meshes import MESH_FORMATS, write_mesh
from ..support.errors import InputError
from .options import Options, finite, positive, whole
from .output import check_paths, write_columns

EXAMPLES = ("mesh --level 5 -o globe.vtu", "mesh --box -10 30 35 60 --spacing 25 -o europe.msh")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=".vtu, .vtk, .msh, .ply, .nc (UGRID), .csv or - (vertices)",
    )
    kind = parser.add_mutually_exclusive_group(required=True)
    kind.add_argument("--level", type=int, help="0 to 10: 10 * 4**level + 2 vertices")
    kind.add_argument("--box", type=finite, nargs=4, metavar=("WEST", "EAST", "SOUTH", "NORTH"))
    kind.add_argument("--cap", type=finite, nargs=3, metavar=("LON", "LAT", "DEGREES"))
    parser.add_argument("--spacing", type=positive, help="inside the box or cap, in km")
    parser.add_argument("--radius", type=positive, default=EARTH_RADIUS, help="(default %(default)s)")
    parser.add_argument("--seed", type=whole, help="only recorded: nothing here is random")


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    suffix = check_paths(options, dict.fromkeys([*MESH_FORMATS, *FIELD_FORMATS]))
    if (options.level is None) == (options.spacing is None):
        raise InputError("--spacing goes with --box or --cap, and they need it")
    if options.level is not None:
        mesh = icosphere(options.level, options.radius)
    else:
        kind, names = (Box, ("west", "east", "south", "north")) if options.box else (Cap, ("lon", "lat", "angle"))
        region = kind(**dict(zip(names, options.box or options.cap, strict=True)))
        mesh = regional_mesh(region, spacing=options.spacing, radius=options.radius)
    metadata = {
        name: getattr(options, name) for name in ("command", "level", "box", "cap", "spacing", "radius", "seed")
    }
    if suffix == ".csv":
        write_columns(options, field_columns(mesh, {"area": mesh.areas}), metadata)
    elif suffix in FIELD_FORMATS:
        write_fields(options.output, mesh, {"area": mesh.areas}, metadata=metadata)
    else:
        write_mesh(options.output, mesh)
    return [f"wrote {mesh.n_vertices:,} vertices and {len(mesh.triangles):,} triangles to {options.output}"]
