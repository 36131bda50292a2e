"""Infilling under a prior in space and time: all steps are kriged together."""

import warnings

import numpy as np
import scipy.sparse as sp

from ..fields.posterior import Posterior
from ..fields.prior import Prior
from ..observations.rows import Rows
from ..simulation.ensemble import Ensemble
from ..support.errors import ResolutionWarning
from ..support.memory import batches
from ..support.types import Array, Client
from .members import Members
from .record import InfillRequest, Record

_BATCH_BYTES = 2.5e8  # of realizations, on the mesh or on the grid


def krige_together(
    record: Record, prior: Prior, request: InfillRequest, members: Members, client: Client | None
) -> dict[str, Array]:
    """The results by name, each with a row for each step or year. The ensemble goes to `members`."""
    posterior = prior.condition(*record.steps)
    solution = posterior.problem.solution
    count = len(record.keep)
    cells = request.operator(prior.mesh)
    rows = Rows(sp.kron(sp.eye_array(count), cells, format="csr"))
    variances = solution.solver.variances(rows).reshape(count, -1)
    of_trend = np.sum((rows.operator @ solution.kriged_trend.drift) ** 2, axis=1).reshape(count, -1)
    maps = {"analysis": solution.means(rows).reshape(count, -1), "uncertainty": np.sqrt(variances + of_trend)}
    if request.explain:
        maps["explained_variance"] = np.clip(1 - variances / _prior_variances(prior, Rows(cells)), 0.0, 1.0)
    results = {name: request.spread(values, record.keep) for name, values in maps.items()}

    series = Rows(sp.block_diag([sp.csr_array(row[None]) for row in request.area_weights(record.keep) @ cells], "csr"))
    results["global_mean"], results["global_mean_uncertainty"] = posterior.estimate(series)
    if (years := record.years) is not None:
        inside = np.unique(years)[:, None] == years
        results["steps_in_year"] = inside.sum(axis=1)
        annual = series.combined(inside / inside.sum(axis=1, keepdims=True))
        results["annual_mean"], results["annual_mean_uncertainty"] = posterior.estimate(annual)
    _draw(posterior, rows, record, request, members, client)
    return results


def _prior_variances(prior: Prior, rows: Rows) -> Array:
    """Of rows on the mesh. They are the same at every step, so one step gives them exactly."""
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        single = Prior(prior.mesh, prior.model, times=[0.0], dense=prior.options.dense)
    return single.with_model(prior.model, prior.options).problem.solution.solver.variances(rows)


def _draw(
    posterior: Posterior, rows: Rows, record: Record, request: InfillRequest, members: Members, client: Client | None
) -> None:
    size = max(posterior.domain.n_vertices, record.keep.size)
    parts = [range(request.members)[part] for part in batches(request.members, 8 * size, budget=_BATCH_BYTES)]
    made = Ensemble(posterior.problem, request.entropy).stream(parts, client)
    for part, fields in zip(parts, made, strict=True):
        for number, field in zip(part, fields, strict=True):
            values = (rows.operator @ field).reshape(len(record.keep), -1)
            members.put_realization(number, request.spread(values, record.keep))
