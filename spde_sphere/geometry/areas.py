"""Areas of any shape, each as weighted places whose sum stands for an average over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..support.types import Array, Sparse
from .coordinates import Places, east_and_north, latitudes, longitudes

_CORNERS = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])
_TIE = 1e-3  # of a spread: a square piece is always cut the same way, whatever the rounding
_A_RULE = 64  # places: a rough map with a range of one width then keeps the averages to half a percent of their spread
_IN_ALL = 8000  # places of all areas, whose covariances take about a second
_BY_WIDTH = (0.5, 4.0)  # the least and the most of the usual count that an area gets


@dataclass(frozen=True, eq=False)
class Areas:
    """The `places` of all areas. `owners` ascends and gives the area of each, and an area's `shares` sum to one."""

    places: Places
    owners: Array
    shares: Array

    @classmethod
    def of(cls, places: Places, owners: Array, weights: Array) -> "Areas":
        """From places in any order. Every area from 0 to the last needs a place of positive weight."""
        order = np.flatnonzero(weights > 0)
        order = order[np.argsort(owners[order], kind="stable")]
        owners, weights = owners[order], weights[order]
        return cls(places[order], owners, weights / np.bincount(owners, weights)[owners])

    def __len__(self) -> int:
        return int(self.owners.max(initial=-1)) + 1

    def __getitem__(self, rows: Array | slice) -> "Areas":
        picked = self.weights[rows]
        owners = np.repeat(np.arange(picked.shape[0]), np.diff(picked.indptr))
        return Areas(self.places[picked.indices], owners, picked.data)

    @cached_property
    def weights(self) -> Sparse:
        """Shape (areas, places): it takes values at the places to their averages."""
        count = len(self.owners)
        return sp.csr_array((self.shares, (self.owners, np.arange(count))), shape=(len(self), count))

    @cached_property
    def _points(self) -> Array:
        return self.places.points(1.0 if self.places.spherical else None)

    def _places_at(self, points: Array) -> Places:
        if self.places.spherical:
            return Places.of(longitudes(points), latitudes(points))
        return Places.of(x=points[:, 0], y=points[:, 1])

    @property
    def centres(self) -> Places:
        """The centroid of each area."""
        return self._places_at(self.weights @ self._points)

    def widths(self, radius: float | None) -> Array:
        """The side of the square that spreads as far around its centre as each area does."""
        offsets = self._points - (self.weights @ self._points)[self.owners]
        return (radius or 1.0) * np.sqrt(6 * self.weights @ np.sum(offsets**2, axis=1))

    def reduced(self, count: int | None = None) -> "Areas":
        """The same areas with about `count` places each, and more for wide ones. By default, as many as are affordable.

        Each area is halved again and again. Every piece is then replaced by four places with its centroid and its
        second moments, which for a rectangle is the Gauss-Legendre rule.
        """
        widths = self.widths(None)
        if not widths.any():
            return self
        wanted = (count or min(_A_RULE, _IN_ALL / len(self))) * np.clip(widths / widths.mean(), *_BY_WIDTH)
        halvings = np.maximum(np.round(np.log2(wanted / len(_CORNERS))), 0).astype(int)
        is_large = (np.bincount(self.owners) > len(_CORNERS) * 2**halvings)[self.owners]
        if not is_large.any():
            return self
        points, shares, owners = self._points[is_large], self.shares[is_large], self.owners[is_large]
        pieces = _Pieces(points, shares, owners, self.places.spherical)
        for done in range(halvings.max()):
            labels = 2 * pieces.index + (pieces.far_halves() & (done < halvings[owners]))
            pieces = _Pieces(points, shares, labels, self.places.spherical)
        return Areas.of(
            self._places_at(np.vstack([self._points[~is_large], pieces.corners().reshape(-1, 3)])),
            np.concatenate([self.owners[~is_large], np.repeat(owners[pieces.first], len(_CORNERS))]),
            np.concatenate([self.shares[~is_large], np.repeat(pieces.sizes / len(_CORNERS), len(_CORNERS))]),
        )


class _Pieces:
    """Weighted points in labelled groups, with the moments of each group along its east and north."""

    def __init__(self, points: Array, shares: Array, labels: Array, spherical: bool) -> None:
        _, self.first, self.index = np.unique(labels, return_index=True, return_inverse=True)
        self.sizes = np.bincount(self.index, shares)
        means = sp.csr_array((shares / self.sizes[self.index], (self.index, np.arange(len(points)))))
        self._centres = means @ points
        self._axes = np.broadcast_to(np.eye(2, 3), (len(self.first), 2, 3))
        if spherical:
            self._axes = np.stack(east_and_north(longitudes(self._centres), latitudes(self._centres)), axis=1)
        self._offsets = np.einsum("pij,pj->pi", self._axes[self.index], points - self._centres[self.index])
        products = self._offsets[:, :, None] * self._offsets[:, None]
        self._moments = (means @ products.reshape(-1, 4)).reshape(-1, 2, 2)

    def far_halves(self) -> Array:
        """Whether each point lies beyond the centroid of its piece, along the piece's longer side."""
        spreads = np.sqrt(np.einsum("pii->pi", self._moments))
        axis = (spreads[:, 1] > (1 + _TIE) * spreads[:, 0]).astype(int)[self.index]
        return self._offsets[np.arange(len(axis)), axis] > _TIE * spreads[self.index, axis]

    def corners(self) -> Array:
        """Four points for each piece with its first and second moments, shape (pieces, 4, 3)."""
        variances, directions = np.linalg.eigh(self._moments)
        roots = directions * np.sqrt(np.maximum(variances, 0.0))[:, None] @ directions.swapaxes(1, 2)
        return self._centres[:, None] + _CORNERS @ roots @ self._axes
