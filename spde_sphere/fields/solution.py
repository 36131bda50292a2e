"""Conditioning: from a prior's unknowns and any data to means, variances and the likelihood."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from ..observations.data import Data
from ..observations.whitening import whiten
from ..support.errors import InputError
from ..support.seeds import Streams
from ..support.types import Array, Sparse
from .gaussian import Gaussian
from .latent import Latent
from .trend import orthonormal_basis

_TREND_NOISE = 3  # the purpose of this random stream


class Solution:
    """The posterior for k replicates: sets of values for the same observations.

    A trend F has a flat prior. Its columns are kriged like data, which gives the generalized least-squares
    coefficients, and adds to the covariance the term ``drift @ drift.T``, with one column a term.
    """

    def __init__(
        self,
        latent: Latent,
        mean: Array,
        trend: Array,
        datasets: Sequence[Data],
        values: Sequence[Array],
        wanted: Sparse | None = None,
    ) -> None:
        """`values` has an array (observations, k) for each data set."""
        mesh, terms = latent.mesh, trend.shape[1]
        self.latent, self._prior_mean, self.count = latent, mean, sum(map(len, datasets))
        self.replicates = replicates = values[0].shape[1] if values else 1
        predicted = [data.forward(mesh, np.vstack([mean, trend.T])).T for data in datasets]
        columns = [np.hstack([v - p[:, :1], p[:, 1:]]) for v, p in zip(values, predicted, strict=True)]

        # Take out the ordinary least-squares trend first, so that a large mean costs no digits.
        basis, first_guess = np.eye(terms), np.zeros((terms, replicates))
        if terms:
            stacked = np.vstack(columns)
            basis = orthonormal_basis(stacked[:, replicates:])
            first_guess = basis @ ((stacked[:, replicates:] @ basis).T @ stacked[:, :replicates])
            change = np.block([[np.eye(replicates), np.zeros((replicates, terms))], [-first_guess, basis]])
            columns = [block @ change for block in columns]

        freedom = None
        if latent.is_sparse and datasets:
            freedom = latent.projection @ (1 / latent.precision.diagonal())
        data = whiten(datasets, columns, mesh, np.sqrt(latent.variance + mean**2), freedom, latent.shared)
        self.gaussian = Gaussian(latent, data, wanted)
        self._log_determinant_of_errors = data.log_determinant
        unknowns, gram = self.gaussian.solve(data.values, data.dense.values if data.dense else None)
        leftover = data.dense.leftover if data.dense else np.empty((0, replicates + terms))
        gram += leftover.T @ leftover

        try:
            root = linalg.cholesky(gram[replicates:, replicates:])
        except linalg.LinAlgError:
            raise InputError("the data cannot determine the trend; use fewer terms") from None
        spread = np.linalg.inv(root)
        update = spread @ (spread.T @ gram[replicates:, :replicates])
        self.coefficients = first_guess + basis @ update
        self.coefficient_covariance = (basis @ spread) @ (basis @ spread).T
        self.quadratic = gram.diagonal()[:replicates] - np.sum(gram[replicates:, :replicates] * update, axis=0)
        self._log_determinant_of_trend = 2 * (np.log(root.diagonal()).sum() - np.linalg.slogdet(basis)[1])

        # From here on, columns are the replicates less their trends, then the trend's independent directions.
        mix = np.block([[np.eye(replicates), np.zeros((replicates, terms))], [-update, spread]])
        self._unknowns, self._trend = unknowns @ mix, trend
        self.drift = trend @ (basis @ spread) - latent.to_field(self._unknowns[:, replicates:])
        self._residuals = data.values @ mix - self.gaussian.rows @ self._unknowns
        self._local = None
        if data.dense is None:
            self._local = data.operator, self._residuals
        elif data.local is not None:
            self._local = data.local[0], data.local[1] @ mix - data.local[0] @ latent.to_field(self._unknowns)
        self._dense_values = data.dense.values @ mix[:, :replicates] if data.dense else None
        self._unexplained = np.sum((leftover @ mix[:, :replicates]) ** 2, axis=0)

    def mean(self, replicate: int) -> Array:
        """At the vertices."""
        kriged = self.latent.to_field(self._unknowns[:, replicate])
        return self._prior_mean + self._trend @ self.coefficients[:, replicate] + kriged

    def log_determinant(self, restricted: bool) -> float:
        """Of the data's covariance; `restricted` adds that of the trend's information."""
        own = self._log_determinant_of_errors + self.gaussian.log_determinant
        return own + restricted * float(self._log_determinant_of_trend)

    def variances(self, operator: Sparse) -> Array:
        """Of rows on the vertices."""
        return self.gaussian.variances(self.gaussian.rows_for(operator)) + np.sum((operator @ self.drift) ** 2, axis=1)

    @cached_property
    def vertex_variances(self) -> Array:
        """At the vertices."""
        return self.variances(sp.eye_array(len(self.drift), format="csr"))

    def covariance_times(self, vectors: Array) -> Array:
        """The field's covariance times columns."""
        rows = self.gaussian.rows_for(sp.csr_array(vectors.T))
        own = self.latent.to_field(self.gaussian.covariance_times(rows.T.toarray(order="C")))
        return own + self.drift @ (self.drift.T @ vectors)

    def trend_noise(self, streams: Streams) -> Array:
        """How far each realization lies along each column of `drift`, shape (terms, realizations)."""
        return np.ascontiguousarray(streams.normal(self.drift.shape[1], _TREND_NOISE).T)

    def deviations(self, unknowns: Array, streams: Streams) -> Array:
        """Fields less the mean, for draws of the unknowns."""
        fields = self.latent.to_field(unknowns)
        if self.drift.size:
            fields += self.drift @ self.trend_noise(streams)
        return fields

    def residuals(self, replicate: int) -> tuple[Array, Array | None, float]:
        """The mean's whitened sparse and dense residuals, and the sum of squares that no field can change."""
        dense = None
        if self._dense_values is not None and (low_rank := self.gaussian.low_rank):
            seen = low_rank.observe(self.gaussian.factor.whiten(self._unknowns[:, [replicate]]))
            dense = self._dense_values[:, [replicate]] - seen
        return self._residuals[:, [replicate]], dense, float(self._unexplained[replicate])

    def local_data(self, replicate: int) -> tuple[Sparse, Array] | None:
        """Whitened rows on the vertices and their values, less any biases; None if some rows are dense."""
        if self._local is None:
            return None
        rows, residuals = self._local
        return rows, residuals[:, replicate] + rows @ self.mean(replicate)

    def leverages(self) -> Array:
        """The posterior variance of each whitened sparse row, biases and trend included."""
        return self.gaussian.variances(self.gaussian.rows) + np.sum(self._residuals[:, self.replicates :] ** 2, axis=1)
