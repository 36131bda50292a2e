"""The options as arguments of `krige`. Each fixes what it names, and all else is chosen from the data."""

from typing import Any

import numpy as np

from ..automatic.account import describe_outliers
from ..automatic.krige import krige
from ..automatic.kriging import Kriging
from ..estimation.fit import fit
from ..geometry.mesh import Mesh
from ..geometry.times import Times
from ..gis.barriers import barrier
from ..gis.subjects import footprint
from ..models.base import leaves
from ..support.types import Array
from .arguments import Options
from .conditioning import AUTOMATIC
from .domains import choose_mesh
from .inputs import Measurements
from .modelling import Job
from .output import Output

_MOST_STEPS = 400  # of a prior that has to reach beyond the data. Data between them are bridged


def kriged(job: Job, output: Output, measured: Measurements, mean: float | None, maps: int) -> Kriging:
    """Krige, once it is known that so many `maps` can be held, and note in the job what was chosen."""
    options = job.options
    mesh = _mesh(job, output, measured)
    shown = output.own_mesh
    if shown is None and output.needs_mesh:
        shown = mesh or choose_mesh(options, footprint(measured.data), None, job.length)
    output.settle(shown, maps)
    known = {
        "mesh": mesh,
        "spacing": options.spacing if mesh is None else None,
        "radius": options.radius,
        "times": _steps(output, measured),
        "mean": mean,
        "limits": None if options.training else options.limits,
        "barrier": barrier(options.barrier, crs=measured.system.crs) if options.barrier else None,
    }
    known = {name: value for name, value in known.items() if value is not None}
    result = krige(measured.data, *measured.secondary, **known, **_model_arguments(job, measured, mean))
    if options.anisotropy == "local":
        result = _with_local_ellipses(job, result, known)
    _record(job, result, measured)
    return result


def _mesh(job: Job, output: Output, measured: Measurements) -> Mesh | None:
    """The mesh to solve on: the user's, or a uniform one where histograms or ellipses need values at its vertices."""
    options = job.options
    if output.own_mesh is not None:
        return output.own_mesh
    if options.level is not None or options.training or options.anisotropy == "local":
        return choose_mesh(options, footprint(measured.data), output.places, job.length)
    return None


def _model_arguments(job: Job, measured: Measurements, mean: float | None) -> dict[str, Any]:
    options = job.options
    stored_noise = job.noise if measured.data.sigma is None and measured.data.likelihood is None else None
    if job.choice is not None:
        return {"choice": job.choice, "noise": stored_noise if job.choice.noise[0] is None else None}
    if job.model is not None:
        trend = job.trend_with([each.name for each in measured.covariates], mean)
        return {
            "model": job.model,
            "noise": stored_noise,
            "transform": _transform(options, measured, "none"),
            "trend": "constant" if trend == AUTOMATIC else trend,
            "calibrate": False,
        }
    return {
        "fixed": job.fixed,
        "nu": options.nu or "auto",
        "anisotropy": {None: "auto", "global": True, "local": False}[options.anisotropy],
        "scales": 1 if options.anisotropy == "local" else "auto",
        "transform": _transform(options, measured, "auto"),
    }


def _transform(options: Options, measured: Measurements, default: str) -> str | dict[str | None, str]:
    """``--transform`` is for the variable that is mapped."""
    own = options.transform or default
    others = dict.fromkeys((each.sites.variable for each in measured.secondary), default)
    return others | {measured.data.sites.variable: own} if others else own


def _with_local_ellipses(job: Job, first: Kriging, known: dict[str, Any]) -> Kriging:
    """Let the ellipses follow the field that the `first` result shows, and keep its transform and its trend."""
    choice = first.choice
    nu = getattr(next(leaves(choice.model)), "nu", None)
    data = choice.applied(first.data)
    found = fit(known["mesh"], *data, nu=nu, fixed=job.fixed, anisotropy="local", trend=choice.trend)
    return krige(*first.data, **known, model=found.model, transform=first.transform, trend=choice.trend)


def _steps(output: Output, measured: Measurements) -> Array | None:
    """Steps that reach the times that are wanted, if any lie beyond the data's."""
    own = measured.data.sites.times
    if own is None or output.times is None:
        return None
    every = Times.of("time", output.times)
    if own.numbers.min() <= every.numbers[0] and every.numbers[-1] <= own.numbers.max():
        return None
    return np.asarray(every.labels[np.linspace(0, len(every) - 1, min(len(every), _MOST_STEPS)).round().astype(int)])


def _record(job: Job, result: Kriging, measured: Measurements) -> None:
    job.account = [
        (topic, describe_outliers(result.members[0], measured.cell_of) if topic == "outliers" else text)
        for topic, text in result.account
    ]
    account = dict(job.account)
    first = "model" if job.model is not None else "fitted"
    for topic, text in job.account:
        if topic != "data":
            job.summary.append(f"{first if topic == 'model' else topic}: {text}")
    model, choice = result.members[0].posterior.prior.model, result.choice
    job.saved = result
    if job.options.noise is None and choice.noise[0] is not None:
        job.noise = choice.noise[0]
    parameters = {name: getattr(model, name, None) for name in ("range", "variance", "nu")}
    job.metadata.update(
        {name: value for name, value in parameters.items() if np.isscalar(value)},
        model=repr(model),
        trend=choice.trend[0] if len(choice.trend) == 1 else list(choice.trend),
        noise=job.noise,
        mesh=account["solver"],
        radius=result.mesh.radius,
        transform=str(result.transform or "none"),
        cross_validation=account["cross-validation"],
    )
    job.metadata.update({name: value for name in ("mean", "barrier") if (value := vars(job.options)[name]) is not None})
