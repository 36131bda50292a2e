"""Map point measurements: their kriging mean and standard deviation."""

import argparse

from .domains import choose_mesh
from .modelling import Job
from .options import Options, add_output_options, add_point_options, load_points
from .output import Output

EXAMPLES = (
    "krige points.csv -o map.nc",
    "krige survey.xlsx --value depth --range 40 --variance 9 --noise 0.5 --at wells.csv -o -",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("data", help="CSV, TSV, whitespace table, GSLIB, xlsx or netCDF")
    add_output_options(parser, ".nc, .vtu, .csv, .png")
    add_point_options(parser)


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    output, job = Output(options, streams=False), Job(options)
    data, label = load_points(options, job.summary)
    mesh = choose_mesh(options, data.places, output.places, job.length)
    output.locate(mesh, data.places, 2)
    return job.finish(job.condition(mesh, [data], options.mean), output, label, moments=True)
