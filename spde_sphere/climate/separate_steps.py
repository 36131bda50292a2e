"""Infilling under a purely spatial prior: each time step is kriged by itself."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..inference.problem import Problem
from ..observations.data import Data, checked_data
from ..observations.rows import Rows
from ..simulation.ensemble import Ensemble
from ..support.caching import Lazy
from ..support.cluster import map_tasks
from ..support.errors import DataWarning, UndeterminedTrendError, warn
from ..support.progress import progress
from ..support.seeds import entropy
from ..support.types import Array, Client
from .record import InfillRequest, Record

_MOST_STEPS_A_TASK = 64  # enough to pay for a factor, and few enough to spread a record over a cluster
_MOST_NAMED = 3  # steps in a warning


class _Step(NamedTuple):
    number: int
    data: Data
    keep: Array


def krige_each(
    record: Record, problem: Problem, request: InfillRequest, client: Client | None
) -> Iterator[dict[str, Array]]:
    """Each step's results by name, in order, with the cells on their last axis."""
    steps = [_Step(number, data, record.keep[number]) for number, data in enumerate(record.steps)]
    runs = [list(run) for _, run in groupby(steps, key=lambda step: step.data.design())]
    tasks = [run[k : k + _MOST_STEPS_A_TASK] for run in runs for k in range(0, len(run), _MOST_STEPS_A_TASK)]
    outcomes = progress(map_tasks(_Job.run, _Job(problem, request), tasks, client), "time steps", len(tasks))
    undetermined: list[_Step] = []
    cause = None
    for task, outcome in zip(tasks, outcomes, strict=True):
        if isinstance(outcome, UndeterminedTrendError):
            undetermined += task
            cause = outcome if len(task[0].data) else cause
            outcome = [_unknown(request)] * len(task)
        yield from outcome
    if cause and len(undetermined) == len(steps):
        raise cause
    if undetermined:
        names = ", ".join(record.name_of(step.number) for step in undetermined[:_MOST_NAMED])
        more = ", ..." if len(undetermined) > _MOST_NAMED else ""
        warn(
            f"{len(undetermined):,} of {len(steps):,} time steps ({names}{more}) "
            "have no data, or too few, to determine the unknown mean, and are NaN. A prior with a known mean=, or a "
            "SpaceTime model, would fill them",
            DataWarning,
        )


def _unknown(request: InfillRequest) -> dict[str, Array]:
    """The results of a step about which nothing can be said."""
    size = request.grid.size
    shapes: dict[str, tuple[int, ...]] = {"analysis": (size,), "uncertainty": (size,)}
    shapes |= {"explained_variance": (size,)} if request.explain else {}
    shapes |= {"ensemble": (request.members, size)} if request.members else {}
    names = {**shapes, "global_mean": (), "global_mean_uncertainty": ()}
    return {name: np.full(shape, np.nan) for name, shape in names.items()}


@dataclass(eq=False)
class _Job(Lazy):
    problem: Problem
    request: InfillRequest

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.request.operator(self.problem.latent.mesh))

    @cached_property
    def prior_variance(self) -> Array:
        """Of each cell. A sparse prior's factor is of no use to its posteriors, so it goes to a passing copy."""
        prior, mesh = self.problem.before, self.problem.latent.mesh
        if prior.latent.is_sparse:
            prior = copy.deepcopy(prior, {id(mesh): mesh})
        return prior.solution.solver.variances(self.rows)

    def run(self, task: Sequence[_Step]) -> list[dict[str, Array]] | UndeterminedTrendError:
        """The results of steps that share a design, or why they have none."""
        if len(self.problem.trend) and not len(task[0].data):
            return UndeterminedTrendError("there are no data")
        try:
            return list(self._results(task))
        except UndeterminedTrendError as error:
            return error

    def _results(self, task: Sequence[_Step]) -> Iterator[dict[str, Array]]:
        request = self.request
        before = self.prior_variance if request.explain else None  # now, so that only one factor is held at a time
        problems = self.problem.given_each([checked_data([step.data]) for step in task], self.rows)
        shared: dict[str, Array] = {}
        mean_variances: dict[bytes, Array] = {}  # by mask
        for step, problem in zip(task, problems, strict=True):
            solution = problem.solution
            if not shared:  # the uncertainty depends on the design alone
                shared["uncertainty"] = np.sqrt(solution.estimate(self.rows)[1])
                if before is not None:
                    shared["explained_variance"] = np.clip(1 - solution.solver.variances(self.rows) / before, 0.0, 1.0)
            weights = request.area_weights(step.keep)
            if (mask := step.keep.tobytes()) not in mean_variances:
                mean_variances[mask] = solution.estimate(self.rows.combined(sp.csr_array(weights[None])))[1][0]
            maps = {"analysis": solution.means(self.rows), **shared}
            if request.members:
                ensemble = Ensemble(problem, entropy(np.random.default_rng([request.entropy, step.number])))
                maps["ensemble"] = (self.rows.operator @ ensemble.collect(range(request.members)).T).T
            yield {name: request.spread(values, step.keep) for name, values in maps.items()} | {
                "global_mean": weights @ maps["analysis"],
                "global_mean_uncertainty": np.sqrt(mean_variances[mask]),
            }
