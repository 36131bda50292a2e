"""Cross-validation: predict some of the data from the rest, with anything that predicts."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..fields.distributions import Distributions, LinkedDistributions, NormalDistributions
from ..fields.prior import Prior
from ..geometry.nodes import Nodes
from ..inference.laplace import has_likelihood
from ..observations.data import Data, checked_data
from ..observations.likelihoods.predictive import Predictive
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError, UnseenClassWarning
from ..support.progress import progress
from ..support.threads import serial_blas
from ..support.types import Array, Seed
from .folds import assign_folds
from .leave_one_out import leave_one_out
from .validation_results import CrossValidation, Validation

AnyData = TypeVar("AnyData", bound=Data)
_SIGNS = {"crps": 1, "rmse": 1, "mae": 1, "max_error": 1, "pearson": -1, "spearman": -1}  # that make less better


class Learner(Protocol):
    """Anything that learns from data, as `Kriging` does."""

    mesh: Nodes

    def predict_unseen(self, data: Data, held: Array) -> Distributions:
        """The distributions of the `held` rows of the data, when all is learned again without them."""


def splits(
    datasets: Sequence[AnyData], folds: Array, count: int
) -> Iterator[tuple[tuple[AnyData, ...], tuple[AnyData, ...]]]:
    """The rows that are kept and the rows that are held out, for each of the first `count` folds that has any.

    `folds` runs through all the data sets, one after another. A row of the fold -1 is always kept.
    """
    ends = np.cumsum([len(data) for data in datasets])[:-1]
    for fold in progress(range(count), "cross-validation"):
        if (folds == fold).any():
            pairs = [
                (data[~held], data[held]) for data, held in zip(datasets, np.split(folds == fold, ends), strict=True)
            ]
            yield tuple(kept for kept, _ in pairs), tuple(held for _, held in pairs)


def cross_validate(
    prior: Prior | Learner,
    data: Data,
    *,
    folds: int = 10,
    block: float | None = None,
    groups: str | ArrayLike | None = None,
    seed: Seed = 0,
) -> Validation | CrossValidation:
    """Split the data into folds, and predict each fold from the others.

    Parameters
    ----------
    prior
        A `Prior`, whose trend is fitted again for each fold, but not its parameters. Or a result of `krige`, for which
        everything is chosen and calibrated again, with the options that it was given.
    data
        One data set.
    folds
        How many parts the data are split into.
    block
        Hold out whole patches of about this width, in the unit of the mesh's radius. That tests gap filling.
    groups
        What else to hold out whole: each "station", that is all the data at one place; each "time"; a "period",
        for which the times are cut into `folds` consecutive runs; or the groups of one label for each observation.
        For a result of `krige` the default is "station".
    seed
        It decides which observations, patches or groups share a fold.

    Returns
    -------
    Validation or CrossValidation
        In the order of the data. It is a `Validation` where the predictions are Gaussian.

    See Also
    --------
    leave_one_out : Each observation alone, in closed form.

    References
    ----------
    Roberts and others (2017), Cross-validation strategies for data with temporal, spatial, hierarchical, or
    phylogenetic structure, Ecography 40.
    """
    checked_data([data])
    if not isinstance(prior, Prior):
        if not hasattr(prior, "predict_unseen"):
            raise InputError(f"cross_validate takes a Prior or a result of krige, got {type(prior).__name__}")
        groups = "station" if groups is None and block is None and isinstance(data, PlacedData) else groups
    fold = assign_folds(data, prior.mesh.radius, folds, block, groups, seed)
    parts = []
    with serial_blas(len(data) ** 2), warnings.catch_warnings(action="ignore", category=UnseenClassWarning):
        for index, ((kept,), (held,)) in enumerate(splits([data], fold, folds)):
            found = (
                _kriged(prior, kept, held) if isinstance(prior, Prior) else prior.predict_unseen(data, fold == index)
            )
            parts.append((found, held))
    order = np.argsort(np.argsort(fold, kind="stable"))
    if isinstance(prior, Prior) and not has_likelihood([data]):
        normal = [(part.centre, part.total_std) for part, _ in parts if isinstance(part, NormalDistributions)]
        return Validation(data.values, *np.hstack(normal)[:, order])
    return CrossValidation.of(parts, f"{len(data):,} values in {folds} folds", order)


def _kriged(prior: Prior, kept: Data, held: Data) -> Distributions:
    posterior = prior.condition(kept)
    if held.likelihood is not None:
        return LinkedDistributions(Predictive(held.likelihood, *posterior.response().field.estimate(held)))
    return NormalDistributions(*posterior.estimate(held), np.sqrt(held.errors.variances))


def rank_models(
    priors: Mapping[str, Prior],
    data: Data,
    *,
    by: str = "crps",
    folds: int | None = None,
    block: float | None = None,
    groups: str | ArrayLike | None = None,
) -> dict[str, dict[str, float]]:
    """Score several priors on the same data, and sort them.

    Parameters
    ----------
    priors
        The candidates, by name.
    data
        One data set with Gaussian errors.
    by
        The score to sort by: "crps", "rmse", "mae", "max_error", "pearson" or "spearman".
    folds, block, groups
        As for `cross_validate`. With none of them, each observation is left out in turn.

    Returns
    -------
    dict
        The `scores` of each candidate, best first.
    """
    sign = _SIGNS[checks.choice("by", by, _SIGNS)]

    def validate(prior: Prior) -> Validation | CrossValidation:
        if folds or block or groups is not None:
            return cross_validate(prior, data, folds=folds or 10, block=block, groups=groups)
        return leave_one_out(prior, data)

    results = {name: validate(prior).scores for name, prior in priors.items()}
    return dict(sorted(results.items(), key=lambda item: sign * item[1][by]))
