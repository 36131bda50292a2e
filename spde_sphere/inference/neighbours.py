"""Prior draws at very many places with no mesh: each is drawn given its nearest earlier ones (Vecchia 1988).

The first few thousand, in random order, are drawn exactly, which settles the large scales.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from ..geometry.sites import Sites
from ..latent.meshless import MeshlessBlock
from ..support.errors import IllConditionedError
from ..support.progress import progress
from ..support.seeds import Streams
from ..support.types import Array

_EXACT = 2000  # places
_GROUP = 100  # nearby places that are drawn together
_NEIGHBOURS = 48  # of each place. Half or more are drawn already, and join the set that its group is given
_MOST_GIVEN = 500  # of that set, which keeps the nearest
# Of the variance. The first serves places that coincide, and the others very smooth fields, whose covariance is
# tabulated less exactly than the least eigenvalue of its matrix.
_JITTERS = (1e-10, 1e-8, 1e-6, 1e-4)


def draw_by_neighbours(latent: MeshlessBlock, sets: Sequence[Sites], streams: Streams) -> list[Array]:
    """Joint draws at each set of sites, shape (sites, realizations)."""
    owner = np.repeat(np.arange(len(sets)), [len(sites) for sites in sets])
    within = np.concatenate([np.arange(len(sites)) for sites in sets])
    points = np.vstack([latent.model.nearness(sites, latent.mesh.radius) for sites in sets])
    generator = np.random.default_rng(0)
    order = generator.permutation(len(owner))
    order = order[np.argsort(owner[order] == len(sets) - 1, kind="stable")]  # the data come first
    values = np.ascontiguousarray(streams.normal(len(owner)).T)

    is_drawn = np.zeros(len(owner), bool)

    def draw(given: Array, new: Array) -> None:
        both = np.concatenate([given, new])
        covariance = np.empty((len(both),) * 2)
        members = [(np.flatnonzero(owner[both] == k), sites) for k, sites in enumerate(sets)]
        pieces = [(rows, sites[within[both[rows]]]) for rows, sites in members if len(rows)]
        for rows, first in pieces:
            for columns, second in pieces:
                covariance[np.ix_(rows, columns)] = latent.between(first, second)
        root = _root(covariance)
        known = len(given)
        white = linalg.solve_triangular(root[:known, :known], values[given], lower=True) if known else values[:0]
        values[new] = root[known:] @ np.vstack([white, values[new]])
        is_drawn[new] = True

    done = min(len(order), max(_EXACT, len(order) - len(sets[-1]) + _EXACT // 2))
    draw(order[:0], order[:done])
    while done < len(order):  # each round doubles the places, and visits them in compact groups
        new = order[done : 2 * done]
        new = new[cKDTree(points[new], leafsize=_GROUP).indices]
        so_far = order[: done + len(new)]
        tree = cKDTree(points[so_far])
        groups = np.array_split(new, -(-len(new) // _GROUP))
        for index in progress(generator.permutation(len(groups)), "realizations"):
            ranked = so_far[tree.query(points[groups[index]], _NEIGHBOURS)[1]].T.ravel()
            ranked = ranked[is_drawn[ranked]]
            draw(ranked[np.sort(np.unique(ranked, return_index=True)[1])[:_MOST_GIVEN]], groups[index])
        done += len(new)
    return np.split(values, np.cumsum([len(sites) for sites in sets])[:-1])


def _root(covariance: Array) -> Array:
    """The Cholesky factor, with the least jitter that allows one."""
    variances = covariance.diagonal().copy()
    for jitter in _JITTERS:
        np.fill_diagonal(covariance, variances * (1 + jitter))
        with suppress(linalg.LinAlgError):
            return np.asarray(linalg.cholesky(covariance, lower=True, check_finite=False))
    raise IllConditionedError("the covariance of these places is not positive definite; use a rougher model")
