"""A posterior on the scale of the measurements, for data with a likelihood."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.layers import Layers
from ..geometry.times import Times
from ..inference.laplace import LaplaceSolution
from ..inference.problem import Problem
from ..inference.propagation import PropagatedSolution
from ..observations.data import Data
from ..observations.likelihoods import Likelihood
from ..observations.likelihoods.predictive import Predictive
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError
from ..support.memory import batches
from ..support.seeds import entropy
from ..support.types import Array, Seed
from .distributions import LinkedDistributions
from .field import Field
from .predictor import Asked, Prediction, Predictor, efforts_of, for_each_target, without_efforts

_BYTES_A_DATUM = 4000  # of the quadrature's working arrays


class Response(Predictor):
    """Rates, proportions or amounts, where the `Posterior` itself gives their logarithm or logit.

    `Posterior.response` makes one. Each method takes places, with their covariates and times, as `Posterior.predict`
    does. Without places, it answers at the vertices. Of several variables, it answers for that of its data.

    Attributes
    ----------
    likelihood : Likelihood
        That of a new measurement.

    See Also
    --------
    Kriging : The same questions, for a model that is chosen automatically.

    Notes
    -----
    With few events the posterior is skewed, and the Gaussian about its mode would expect more than were seen. So the
    response uses the Gaussian that is closest in the variational sense. `left_out` gives the distribution of each datum
    given all the others, and `residuals` the normal score of each datum in it.

    References
    ----------
    Opper and Archambeau (2009), The variational Gaussian approximation revisited, Neural Computation 21.

    Dunn and Smyth (1996), Randomized quantile residuals, Journal of Computational and Graphical Statistics 5.
    """

    def __init__(self, problem: Problem, steps: Times | None, dataset: int | None, **efforts: ArrayLike | None) -> None:
        self._problem = problem
        self._index, self._fitted = _chosen(problem.data, dataset)
        self._data = problem.data[self._index]
        domain = problem.latent.mesh
        self.mesh = domain.mesh if isinstance(domain, Layers) else domain
        self.steps = steps
        self._variable = self._data.sites.variable if isinstance(self._data, PlacedData) else None
        self._efforts = {name: value for name, value in efforts.items() if value is not None}
        self.likelihood, self.knows_effort = with_efforts(self._fitted, self._efforts)

    def __repr__(self) -> str:
        return f"<Response: {self.likelihood}>"

    @property
    def _solution(self) -> LaplaceSolution | PropagatedSolution:
        assert isinstance(self._problem.solution, LaplaceSolution | PropagatedSolution)
        return self._problem.solution

    @cached_property
    def field(self) -> Field:
        """The Gaussian field, on the scale of the link, behind these results. Its mean is the mean, not the mode."""
        field = Field()
        field.problem = self._problem.given(self._solution.gaussian.datasets[len(self._problem.constraints) :])
        field.problem.solution = self._solution.gaussian
        field.mesh = self.mesh
        field.steps = self.steps
        return field

    def prediction(self, where: Asked) -> Prediction:
        if where.get("variable") not in (None, self._variable):
            raise InputError(f"this is the response of the variable {self._variable!r}, got {where['variable']!r}")
        found = self.field.prediction(Asked(**without_efforts(where)) | Asked(variable=self._variable))
        likelihood, is_known = with_efforts(self._fitted, self._efforts | efforts_of(where), found.query.shape)
        distributions = LinkedDistributions(Predictive(likelihood, *found.gaussian), is_known, is_tabulated=False)
        return Prediction(distributions, found.query, found.problem, found.gaussian)

    def _prediction_of(self, where: Asked, *, noise: bool) -> Prediction:
        name = self.likelihood.effort_name
        if noise and not (self.knows_effort or efforts_of(where)):
            raise InputError(
                f"a new measurement needs its {name}: give response({name}=...), or pass noise=False to ask about the "
                f"{'rate' if name == 'exposure' else 'proportion'} itself"
            )
        return self.prediction(where)

    def sample(
        self, count: int = 1, *, seed: Seed = None, start: int = 0, noise: bool = True, **where: Unpack[Asked]
    ) -> Array:
        """Draw joint realizations of new measurements.

        Parameters
        ----------
        count, seed, start
            As for `Posterior.sample`.
        noise
            False gives realizations of the expected value.
        where
            The places, as for `Posterior.predict`.

        Returns
        -------
        array
            Shape (count, n_vertices), or `count` and then the shape of the coordinates.
        """
        return super().sample(count, seed=seed, start=start, noise=noise, **where)

    def residuals(self, *, seed: Seed = 0) -> Array:
        """Randomized quantile residuals, which are standard normal if the model is right.

        Each is the normal score of a datum in its distribution given all the other data. A count or a zero holds a
        range of scores, from which one is drawn (Dunn and Smyth 1996).

        Parameters
        ----------
        seed
            An int or a Generator.

        Returns
        -------
        array
            One value for each datum.
        """
        generator, values = np.random.default_rng(entropy(seed)), self._data.values
        parts = batches(len(values), _BYTES_A_DATUM, budget=1e8)
        return np.hstack([self.left_out[rows].residuals(values[rows], generator) for rows in parts])

    @cached_property
    def left_out(self) -> Predictive:
        """The distribution of each datum given all the others, approximately, for the price of no further solve."""
        return Predictive(self._fitted, *self._solution.latent_left_out(len(self._problem.constraints) + self._index))


def with_efforts(
    fitted: Likelihood, efforts: Mapping[str, ArrayLike], shape: tuple[int, ...] | None = None
) -> tuple[Likelihood, bool]:
    """The likelihood of new measurements at targets of a `shape`, and whether their exposure or trials are known."""
    for name, value in efforts.items():
        if name != fitted.effort_name:
            raise InputError(f"{type(fitted).__name__} data have no {name}")
        checks.finite(name, value)
    values = dict.fromkeys(fitted.per_datum, 1.0) | dict(efforts)
    if shape is not None:
        values = {name: for_each_target(name, value, shape) for name, value in values.items()}
    return fitted.replace(**values), bool(efforts) or bool(np.all(fitted.effort == 1))


def _chosen(datasets: Sequence[Data], index: int | None) -> tuple[int, Likelihood]:
    """The index of the data set that a response is for, and its likelihood."""
    found = {k: data.likelihood for k, data in enumerate(datasets) if data.likelihood is not None}
    if not found:
        raise InputError("these data have no likelihood, so the posterior is on their scale already; use its predict")
    if index is None and len(found) == 1:
        (index,) = found
    if index is None or index not in found:
        listed = ", ".join(f"{k} for {likelihood}" for k, likelihood in found.items())
        raise InputError(f"say which data set's response is wanted: {listed}; got {index!r}")
    return index, found[index]
