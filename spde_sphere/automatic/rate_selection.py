"""Further members for counts, proportions and amounts, which the cross-validator weighs against the likelihood's own.

A likelihood with a logarithmic link has one dispersion and no ceiling, which suits some catches and ruins the map of
others. So a calibrated Gaussian model of the rates is offered too, and a hurdle where there are many zeros.
"""

from dataclasses import replace

from ..observations.likelihoods import Binomial
from ..support.errors import InputError
from .choice import Choice, Specification
from .observations import Observations
from .readings import as_presences, as_rates, has_many_zeros, has_rates, takes_rates
from .selection import Selection
from .transforming import floor_of


def propose_rates(observations: Observations, wanted: Specification) -> list[Choice]:
    """Those that the data and the specification allow, fitted."""
    if not takes_rates(wanted):
        return []
    members = []
    for is_hurdle, is_offered in [(False, has_rates), (True, has_many_zeros)]:
        try:
            members += [_fitted(observations, wanted, is_hurdle=is_hurdle)] if is_offered(observations) else []
        except InputError:  # these data fit no such model, and the likelihood's own member does without it
            continue
    return members


def _fitted(observations: Observations, wanted: Specification, *, is_hurdle: bool) -> Choice:
    read = as_rates(observations, positive=is_hurdle)
    read.require_enough(1 if wanted.trend == "auto" else len(wanted.trend))
    ceiling = 1.0 if isinstance(observations.datasets[0].likelihood, Binomial) else None
    limits = floor_of(read.values(read.variables[0])), ceiling
    choice = Selection(read, replace(wanted, limits=limits)).briefly()
    presence = Selection(as_presences(observations), wanted).briefly().uncalibrated() if is_hurdle else None
    return replace(choice, is_of_rates=True, presence=presence)
