"""What ``krige`` and ``simulate`` share: from point data to a field."""

from ..fields.field import Field
from ..gis.mapping import vertices_of
from ..gis.masks import inside
from ..gis.subjects import Source, footprint
from ..gis.systems import LON_LAT, UNKNOWN_PLANE
from ..support.errors import DataWarning, InputError, warn
from .areas import load_data
from .automatic import kriged
from .domains import choose_mesh
from .families import family_of
from .inputs import Measurements
from .modelling import Job
from .output import Output
from .provenance import reading_of


def read(job: Job, output: Output) -> Measurements | None:
    """Read the data, if there are any, and find the places where results are wanted."""
    measured = load_data(job.options, job.summary) if job.options.data else None
    if measured is not None and output.suffix not in (".csv", ".zarr"):
        job.metadata["reading"] = reading_of(job.options)
    output.plan(measured)
    if output.system not in (LON_LAT, UNKNOWN_PLANE):
        job.metadata["crs"] = output.system.crs
    return measured


def model(job: Job, output: Output, measured: Measurements | None, mean: float | None, maps: int) -> Source:
    """What results come from, once it is known that so many `maps` can be held."""
    if measured is not None and not _is_given_on_mesh(job, output):
        return kriged(job, output, measured, mean, maps)
    return _on_mesh(job, output, measured, mean, maps)


def _is_given_on_mesh(job: Job, output: Output) -> bool:
    """Whether nothing is left for `krige` to do: one Gaussian field is given whole, and the job is one for a mesh."""
    options = job.options
    if options.mean is not None and family_of(options):
        return True  # a mean on the scale of the link, which only a `Prior` takes
    has_mesh = (options.mesh or options.level is not None) and job.choice is None
    draws_on_mesh = output.suffix == ".zarr" or options.scheduler
    needs_mesh = options.training or options.barrier or options.mean is not None or not job.has_named_trend
    if draws_on_mesh and (family_of(options) or options.times or options.covariate or options.categorical):
        return False
    return job.is_one_gaussian_field and bool(has_mesh or draws_on_mesh or needs_mesh)


def _on_mesh(job: Job, output: Output, measured: Measurements | None, mean: float | None, maps: int) -> Field:
    """The given field on the user's mesh, or on a uniform one."""
    options = job.options
    if measured is None and (options.transform or options.secondary or options.time or options.depth):
        raise InputError("--transform, --with, --time and --depth describe data, and there are none")
    if measured is None and options.limits and not options.training:
        raise InputError("--limits needs data or --training, since a Gaussian field alone has no limits")
    if job.has_transform:
        warn(f"this job takes no transform, so the model in {options.model} is scaled to the values", DataWarning)
    data = [] if measured is None else [measured.data]
    mesh = output.own_mesh or choose_mesh(options, footprint(data[0]) if data else None, output.places, job.length)
    output.settle(mesh, maps)
    covariates = [] if measured is None else [each.name for each in measured.covariates]
    times = {} if output.times is None else {"times": output.times}
    if not options.barrier:
        return job.condition(mesh, data, mean, covariates, **times)
    barrier = inside(options.barrier, vertices_of(mesh), output.system)
    if barrier.all() or not barrier.any():
        problem = "covers the whole mesh" if barrier.any() else "holds no vertex of the mesh; try a smaller --spacing"
        raise InputError(f"the barrier {options.barrier} {problem}")
    job.metadata["barrier"] = options.barrier
    return job.condition(mesh, data, mean, covariates, barrier=barrier, **times)
