"""What `krige` hands back."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..estimation.non_gaussian import separation_notes
from ..estimation.smoothness import with_nu
from ..estimation.transforms import Transform
from ..estimation.validation_results import CrossValidation
from ..fields import queries
from ..fields.distributions import BlendedDistributions, Distributions
from ..fields.posterior import Posterior
from ..fields.predictor import Asked, Estimate, Prediction, Predictor, efforts_of, has_places, without_efforts
from ..fields.prior import Prior
from ..fields.total import Total
from ..geometry.regions import Region
from ..geometry.sites import Where
from ..observations.data import Data
from ..observations.points import PointData
from ..support.errors import FitWarning, InputError, SpdeSphereWarning, warn
from ..support.notebooks import html_table
from ..support.progress import progress
from ..support.threads import serial_blas
from ..support.types import Array, Seed
from . import account
from .choice import Choice, Specification
from .choosing import choose
from .limits import warn_of_clipping
from .member import Member
from .observations import Observations, placed
from .priors import is_many_for_dense, prior_for
from .rate_distributions import blend_of_rates
from .rate_member import member_for, priors_for
from .series import LONGEST_GAP, excerpt, gap_folds
from .structures import smoothness_of

_PLACES_OF_AN_AREA = 2500  # over which an area is averaged
_FOLDS = 5  # of the validation, each of which chooses everything again
_VALIDATED = 1000  # places that are enough: they give the error to a few percent, and the coverage to one or two
_VALIDATED_STATIONS = 400  # the same for stations, each of which has many values


class Kriging(Predictor):
    """A map with its uncertainty, in the data's units. `krige` makes one. Print it to see what was chosen and why.

    Each method takes places: ``lon=`` and ``lat=``, or ``x=`` and ``y=``. With them go ``covariates=`` if the trend
    has any, ``depth=`` for data at depths, ``time=`` for data in time (by default each of the prior's steps, on a first
    axis), and ``variable=`` in co-kriging (by default the first). Under a likelihood, results are rates or proportions,
    unless ``exposure=`` or ``trials=`` says how a new measurement is made.

    Attributes
    ----------
    data : tuple of PointData
        As they were given.
    choice : Choice
        All that was chosen.

    See Also
    --------
    cross_validate : To test a result with other folds than those of `validation`.
    """

    def __init__(
        self, survey: Observations, choice: Choice, prior: Prior, specification: Specification | None = None
    ) -> None:
        """`survey` holds the data as they were given, and `prior` is that of the leading member."""
        self._given = survey
        self._specification = wanted = specification or Specification(choice=choice)
        self.data = survey.datasets
        self.choice = choice
        self.mesh, self.steps = prior.mesh, prior.steps
        observations = wanted.ordered(survey)
        priors = [[prior], *(priors_for(observations, other, wanted) for other in choice.others)]
        with serial_blas():
            self.members = [member_for(observations, *pair) for pair in zip(choice.members, priors, strict=True)]
        for note in separation_notes(self.members[0].posterior.problem):
            warn(note, FitWarning)
        self._last: dict[bytes, Prediction] = {}  # since a map asks several things of its places

    @classmethod
    def of(cls, observations: Observations, specification: Specification) -> "Kriging":
        """Choose all that the specification leaves open, and condition on the data."""
        with serial_blas():
            return cls(observations, *choose(observations, specification), specification)

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_last": {}}

    @property
    def transform(self) -> Transform | None:
        """The leading member's transform of the first data set, or None if it has none."""
        return self.choice.transforms[0]

    @cached_property
    def prior(self) -> Prior:
        """The leading member's model and trend, of the transformed values.

        For more than a few thousand data it is put on a mesh that follows them, so that it has vertices to simulate.
        """
        own = self.members[0].posterior.prior
        if own.options.neighbours is None or self._specification.mesh is not None or not is_many_for_dense(self._given):
            return own
        model = with_nu(own.model, min(smoothness_of(own.model), 2.0))  # a smoother one would cost a mesh its digits
        return prior_for(self._given, replace(self.choice, model=model, neighbours=None), self._specification)

    @cached_property
    def posterior(self) -> Posterior[Prior]:
        """That `prior` given the transformed data, without the calibration and the other members."""
        if self.members[0].observations is self._given and self.prior is self.members[0].posterior.prior:
            return self.members[0].posterior
        used = self.members[0].observations.datasets
        return self.prior.condition(*self.choice.applied([data[np.argsort(data.kept)] for data in used]))

    @cached_property
    def validation(self) -> CrossValidation | None:
        """How well the first variable is predicted at new places; None if no datum could be spared.

        A fifth of the places at a time are held out, and all is chosen and calibrated again without them. So for few
        data it takes several times as long as `krige` did.
        """
        return self._validations[0]

    @property
    def gap_validation(self) -> CrossValidation | None:
        """How well gaps in the records of stations are filled; None if the data are no station series.

        The gaps are hidden together with the places of `validation`, and so take no further time.
        """
        return self._validations[1]

    @cached_property
    def _validations(self) -> tuple[CrossValidation | None, CrossValidation | None]:
        observations = excerpt(self._given.canonical)
        own = observations.indices(observations.variables[0])
        places, place = observations.stations
        count = max(_FOLDS, len(places) // (4 * _VALIDATED))
        folds = (np.random.default_rng(0).permutation(len(places)) % count)[place]
        gaps = gap_folds(observations, count) if observations.are_series else np.full(len(folds), -1)
        for index, (part, gap) in enumerate(zip(observations.split(folds), observations.split(gaps), strict=True)):
            if index not in own:
                part[:] = gap[:] = -1
        enough = min(-(-count * _VALIDATED // len(np.unique(place[folds >= 0]))), count)
        if observations.are_series:
            enough = min(enough, -(-count * _VALIDATED_STATIONS // len(places)))
        at_places: list[tuple[Distributions, PointData]] = []
        in_gaps: list[tuple[Distributions, PointData]] = []
        for fold in progress(range(enough), "cross-validation"):
            is_new, is_gap = folds == fold, (gaps == fold) & (folds != fold)
            if not is_new.any():
                continue
            try:
                predicted = self._learned_from(observations.rows_of(~is_new & ~is_gap))
            except InputError:  # so few are left that they fit no model
                continue
            for parts, is_held in ((at_places, is_new), (in_gaps, is_gap)):
                held = observations.rows_of(is_held)
                parts += [(predicted(index, held[index]), held[index]) for index in own if len(held[index])]

        def scored(parts: list[tuple[Distributions, PointData]], where: str) -> CrossValidation | None:
            method = f"{sum(len(data) for _, data in parts):,} values {where} that took no part in the choice"
            return CrossValidation.of(parts, method) if parts else None

        new = "at new places" if observations.are_series else "at places"
        return scored(at_places, new), scored(in_gaps, f"in gaps of up to {LONGEST_GAP} steps")

    def predict_unseen(self, data: Data, held: Array) -> Distributions:
        """For `cross_validate`. The data take the place of this map's own of their variable."""
        data = placed(data)
        alike = self._given.indices(
            self._given.variable_named(data.variable if len(self._given.variables) > 1 else None)
        )
        index = next(
            (each for each in alike if self.data[each].design(timed=True) == data.design(timed=True)), alike[0]
        )
        return self._learned_from([*self.data[:index], data[~held], *self.data[index + 1 :]])(index, data[held])

    def _learned_from(self, datasets: Sequence[PointData]) -> Callable[[int, PointData], Distributions]:
        """A function that predicts rows of a data set, by its index, from a map of these data alone."""
        with warnings.catch_warnings(action="ignore", category=SpdeSphereWarning):
            members = self.of(Observations.checked(datasets, self._given.radius, None), self._specification).members

        def predicted(index: int, data: PointData) -> Distributions:
            with serial_blas(), warnings.catch_warnings(action="ignore", category=SpdeSphereWarning):
                return _blend(members, [member.of_data(index, data) for member in members], index)

        return predicted

    @cached_property
    def account(self) -> list[tuple[str, str]]:
        """What was chosen and why, and how well it does, as pairs of a topic and a sentence."""
        return account.describe(self._given, self.members, self.validation, self.gap_validation)

    def __repr__(self) -> str:
        return "\n".join(f"{topic}: {text}" for topic, text in self.account)

    def _repr_html_(self) -> str:
        return html_table("Kriging", self.account)

    def _query(self, where: Where, variable: str | None) -> queries.Query:
        named = where | Where(variable=variable if len(self._given.variables) > 1 else None)
        return queries.at_places(self.members[0].posterior.domain, named, self.steps)

    def prediction(self, where: Asked) -> Prediction:
        efforts, name = efforts_of(where), self._given.variable_named(where.get("variable"))
        index, query = self._given.names.index(name), self._query(without_efforts(where), name)
        assert query.rows.sites is not None
        key = b"".join(
            [
                repr((name, query.shape, list(efforts))).encode(),
                query.rows.sites.digest(),
                *(np.asarray(each).tobytes() for each in efforts.values()),
            ]
        )
        if key not in self._last:
            with serial_blas():
                parts, gaussians = zip(
                    *(member.at_targets(index, query, efforts) for member in self.members), strict=True
                )
            if not any(member.choice.presence for member in self.members):  # with a hurdle, zero is a usual result
                warn_of_clipping(self.members[0], index, query.rows.sites, gaussians[0].mean)
            joint = None
            if len(self._given.variables) > 1:
                start = self._given.variables.index(name) * len(query.rows)
                joint = self._query(without_efforts(where), None).rows, slice(start, start + len(query.rows))
            problem = self.members[0].field.problem
            self._last = {key: Prediction(_blend(self.members, parts, index), query, problem, gaussians[0], joint)}
        return self._last[key]

    def average(
        self, region: Region | ArrayLike | None = None, *, period: queries.Period | None = None, **where: Unpack[Asked]
    ) -> Estimate:
        """Give the average of the field over an area, with its uncertainty.

        Parameters
        ----------
        region
            A `Box` or a `Cap`. With places, a weight for each, such as the area of its cell. With neither, the area
            is the convex hull of the data, or the globe if they lie in no one hemisphere.
        period
            For data in time: (first, last) averages the steps from one to the other too, and a list of such pairs
            gives one result each.
        where
            Places that stand for the area; see the class. A trend with covariates needs them.

        Returns
        -------
        Estimate
            Two numbers; for data in time, two arrays with a value for each step or period.
        """
        if has_places(where):
            return super().average(region, period=period, **where)
        if not isinstance(region, Region | None):
            raise InputError("weights need their places: give lon= and lat=, or x= and y=")
        return super().average(period=period, **where | self._given.area(region, _PLACES_OF_AN_AREA).keywords)  # type: ignore[arg-type]

    def total(  # type: ignore[override]
        self, weights: ArrayLike | None = None, *, count: int = 1000, seed: Seed = 0, **where: Unpack[Asked]
    ) -> Total:
        """Sum the field over places, such as densities to a biomass.

        Parameters
        ----------
        weights
            One for each place, such as the area of its cell; one by default.
        count, seed
            Of the realizations that give the uncertainty.
        where
            The places; see the class.

        Returns
        -------
        Total
            In the data's units times that of the weights; for data in time, one for each step.
        """
        return super().total(weights, count=count, seed=seed, **where)

    def explained_variance(self, **where: Unpack[Asked]) -> Array:
        """Tell how much the data say at each place.

        Parameters
        ----------
        where
            The places; see the class.

        Returns
        -------
        array
            The share of the model's variance that the data remove: one at an exact datum, and zero far from all.
        """
        found = self.prediction(where)
        assert found.query.rows.sites is not None
        left = found.gaussian.std**2 / self.members[0].prior_variances(found.query.rows.sites)
        return np.clip(1 - left, 0.0, 1.0).reshape(found.query.shape)[()]


def _blend(members: Sequence[Member], parts: Sequence[Distributions], index: int) -> Distributions:
    """For the data set with this index."""
    weights = tuple(member.choice.weight for member in members)
    if any(member.choice.is_of_rates for member in members):
        likelihood = members[0].scores[index].likelihood
        return blend_of_rates(parts, weights, None if likelihood is None else likelihood.effort)
    return parts[0] if len(parts) == 1 else BlendedDistributions(tuple(parts), weights)
