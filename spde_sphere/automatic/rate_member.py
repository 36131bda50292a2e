"""Members that model counts or amounts as transformed Gaussian rates, with or without a hurdle for the zeros."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..fields.distributions import Distributions
from ..fields.effects import FittedEffect
from ..fields.predictor import Estimate
from ..fields.prior import Prior
from ..fields.queries import Query
from ..fields.response import with_efforts
from ..geometry.sites import Sites
from ..observations.likelihoods import Likelihood
from ..observations.points import PointData
from ..observations.rows import Rows
from ..support.errors import UndeterminedTrendError
from ..support.types import Array
from .calibration import Calibration, Estimates
from .choice import Choice, Specification
from .member import Member
from .observations import Observations
from .priors import prior_for
from .rate_distributions import EffortDistributions, HurdleDistributions
from .readings import as_presences, as_rates, rates


def priors_for(observations: Observations, choice: Choice, wanted: Specification) -> list[Prior]:
    """One for each field of a member: its own, and that of any presences."""
    if not choice.is_of_rates:
        return [prior_for(observations, choice, wanted)]
    own = prior_for(as_rates(observations, positive=choice.presence is not None), choice, wanted)
    return [own] if choice.presence is None else [own, prior_for(as_presences(observations), choice.presence, wanted)]


def member_for(observations: Observations, choice: Choice, priors: Sequence[Prior]) -> Member:
    """The choice, with its `priors_for`, conditioned on the data."""
    return (RateMember if choice.is_of_rates else Member)(observations, choice, *priors)


class RateMember(Member):
    """Its `observations` are the rates, and for a hurdle only those above zero. It answers for the data as given."""

    def __init__(
        self, observations: Observations, choice: Choice, prior: Prior, of_presence: Prior | None = None
    ) -> None:
        read = as_rates(observations, positive=of_presence is not None)
        if not all(read.datasets):
            raise UndeterminedTrendError("a data set has no value above zero, which a hurdle needs; choose again")
        super().__init__(read, choice, prior)
        self._likelihoods = [data.likelihood for data in observations.datasets]
        self._presence = None
        if choice.presence is not None and of_presence is not None:
            self._presence = Member(as_presences(observations), choice.presence, of_presence)

    @property
    def effects(self) -> list[tuple[str, FittedEffect]]:
        if self._presence is None:
            return super().effects
        amounts = f"the {'transformed ' * any(self.choice.transforms)}amounts"
        of_presence = [("the logit of presence", effect) for _, effect in self._presence.effects]
        return [*of_presence, *((amounts, effect) for _, effect in super().effects)]

    def scores_of(self, index: int, data: PointData) -> PointData:
        """A zero, where this member has read none and so its transform may take none, counts as its least rate."""
        data, least = rates(data), self.observations.datasets[index].values.min()
        data = data.replace(values=np.where(data.values > 0, data.values, least))
        return super().scores_of(index, data)

    def estimates(
        self, index: int, rows: Rows, noise_std: ArrayLike | None = None, centres: Sites | None = None
    ) -> Estimates:
        assert rows.sites is not None
        found = super().estimates(index, Rows.at(self.posterior.domain, rows.sites), noise_std)
        if self._presence is None:
            return found
        logits = self._presence.estimates(index, Rows.at(self._presence.posterior.domain, rows.sites))
        return found._replace(presence=np.column_stack([logits.centre, logits.field_std]))

    def distributions(
        self, index: int, estimates: Estimates, calibration: Calibration | None, likelihood: Likelihood | None
    ) -> Distributions:
        found = self._of_rates(index, estimates, calibration)
        return found if likelihood is None else EffortDistributions(found, likelihood, knows_effort=True)

    def at_targets(
        self, index: int, query: Query, efforts: Mapping[str, ArrayLike]
    ) -> tuple[Distributions, Estimate[Array]]:
        estimates = self.estimates(index, query.rows)
        found = self._of_rates(index, estimates, self.choice.calibrations[index])
        if (likelihood := self._likelihoods[index]) is not None:
            found = EffortDistributions(found, *with_efforts(likelihood, efforts, query.shape))
        return found, Estimate(estimates.centre, estimates.field_std)

    def _of_rates(self, index: int, estimates: Estimates, calibration: Calibration | None) -> Distributions:
        found = super().distributions(index, estimates, calibration, None)
        return found if self._presence is None else HurdleDistributions(found, *estimates.presence.T)
