"""Draw a result as maps or on globes."""

import argparse
from pathlib import Path

import numpy as np

from .. import plot
from ..geometry.icosphere import icosphere
from ..geometry.lonlat_grid import Grid
from ..io.fields import read_fields
from ..plot.maps import sample_at
from ..plot.panels import first_maps, panels
from ..plot.style import pyplot, require_display
from ..support import checks
from ..support.errors import InputError
from .options import Options, whole
from .output import check_paths

EXAMPLES = ("plot map.nc -o map.png", "plot core.vtu --field realizations --globe")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("data", help="a netCDF grid or mesh, or a mesh file with point data")
    parser.add_argument("-o", "--output", metavar="PNG", help="(default: open a window)")
    parser.add_argument("--field", help="(default: all, or on globes the first; at most six panels)")
    parser.add_argument("--globe", action="store_true", help="with pyvista")
    parser.add_argument("--seed", type=whole, help="ignored: nothing here is random")


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    if options.output:
        check_paths(options, [".png"])
    if Path(options.data).suffix.lower() in (".csv", ".zarr"):
        raise InputError(f"cannot draw {options.data}: plot reads .nc and mesh files such as .vtu")
    domain, fields, metadata = read_fields(options.data)
    if not options.output:
        require_display("-o picture.png")
    if options.field or (options.globe and fields):
        name = checks.choice("--field", options.field or next(iter(fields)), fields)
        fields = {name: fields[name]}
    label, maps = str(metadata.get("quantity", "")), first_maps(domain, fields)
    if options.globe:
        mesh = icosphere(7, 1.0) if isinstance(domain, Grid) else domain
        stack = [values if mesh is domain else sample_at(domain, values, mesh.points) for values in maps.values()]
        plot.globe(mesh, np.array(stack), path=options.output, label=label or "value", titles=list(maps))
    elif options.output:
        plot.save(panels(domain, fields, label), options.output)
    else:
        panels(domain, fields, label)
        pyplot().show()
    return [f"drew {', '.join(maps)} from {options.data}" + (f" to {options.output}" if options.output else "")]
