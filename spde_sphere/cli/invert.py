"""Find the radial field on a source surface, by default the core's, from magnetic measurements."""

import argparse
import warnings
from typing import Any

import numpy as np

from ..estimation.fit import fit
from ..geomag.diagnostics import CORE_RADIUS
from ..geometry.icosphere import icosphere, level_for_spacing
from ..io.swarm import magnetic_columns, magnetic_data
from ..models.base import Model
from ..observations.data import Data
from ..observations.green import COMPONENTS
from ..observations.linear import zero_mean
from ..support.errors import InputError, ResolutionWarning
from .modelling import Job
from .options import Options, add_ensemble_options, add_model_options, add_output_options, add_table_options, open_table
from .output import Output
from .training import TrainingImage

EXAMPLES = (
    "invert swarm_a.txt --noise 6 -o core.nc",
    "invert swarm_a.txt swarm_b.txt --components r theta phi --training dynamo.dat --noise 6 -n 100 -o core.vtu",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("data", nargs="+", help="Swarm tables, or CSV or netCDF from VirES")
    parser.add_argument("--components", nargs="+", choices=COMPONENTS, default=["r"], help="(default r)")
    add_output_options(parser, ".nc, .vtu, .csv, .png, .zarr")
    add_ensemble_options(parser, count=0)
    group = add_table_options(parser, planar=False)
    group.add_argument("--value", nargs="+", metavar="COLUMN", help="one for each component")
    group.add_argument("--radius-column", metavar="COLUMN", help="the distance from the Earth's centre")
    add_model_options(parser, CORE_RADIUS)


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    output, job = Output(options, streams=True), Job(options)
    if output.suffix == ".zarr" and not options.count:
        raise InputError("a .zarr store holds realizations; say how many with --count")
    data: list[Data] = []
    for path in options.data:
        columns = magnetic_columns(open_table(path, options), options.missing, options.keep_sentinels)
        places = {role: getattr(options, role) for role in ("lon", "lat", "colat")}
        found = magnetic_data(columns, None, options.components, options.value, options.radius_column, **places)
        job.summary.append(f"read {sum(map(len, found)):,} measurements from {path}: {columns.description}")
        data += found
    training = TrainingImage(options, job.summary) if options.training else None
    if training is not None:
        training.complete(job, has_data=False)
    resolving = level_for_spacing((job.length or np.inf) / 6, options.radius) if job.length else 5
    mesh = icosphere(int(np.clip(resolving, 4, 6)) if options.level is None else options.level, options.radius)
    output.locate(mesh, None, 2 + options.count)
    if job.noise is None and job.model is not None and not options.model:
        data = _with_fitted_noise(job, job.model, data, mesh.level or 0)
    posterior = job.condition(mesh, data, 0.0, constraints=zero_mean(mesh))
    residuals = np.concatenate([each.values - each.forward(mesh, posterior.mean) for each in data])
    job.summary.append(f"the mean fits the data to {np.sqrt(np.mean(residuals**2)):.3g} nT rms")
    return job.finish(
        posterior, output, "radial field, nT", moments=True, histogram=training.histogram if training else None
    )


def _with_fitted_noise(job: Job, model: Model, data: list[Any], finest: int) -> list[Data]:
    """The noise hardly depends on the mesh, so it is fitted on the coarsest that integrates the data well."""
    radius, fixed = job.options.radius, {name: getattr(model, name) for name in ("range", "variance")}
    level = min(max(each.level_needed(icosphere(3, radius), 1e-6) for each in data), finest)
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        result = fit(icosphere(level, radius), *data, model=model, fixed=fixed, trend=None)
    job.noise = result.sigma
    job.summary.append("fitted: noise " + ", ".join(f"{sigma:.3g}" for sigma in np.atleast_1d(result.sigma)) + " nT")
    return list(result.posterior.data)
