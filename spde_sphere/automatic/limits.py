"""Limits on the field never act in silence where the data or a covariate pass them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..estimation.transforms import BoxCox, NormalScore
from ..geometry.sites import Sites
from ..support import checks
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from .choice import Choice, Limits
from .member import Member
from .observations import Observations
from .transforming import floor_of


def checked_limits(limits: Limits | None) -> Limits | None:
    """The argument of `krige`. An infinite limit is none."""
    if limits is None:
        return None
    if np.shape(np.array(limits, object)) != (2,):
        raise InputError(f"limits must be (low, high), with None for no limit; got {limits!r}")
    low, high = (
        None if each is None or each in (-np.inf, np.inf) else checks.number("a limit", each) for each in limits
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"limits must have low < high, got {limits!r}")
    return low, high


def with_limits(members: Sequence[Choice], observations: Observations, given: Limits | None) -> list[Choice]:
    """The members with the limits that were `given`, or else with those of their own that these data do not pass."""
    limits = [given or members[0].limits(index) for index in range(len(observations.datasets))]
    for index, data in enumerate(observations.datasets):
        if data.likelihood is not None:
            if given is not None and all(each.likelihood is not None for each in observations.datasets):
                raise InputError(
                    f"{type(data.likelihood).__name__} data have the limits of their likelihood; leave limits out"
                )
            continue
        low, high = limits[index]
        least, most = data.values.min(), data.values.max()
        for member in members:
            if member.presence is None:
                _check_range(member.transforms[index], least, most)
            elif least < 0:
                raise InputError(
                    f"the choice has a hurdle for values that are zero or more, and these go down to {least:g}; "
                    "a model that was saved for other data has to be chosen again"
                )
        if given is None and low is not None and 0 < least < low:
            limits[index] = floor_of(data.values), high
        elif (low is not None and least < low) or (high is not None and most > high):
            passed = f"the data run from {least:g} to {most:g}, beyond the limits {low, high}"
            warn(
                f"{passed}; results keep to them" if given else f"{passed} of the saved choice, which are lifted",
                DataWarning,
            )
            limits[index] = given or (None, None)
    changed = {index: pair for index, pair in enumerate(limits) if given or pair != members[0].limits(index)}
    results = []
    for member in members:
        floors, ceilings = zip(*(changed.get(index, member.limits(index)) for index in range(len(limits))), strict=True)
        results.append(replace(member, floors=floors, ceilings=ceilings))
    return results


def _check_range(transform: object, least: float, most: float) -> None:
    if isinstance(transform, BoxCox) and least <= -transform.shift:
        raise InputError(
            f"the transform is {transform}, which needs values above {0 - transform.shift:g}, and these go down to "
            f"{least:g}; a model that was saved for other data has to be chosen again"
        )
    if isinstance(transform, NormalScore) and (least < transform.values[0] or most > transform.values[-1]):
        warn(
            f"the data run from {least:g} to {most:g}, and the normal scores only from {transform.values[0]:g} to "
            f"{transform.values[-1]:g}, to which they are clipped",
            DataWarning,
        )


def warn_of_clipping(member: Member, index: int, sites: Sites, centre: Array) -> None:
    """Warn of targets where a covariate beyond its range in the data drives the prediction into a limit."""
    data = member.observations.datasets[index]
    if member.observations.are_series and data.values.min() == member.choice.floors[index]:
        return  # records such as those of rain lie at their limit on many days, whatever the covariates
    known = data.covariates
    for name, values in sites.covariates.items():
        if (
            name in known
            and known[name].dtype.kind == values.dtype.kind == "f"
            and member.scores[index].likelihood is None
        ):
            low, high = known[name].min(), known[name].max()
            if count := np.count_nonzero(member.back(index).clips(centre[(values < low) | (values > high)])):
                warn(
                    f"at {count:,} places the covariate {name!r} lies beyond its range in the data, {low:g} to "
                    f"{high:g}, and the result is held at a limit; give limits=(None, None) and transform=None if the "
                    "field can go beyond it",
                    DataWarning,
                )
