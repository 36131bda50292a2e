"""Records from a network of stations: when they get a `StationSeries`, and how they are held out."""

from dataclasses import replace

import numpy as np

from ..estimation.series.fit import MANY_VALUES, fit_series
from ..estimation.transforms import BoxCox
from ..geometry.continuum import Continuum
from ..inference.series.changes import era_bounds
from ..models.anisotropy import Anisotropy
from ..observations.points import PointData
from ..support.types import Array
from .choice import Choice, Specification
from .observations import Observations

_MOST_ENTRIES = 4e8  # of the solver's factor, which then takes 3 GB
_MOST_ITERATED = 1e6  # the same with a likelihood, under which the data are solved some hundred times in all
_OFTEN_DRY = 0.2  # a share of zeros, from which no strong transform is offered to a plain member
_EXCERPT = 20_000  # values that tell an error to a percent or two, as far as steps can
_RUNS = 8  # of steps in an excerpt, which so sees all seasons
_SHORTEST_RUN = 8
LONGEST_GAP = 14  # steps that are hidden in a row


def suits_series(observations: Observations, wanted: Specification) -> bool:
    """Whether the data are station series that can be solved as such, and no option asks for another structure."""
    if not observations.are_series or len(observations.variables) > 1 or observations.depths is not None:
        return False
    if wanted.given("model", "fixed", "spacing") or wanted.barrier is not None or wanted.anisotropy is True:
        return False
    if observations.areal or not isinstance(wanted.mesh, Continuum | None):
        return False
    if not all(data.errors.is_independent for data in observations.datasets):
        return False
    table, is_exact = observations.table, np.concatenate(list(map(_is_exact, observations.datasets)))
    entries = era_bounds(table.counts > 0, table.sums(is_exact.astype(float)) > 0)[1]
    return entries <= (_MOST_ENTRIES if observations.is_gaussian else _MOST_ITERATED)


def _is_exact(data: PointData) -> Array:
    has_no_error = data.likelihood is None if data.sigma is None else data.sigma == 0
    return has_no_error & (data.sides == 0)


def series_members(observations: Observations, wanted: Specification, plain: list[Choice]) -> list[Choice]:
    """The `plain` members, with their transforms, likelihoods and limits, and with the model of a series.

    Very many data get one member, the last, since a blend would gain a percent for twice the time.
    """
    if wanted.transform == "auto" and wanted.mean is None and _are_often_dry(observations):
        plain = [plain[0], _with_cube_root(observations, plain[0])]
    return [_as_series(observations, wanted, each) for each in plain[-1 if len(observations) > MANY_VALUES else 0 :]]


def _are_often_dry(observations: Observations) -> bool:
    values = observations.values(observations.variables[0])
    is_plain = observations.is_gaussian and all(data.sigma is None for data in observations.datasets)
    return bool(is_plain and values.min() == 0 and np.mean(values == 0) > _OFTEN_DRY)


def _with_cube_root(observations: Observations, choice: Choice) -> Choice:
    """The usual transform of rain. A likelihood cannot judge one so strong among zeros, but held-out errors can."""
    name = observations.variables[0]
    values = observations.values(name)
    root = BoxCox(1 / 3, float(values[values > 0].min()) / 2, float(values.mean()))
    reasons = ((f"transform {name}", "many values are zero"),)
    return replace(choice, transforms=(root,) * len(observations.datasets), account=reasons)


def _as_series(observations: Observations, wanted: Specification, choice: Choice) -> Choice:
    """The model carries the time itself, and the noise of data that have no sigma."""
    trend = choice.trend if wanted.trend != "auto" else series_trend(observations, wanted)
    choice = replace(choice, trend=trend, noise=tuple(None if sigma is None else 0.0 for sigma in choice.noise))
    scores = [_gaussian(data, choice.mean) for data in choice.applied(observations.datasets)]
    model = fit_series(
        observations.domain,
        scores,
        trend,
        nu=None if wanted.nu == "auto" else wanted.nu,
        scales=2 if wanted.scales == "auto" else wanted.scales,
        anisotropy=wanted.anisotropy if isinstance(wanted.anisotropy, Anisotropy) else None,
    )
    reasons = tuple(pair for pair in choice.account if pair[0].startswith("transform"))
    return replace(choice, model=model, neighbours=None, account=reasons)


def series_trend(observations: Observations, wanted: Specification) -> tuple[str, ...]:
    """A constant unless the mean is known, and a shrunk effect of each covariate."""
    names = sorted({name for data in observations.datasets for name in data.covariates})
    return ("constant", *(f"shrunk({name})" for name in names))[wanted.mean is not None :]


def _gaussian(data: PointData, mean: float) -> PointData:
    """Less the known mean. Data with a likelihood give the values that they suggest on the scale of its link."""
    if data.likelihood is None:
        return data.replace(values=data.values - mean)
    return data.as_gaussian(*data.likelihood.start(data.values))


def excerpt(observations: Observations) -> Observations:
    """Some runs of steps from all parts of a long record, to cross-validate on. Any other data stay whole."""
    if not observations.are_series:
        return observations
    table = observations.table
    steps = len(table.times)
    run = max(-(-_EXCERPT * steps // (len(table) * _RUNS)), _SHORTEST_RUN)
    if run * _RUNS >= steps:
        return observations
    # The runs start at multiples of the golden ratio, which keeps them out of step with any cycle.
    slack = steps // _RUNS - run
    starts = np.arange(_RUNS) * steps // _RUNS + (np.arange(_RUNS) * (1 + 5**0.5) / 2 % 1 * slack).astype(int)
    is_kept = np.isin(table.step, starts[:, None] + np.arange(run))
    return observations.take(is_kept) if all(part.any() for part in observations.split(is_kept)) else observations


def gap_folds(observations: Observations, count: int) -> Array:
    """The fold in which each row is hidden as part of a gap, or -1. Each fold hides a twentieth of the rows.

    Gaps are of any length up to `LONGEST_GAP` steps, or a quarter of the record.
    """
    table, generator = observations.table, np.random.default_rng(0)
    steps, stations = table.shape
    longest = max(min(LONGEST_GAP, steps // 4), 1)
    lengths = generator.integers(1, longest + 1, stations)[table.station]
    gap = (table.step + generator.integers(longest, size=stations)[table.station]) // lengths
    folds = generator.integers(20, size=(steps + longest, stations))[gap, table.station]
    return np.where(folds < count, folds, -1)
