"""Data that drive a trend's coefficients to infinity, such as counts that are all zero."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from ..latent.trend import Trend
from ..observations.data import Data
from ..observations.points import sides_of
from ..support.errors import UndeterminedTrendError
from ..support.types import Array

_UNSEEN = 1e-10  # the squared length, of one, below which the ordinary data do not see a combination of terms
_SEPARATED = 1e-4  # the total move of the extreme data that is more than the linear program's tolerance
_INVOLVED = 1e-3  # of the largest term of the combination: a smaller one is not named


def refuse_separation(trend: Trend, datasets: Sequence[Data]) -> None:
    """Raise if some combination of terms makes extreme values ever likelier, and changes no other datum.

    Shrunk terms cannot run away. Extreme values are zeros, successes in all trials, and censored values.
    This is the linear program of Konis (2007).
    """
    sides = np.concatenate([_extremes(data) for data in datasets])
    if not (sides.any() and len(trend := trend.for_data(datasets).flat)):
        return
    seen = np.vstack([trend.seen_by(data) for data in datasets])
    basis = trend.orthonormal_basis(seen)
    ordinary = seen[sides == 0] @ basis
    lengths, directions = linalg.eigh(ordinary.T @ ordinary)
    free = basis @ directions[:, lengths < _UNSEEN]
    if not free.size:
        return
    moves = np.unique((sides[:, None] * seen)[sides != 0], axis=0) @ free * np.sqrt(len(seen))
    best = optimize.linprog(-moves.sum(axis=0), A_ub=-moves, b_ub=np.zeros(len(moves)), bounds=(-1, 1))
    if not best.success or -best.fun < _SEPARATED:
        return
    is_censored = any(sides_of(data).any() for data in datasets)
    if np.all(sides == sides[0]):
        ends = ("below their limits", "above their limits") if is_censored else ("zero", "equal to their trials")
        what = ends[int(sides[0] > 0)]
        raise UndeterminedTrendError(
            f"all {len(sides):,} values are {what}, so their level has no finite estimate; "
            "give a Prior a known mean and no trend"
        )
    sizes = np.abs(free @ best.x) * np.linalg.norm(seen, axis=0)
    names = ", ".join(name for name, size in zip(trend.names, sizes, strict=True) if size > _INVOLVED * sizes.max())
    what = "all censored" if is_censored else "all zero, or all equal to their trials"
    raise UndeterminedTrendError(
        f"the trend separates the data: its terms ({names}) pick out values that are {what}, so their coefficients "
        'have no finite estimate; shrink a term, as in "shrunk(name)", drop it, or merge categories'
    )


def _extremes(data: Data) -> Array:
    own = np.zeros(len(data)) if data.likelihood is None else data.likelihood.extremes(data.values)
    return np.where(sides_of(data), sides_of(data), own)
