"""Draw realizations, with or without data and a training image."""

import argparse

from .domains import choose_mesh
from .modelling import Job
from .options import Options, add_ensemble_options, add_output_options, add_point_options, load_points
from .output import Output
from .training import TrainingImage

EXAMPLES = (
    "simulate --range 2000 --variance 1 -n 10 --seed 1 -o fields.nc",
    "simulate rain.csv --training rain.csv --bounded -n 100 --seed 1 -o rain.vtu",
    "simulate --training MF7.shc --level 7 -n 1000 --seed 1 -o crust.zarr",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("data", nargs="?", help="point measurements to condition on")
    add_output_options(parser, ".nc, .vtu, .csv, .png, .zarr (streamed; run again to resume)")
    add_ensemble_options(parser, count=1)
    parser.add_argument("--training-value", metavar="NAME", help="the training image's column or variable")
    add_point_options(parser)


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    output, job = Output(options, streams=True), Job(options)
    data, label = load_points(options, job.summary) if options.data else (None, "value")
    training = TrainingImage(options, job.summary) if options.training else None
    if training is not None:
        training.complete(job, has_data=data is not None)
    places = None if data is None else data.places
    if data is None and output.places is not None and not output.places.spherical:
        places = output.places
    mesh = choose_mesh(options, places, output.places, job.length)
    output.locate(mesh, places, options.count)
    mean = options.mean if options.mean is not None else training.histogram.mean if training else None if data else 0.0
    field = job.condition(mesh, [data] if data else [], mean)
    return job.finish(field, output, label, moments=False, histogram=training.histogram if training else None)
