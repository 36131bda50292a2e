"""Draw realizations, with or without data and a training image."""

from ..support.errors import InputError
from . import points
from .arguments import Options
from .modelling import Job
from .output import Output
from .training import TrainingImage


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    output = Output(options, streams=True)
    job = Job(options)
    measured = points.read(job, output)
    histogram = None
    if options.training:
        if options.transform not in (None, "none"):
            raise InputError("--training gives the distribution of the values, so it takes no --transform")
        training = TrainingImage(options, job.summary)
        training.complete(job, has_data=measured is not None)
        histogram = training.histogram
    mean = options.mean
    if mean is None and (histogram is not None or measured is None):
        mean = 0.0 if histogram is None else histogram.mean
    source = points.model(job, output, measured, mean, options.count)
    return job.finish(source, output, measured.label if measured else "value", moments=False, histogram=histogram)
