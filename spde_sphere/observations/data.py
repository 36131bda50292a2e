"""What all kinds of observation share."""

import copy
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..geometry.nodes import Nodes
from ..support import checks
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array, Sparse
from .errors import Errors, GroupBias
from .likelihoods import Likelihood
from .rows import Rows


class Data(ABC):
    """Observations of a field, which are flattened, read-only, and free of missing values.

    This is the base of all kinds of data. ``len(data)`` counts them, and ``data[rows]`` takes a subset by a slice, a
    mask or indices.

    Attributes
    ----------
    values : array
        What was measured.
    kept : array
        Where each observation stood in the flattened input.

    Notes
    -----
    `forward` predicts the data from fields on a mesh, and `replace` makes a copy with other values or another sigma.
    """

    values: Array
    kept: Array
    errors: Errors
    likelihood: Likelihood | None = None  # of data that are not Gaussian; their sigma is None

    def _store(
        self,
        values: ArrayLike,
        sigma: ArrayLike | None,
        bias: GroupBias | Sequence[GroupBias] | None = None,
        error_covariance: ArrayLike | None = None,
        *,
        expect_gaps: bool = False,
        **others: Array,
    ) -> None:
        """Check the values against the `others` that describe them, and drop incomplete observations."""
        named = {**others, "values": checks.floats("values", values)}
        if sigma is not None:
            named["sigma"] = checks.floats("sigma", sigma)
        shape = checks.same_shape(**named)
        flat = {name: np.broadcast_to(array, shape).ravel() for name, array in named.items()}
        for name, array in flat.items():
            checks.require(name, array, ~np.isinf(array), "finite")
        filled = np.any([np.abs(array) > checks.FILL_THRESHOLD for array in flat.values()], axis=0)
        missing = filled | np.any([np.isnan(array) for array in flat.values()], axis=0)
        if sigma is not None:
            checks.require("sigma", flat["sigma"], missing | (flat["sigma"] >= 0), "zero or more, not negative")
        self.values = flat["values"]
        self.kept = np.arange(len(missing))
        self.errors = Errors.of(len(missing), flat.get("sigma"), bias, error_covariance)
        self._keep(np.flatnonzero(~missing) if missing.any() else slice(None))
        dropped = np.count_nonzero(missing & ~(expect_gaps & np.isnan(flat["values"])))
        if dropped:
            fills = f", {filled.sum()} of them with an undeclared fill value such as 9.97e36" if filled.any() else ""
            warn(f"dropped {dropped} of {len(missing)} observations that are NaN or masked{fills}", DataWarning)

    def _keep(self, rows: Array | slice) -> None:
        """Keep only `rows`. Subclasses cut their own arrays too."""
        self.values = checks.frozen(self.values[rows])
        self.kept = checks.frozen(self.kept[rows])
        self.errors = self.errors[rows]
        if self.likelihood is not None:
            self.likelihood = self.likelihood[rows]

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} observations>"

    def __getitem__(self, rows: int | slice | Sequence[int] | Array) -> Self:
        """The observations picked by a slice, a mask or indices."""
        subset = copy.copy(self)
        subset._keep(np.atleast_1d(np.arange(len(self))[rows]))
        return subset

    @property
    def sigma(self) -> Array | None:
        """The standard deviation of each independent error; None if it is to be estimated."""
        return self.errors.sigma

    def replace(self, *, values: ArrayLike | None = None, sigma: ArrayLike | None = None) -> Self:
        """Make a copy with other values or another sigma.

        Parameters
        ----------
        values, sigma
            In the data's units: a number, or one value a datum. What is left out stays as it is.

        Returns
        -------
        Data
            Of the same kind, and at the same places.
        """
        other = copy.copy(self)
        if values is not None:
            other.values = checks.frozen(checks.one_each("values", values, len(self), "datum"))
        if sigma is not None:
            errors = checks.frozen(checks.one_each("sigma", sigma, len(self), "datum"))
            checks.require("sigma", errors, errors >= 0, "zero or more, not negative")
            other.errors = replace(self.errors, sigma=errors)
        return other

    def with_errors(self, errors: Errors) -> Self:
        """A copy with another error model."""
        other = copy.copy(self)
        other.errors = errors
        return other

    def with_likelihood(self, likelihood: Likelihood | None) -> Self:
        """A copy with another likelihood, such as one with other parameters."""
        other = copy.copy(self)
        other.likelihood = likelihood
        return other

    def as_gaussian(self, values: Array, sigma: Array) -> Self:
        """A copy with no likelihood, whose values are on the scale of the field."""
        return self.with_likelihood(None).replace(values=values, sigma=sigma)

    def as_rows(self, mesh: Nodes) -> Rows:
        """What the data read of a field on the mesh."""
        return Rows(sp.csr_array(self.operator(mesh)))

    @abstractmethod
    def operator(self, mesh: Nodes) -> Sparse:
        """The matrix, sparse or dense, that takes a field on the mesh to the predicted data."""

    def forward(self, mesh: Nodes, field: ArrayLike) -> Array:
        """Predict the data that a field would give, without their errors.

        Parameters
        ----------
        mesh
            Where the field lives.
        field
            One value a vertex, or a stack of such fields.

        Returns
        -------
        array
            The shape of the stack, and then one value a datum, in the data's units.
        """
        fields = checks.stack("field", field, mesh.n_vertices)
        predicted = self._apply(mesh, fields.reshape(-1, mesh.n_vertices).T)
        return predicted.T.reshape(*fields.shape[:-1], len(self))

    def _apply(self, mesh: Nodes, columns: Array) -> Array:
        return self.operator(mesh) @ columns

    @abstractmethod
    def _geometry(self) -> tuple[Any, ...]:
        """Everything that the operator depends on."""

    def _timing(self) -> tuple[Any, ...]:
        """What the operator depends on besides, for a field that changes with time."""
        return ()

    def design(self, *, timed: bool = False) -> bytes:
        """A digest that two data sets share when they differ in their values alone, and in time unless `timed`."""
        digest = hashlib.sha256(type(self).__name__.encode())
        items: list[Any] = [*self._geometry(), self.errors.sigma, self.errors.loadings, self.errors.full]
        for item in [*items, *self._timing()] if timed else items:
            for part in (item.indptr, item.indices, item.data) if sp.issparse(item) else (item,):
                digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
                digest.update(b"|")
        return digest.digest()


def checked_data(datasets: Sequence[Any]) -> tuple[Data, ...]:
    """The data sets that hold any observation."""
    for data in datasets:
        if not isinstance(data, Data):
            hint = "; pass several as separate arguments" if isinstance(data, list | tuple) else ""
            raise InputError(
                f"expected PointData, CellData, AreaData, MagneticData or LinearData, got {type(data).__name__}{hint}"
            )
    return tuple(data for data in datasets if len(data))


def as_datasets(item: Data | Sequence[Data]) -> tuple[Data, ...]:
    """One replicate as a tuple of data sets."""
    return checked_data(item if isinstance(item, list | tuple) else [item])
