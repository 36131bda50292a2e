"""A field given data."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..inference.problem import Problem
from ..observations.data import Data, as_datasets, checked_data
from ..support import checks
from ..support.errors import InputError
from ..support.notebooks import html_table
from ..support.seeds import Streams
from ..support.types import Array, Seed
from .field import Field
from .predictor import Estimate
from .response import Response

PriorType = TypeVar("PriorType", bound=Field)  # always Prior, which imports this module


class Posterior(Field, Generic[PriorType]):
    """A field given data, with the same methods as a prior. `Prior.condition` makes one.

    Attributes
    ----------
    prior : Prior
        What was believed before the data.
    data : tuple
        The data sets, less any empty ones.

    See Also
    --------
    Response : The same on the scale of counts, proportions or amounts.

    Notes
    -----
    Besides the answers of every `Field`, it has `log_likelihood`, `explained_variance`, and the coefficients of the
    `trend` with their `trend_names`. `condition` and `condition_each` add more data.

    Standard deviations are exact for the model, but leave out the uncertainty of its parameters. Where the solver
    iterates, only those of a few dozen places are exact. More are estimated from draws with a fixed seed: to 3% rms at
    the vertices and 5% elsewhere under many satellite data, and to 10% at worst for long records and multigrid. Those
    last two have no `log_likelihood`.

    References
    ----------
    Siden, Lindgren, Bolin and Villani (2018), Efficient covariance approximations for large sparse precision matrices,
    Journal of Computational and Graphical Statistics 27.
    """

    def __init__(self, prior: PriorType, data: Sequence[Data]) -> None:
        self.prior = prior
        self.mesh = prior.mesh
        self.steps = prior.steps
        self.problem = prior.problem.given(checked_data(data))
        if self.data:
            _ = self.problem.solution  # now, so that errors point at the call that made them

    @classmethod
    def solved(cls, prior: PriorType, problem: Problem) -> Self:
        """The posterior for one of ``prior.problem.given_each(...)``."""
        posterior = cls(prior, ())
        posterior.problem = problem
        return posterior

    def __repr__(self) -> str:
        return f"<Posterior: {getattr(self.prior, 'model', None)} given {sum(map(len, self.data)):,} observations>"

    def _repr_html_(self) -> str:
        rows = [("model", getattr(self.prior, "model", None)), ("mesh", self.domain), *(("data", d) for d in self.data)]
        terms = zip(self.trend_names, *self.trend, strict=True) if self.data else ()
        return html_table("Posterior", [*rows, *((name, f"{mean:.4g} +- {std:.2g}") for name, mean, std in terms)])

    @property
    def data(self) -> tuple[Data, ...]:
        """The data sets, less any empty ones."""
        return self.problem.data

    def condition(self, *data: Data) -> Self:
        """Condition the field on further data. This posterior stays as it is.

        Parameters
        ----------
        data
            Any mix of data sets.

        Returns
        -------
        Posterior
            The field given both the earlier data and these.
        """
        return type(self)(self.prior, (*self.data, *data))

    def condition_each(self, replicates: Iterable[Data | Sequence[Data]]) -> Iterator[Self]:
        """Condition on each of several replicates in turn, together with this posterior's data.

        Parameters
        ----------
        replicates
            As for `Prior.condition_each`.

        Returns
        -------
        iterator of Posterior
            One for each replicate, in order.
        """
        steps = ((*self.data, *as_datasets(item)) for item in replicates)
        return (self.solved(self.prior, problem) for problem in self.problem.given_each(steps))

    @property
    def trend(self) -> Estimate[Array]:
        """The generalized least-squares coefficient of each trend term, and its standard deviation."""
        solution = self.problem.solution
        units = np.ones(len(solution.coefficients))
        for effect, columns in solution.kriged_trend.trend.effects:
            units[columns] = effect.units
        return Estimate(solution.coefficients / units, np.linalg.norm(solution.kriged_trend.root, axis=1) / units)

    @property
    def trend_names(self) -> list[str]:
        """The name of each coefficient in `trend`, such as "height" or "soil=clay"."""
        return self.problem.solution.kriged_trend.trend.names

    @property
    def explained_variance(self) -> Array:
        """The share of the prior variance at each vertex that the data remove, taking the trend as known."""
        remaining = self.problem.solution.mesh_solver.vertex_variances.reshape(self.prior.std.shape)
        return np.clip(1 - remaining / self.prior.std**2, 0.0, 1.0)

    def response(
        self, dataset: int | None = None, *, exposure: ArrayLike | None = None, trials: ArrayLike | None = None
    ) -> Response:
        """Results on the scale of data that have a likelihood. All other results are on the scale of its link.

        Parameters
        ----------
        dataset
            The index in `data` of the data set, if several have a likelihood.
        exposure, trials
            Those of a new measurement: a number, or one for each place that is asked for. By default one, which
            gives a rate or a proportion.

        Returns
        -------
        Response
        """
        return Response(self.problem, self.steps, dataset, exposure=exposure, trials=trials)

    def condition_realizations(self, fields: ArrayLike, *, seed: Seed = None) -> Array:
        """Condition zero-mean realizations from another simulator, such as `turning_bands`, by kriging.

        Each becomes the mean, plus itself, less the kriged version of what it would have given as data.

        Parameters
        ----------
        fields
            One realization or a stack, in the unit of the field and with the shape of `mean` last.
        seed
            An int or a Generator, for the simulated errors of the data and of the trend.

        Returns
        -------
        array
            The conditioned realizations, in the same shape.
        """
        given = checks.stack("fields", checks.finite("fields", fields), self.mesh.n_vertices)
        if given.shape[-self.mean.ndim :] != self.mean.shape:
            raise InputError(f"fields must end in the shape of the mean, {self.mean.shape}, got {given.shape}")
        columns = given.reshape(-1, self.mean.size).T.copy()
        streams = Streams.of(seed, columns.shape[1])
        if self.problem.is_conditioned:
            solution = self.problem.solution
            columns -= solution.mesh_solver.gain(columns, streams)
            solution.add_trend_noise(columns, streams)
        return (self.mean.ravel() + columns.T).reshape(given.shape)

    def log_likelihood(self, *, restricted: bool = False) -> float:
        """Compute how probable the data are under the prior.

        Parameters
        ----------
        restricted
            True integrates the trend's coefficients out. By default they take their best values.

        Returns
        -------
        float
            The natural logarithm of the data's density, with all constants.
        """
        return float(self.problem.evidence(restricted=restricted).log_likelihood)
