"""Realizations as the options ask for them: in memory, or streamed to a store."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypedDict

import numpy as np

from ..automatic.ensemble import KrigingEnsemble
from ..automatic.kriging import Kriging
from ..fields.field import Field
from ..gis.subjects import Subject
from ..gis.targets import Targets
from ..io.ensembles import stream_ensemble
from ..simulation.histogram import Histogram
from ..simulation.request import Limits
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.memory import even_slices
from ..support.types import Array, Client
from .arguments import Options
from .output import Output

_PATIENCE = 10  # seconds to wait for a scheduler


class Matching(TypedDict, total=False):
    """The arguments with which `Field.simulate` reproduces a histogram; none for Gaussian realizations."""

    histogram: Histogram
    match: int
    bounds: Limits


def matching(options: Options, histogram: Histogram | None) -> Matching:
    """What the options say of matching."""
    if options.bounded and options.limits:
        raise InputError("give --bounded, for the training image's extremes, or --limits; not both")
    if histogram is not None:
        bounds = tuple(options.limits) if options.limits else options.bounded
        return Matching(histogram=histogram, match=options.match, bounds=bounds)
    if options.bounded:
        raise InputError("--bounded needs --training")
    return Matching()


def draw(options: Options, subject: Subject, targets: Targets, seed: int, settings: Matching) -> Array:
    """The realizations at the targets."""
    if not settings and not options.scheduler:
        return subject.predictor.sample(options.count, seed=seed, noise=False, **targets.where)
    if settings:
        _require_matchable(subject, targets)
    with _dask_client(options.scheduler) as client:
        if settings:
            fields = subject.field.simulate(options.count, seed=seed, client=client, **settings)
            return (subject.field.mesh.operator_at(targets.places) @ fields.T).T
        if subject.kriging is None:
            return subject.field.sample(options.count, seed=seed, client=client, **targets.where)
        assert client is not None
        parts = even_slices(options.count, sum(client.nthreads().values()) or 1)
        ensemble = KrigingEnsemble(subject.kriging, seed, targets.where)
        made = ensemble.stream([range(options.count)[part] for part in parts], client)
        return np.vstack(list(made)).reshape(options.count, *targets.shape)


def _require_matchable(subject: Subject, targets: Targets) -> None:
    if subject.data is not None and subject.data.likelihood is not None:
        raise InputError("--training gives the distribution of the values, so it takes no --family")
    if targets.covariates or targets.variable or len(targets.shape) > 1 or subject.field.times is not None:
        raise InputError(
            "--training matches one field on the mesh, so it takes no --covariate, --with, --time or --depth"
        )


def stream(
    options: Options,
    subject: Subject,
    output: Output,
    settings: Matching,
    metadata: Mapping[str, object],
    units: str | None,
) -> str:
    """Write the realizations at the vertices to a store, and say so."""
    source: Field | Kriging = subject.field
    layout: dict[str, Any] = {}
    targets = output.targets
    if subject.kriging is not None and settings:
        _require_matchable(subject, targets)
    elif subject.kriging is not None:
        assert output.destination is not None
        source = subject.kriging
        layout = {
            "mesh": output.destination.domain,
            "times": targets.steps,
            "depths": targets.levels,
            "covariates": targets.covariates,
        }
    with _dask_client(options.scheduler) as client:
        stream_ensemble(
            options.output,
            source,
            options.count,
            seed=options.seed,
            client=client,
            metadata=metadata,
            units=units,
            **layout,
            **settings,
        )
    return f"wrote {options.count:,} realizations on the mesh to {options.output}"


@contextmanager
def _dask_client(address: str | None) -> Iterator[Client | None]:
    if address is None:
        yield None
        return
    try:
        client = import_extra("distributed", "dask").Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        yield client
