"""From the data and the specification to a choice: propose members, then calibrate and weigh them."""

from dataclasses import replace

from ..fields.prior import Prior
from ..support.errors import InputError
from .account import describe_choice
from .barriers import checked_barrier
from .blending import blended
from .choice import Choice, Specification
from .limits import with_limits
from .observations import Observations
from .rate_member import priors_for
from .rate_selection import propose_rates
from .selection import propose


def choose(given: Observations, wanted: Specification) -> tuple[Choice, Prior]:
    """The choice, and the prior of its leading member. A saved choice is only checked against the data."""
    observations = given.canonical
    notes = [] if wanted.barrier is None else checked_barrier(given, wanted.barrier, wanted.mesh)
    if wanted.choice is not None:
        _require_fitting(wanted.choice, observations)
        members = wanted.choice.members
    else:
        if wanted.model is None:
            observations.require_enough(1 if wanted.trend == "auto" else len(wanted.trend))
        members = propose(observations, wanted)
        members = [
            replace(each, account=(*describe_choice(observations, each), *(("barrier", note) for note in notes)))
            for each in members
        ]
    members += propose_rates(observations, wanted) if wanted.choice is None else []
    members = with_limits(
        [replace(each, spacing=wanted.spacing or each.spacing) for each in members], given, wanted.limits
    )
    if not wanted.calibrate:
        members = [members[0].uncalibrated()]
    priors = [priors_for(wanted.ordered(given), each, wanted) for each in members]
    choice = Choice.blend(members) if members[0].calibrations else blended(observations.rough, members, priors)
    return choice, next(prior[0] for each, prior in zip(members, priors, strict=True) if each.model is choice.model)


def _require_fitting(choice: Choice, observations: Observations) -> None:
    if len(choice.noise) != len(observations.datasets):
        raise InputError(f"the choice was made for {len(choice.noise)} data sets, got {len(observations.datasets)}")
    if choice.is_spherical not in (None, observations.radius is not None):
        made, have = ("lon and lat", "x and y")[:: 1 if choice.is_spherical else -1]
        raise InputError(
            f"the choice was made for data in {made}, and these have {have}, so its lengths mean nothing for them; "
            "convert the coordinates, or choose again"
        )
