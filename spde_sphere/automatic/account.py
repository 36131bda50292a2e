"""What `krige` chose and why, in sentences."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ..estimation.validation_results import CrossValidation
from ..fields.effects import FittedEffect
from ..geometry.continuum import has_vertices
from ..models.base import Model
from ..models.classical import Nugget
from ..models.coregionalization import Coregionalization
from ..models.depth import SpaceDepth
from ..models.series import StationSeries
from ..models.spacetime import SpaceTime
from ..models.spde import MaternShape
from ..observations.points import sides_of
from .choice import Choice
from .member import Member
from .observations import Observations
from .outliers import outliers_of
from .series_account import describe_series
from .structures import ellipse_of, smoothness_of

_NO_SKILL = 0.05  # of the variance
_FEW_HELD_OUT = 30
_LISTED = 5  # outliers


def describe(
    given: Observations, members: Sequence[Member], validation: CrossValidation | None, gaps: CrossValidation | None
) -> list[tuple[str, str]]:
    """The whole account of a map of the `given` data."""
    leading = members[0]
    rows = [("data", _describe_data(given, leading.observations)), *leading.choice.account]
    rows += [("limits", _describe_limits(leading)), ("blend", _describe_blend(members))]
    rows += [(f"effect of {effect.name}", f"on {scale}, {effect}") for scale, effect in main_effects(members)]
    rows += [("solver", _describe_solver(leading)), ("intervals", _describe_intervals(_heaviest(members).choice))]
    rows += [("outliers", describe_outliers(leading))]
    if validation is None:
        rows.append(("cross-validation", "none, since no datum could be spared"))
    else:
        rows += [("cross-validation", repr(validation)), ("gaps", repr(gaps) if gaps else "")]
        rows += [("skill", _describe_skill(validation))]
    return [(topic, text) for topic, text in rows if text]


def _heaviest(members: Sequence[Member]) -> Member:
    return max(members, key=lambda member: member.choice.weight)


def main_effects(members: Sequence[Member]) -> list[tuple[str, FittedEffect]]:
    """`Member.effects` of the member with the greatest weight."""
    return _heaviest(members).effects


def _describe_data(given: Observations, used: Observations) -> str:
    counts = ", ".join(f"{len(used.values(name)):,} {f'of {name}' if name else 'values'}" for name in used.variables)
    layers = {"times": used.steps, "depths": used.depths}
    text = f"{counts} at {len(used.stations[0]):,} places"
    text += "".join(f" and {len(found):,} {noun}" for noun, found in layers.items() if found is not None)
    if areas := sum(map(len, used.areal)):
        text += f"; {'all' if areas == len(used) else f'{areas:,}'} are averages over areas"
    for side, word in [(-1, "below"), (1, "above")]:
        if count := sum(np.count_nonzero(sides_of(data) == side) for data in used.datasets):
            text += f"; {count:,} are known only to lie {word} a limit"
    copies = len(given) - len(used)
    return f"{text}; {copies:,} exact copies of rows are left out" if copies else text


def describe_choice(observations: Observations, choice: Choice) -> Iterator[tuple[str, str]]:
    """The choice's `account` holds only the reasons so far, by topic."""
    reasons = dict(choice.account)

    def because(text: str, topic: str) -> str:
        return f"{text} ({reasons[topic]})" if reasons.get(topic) else text

    for name in observations.variables:
        index = observations.names.index(name)
        prefix = f"{name}: " if len(observations.variables) > 1 else ""
        if (likelihood := observations.datasets[index].likelihood) is None:
            text = because(str(choice.transforms[index] or "none"), f"transform {name}")
            yield "transform", prefix + text + " (averages take none)" * bool(observations.of(name).areal)
        else:
            fitted = "".join(f", {key} {value:.3g}" for key, value in choice.likelihoods[index].items())
            effort = f"; results are for {likelihood.effort_name} of one" if likelihood.effort_name else ""
            link = "" if likelihood.link == "identity" else f"; the model is that of the {likelihood.link}"
            yield "likelihood", prefix + type(likelihood).__name__ + fitted + link + effort
    yield "trend", because(" + ".join(choice.trend) or "none", "trend")
    unit = " km" if observations.is_earth else ""
    parts = choice.model.components
    if isinstance(choice.model, StationSeries):
        has_dates = observations.steps is not None and observations.steps.calendar is not None
        yield from describe_series(choice.model, partial(_describe_part, unit=unit), has_dates=has_dates)
        parts = ()
    for index, part in enumerate(parts):
        topic = "scales" if index == 1 and "scales" in reasons else "nugget" if index == len(parts) - 1 else ""
        yield "model", because(("plus " if index else "") + _describe_part(part, unit), topic)
    ellipse = ellipse_of(choice.model)
    if ellipse is not None and not np.ndim(ellipse.ratio):
        axis = "the x axis" if observations.radius is None else "east"
        text = f"ranges are {ellipse.ratio:.3g} times longer at {ellipse.angle:.0f} degrees from {axis} than across"
        yield "anisotropy", because(text, "anisotropy")
    if "range" in reasons:
        yield "range", reasons["range"]
    if isinstance(choice.model, StationSeries) and set(choice.noise) == {0.0}:
        yield "noise", "it is in each station's own part of the weather, so std and quantiles both take it in"
    elif any(data.likelihood is None for data in observations.datasets):
        labels = [f"{name} " * (len(observations.variables) > 1) for name in observations.names]
        sigmas = ["as given" if sigma is None else f"{sigma:.3g}" for sigma in choice.noise]
        sets = zip(labels, sigmas, observations.datasets, strict=True)
        found = ", ".join(label + sigma for label, sigma, data in sets if data.likelihood is None)
        scale = ", after the transform" * any(choice.transforms)
        yield "noise", f"sigma {found}{scale}; std leaves the noise out, and quantiles take it in"


def _describe_part(part: Model, unit: str) -> str:
    if isinstance(part, SpaceTime):
        return f"{_describe_part(part.model, unit)}, and the timescale {part.timescale:.3g}"
    if isinstance(part, SpaceDepth):
        return f"{_describe_part(part.model, unit)}, and the vertical range {part.vertical_range:.3g}"
    if isinstance(part, Nugget) and not np.ndim(part.variance):
        return f"a nugget that all data of one place share, variance {part.variance:.3g}"
    if isinstance(part, Coregionalization) and isinstance(part.model, Nugget):
        return "a nugget that the variables share at one place"
    if isinstance(part, Coregionalization):
        stds = np.sqrt(np.maximum(part.sills.diagonal(), 1e-300))
        pairs = zip(part.variables[1:], part.sills[0, 1:] / stds[0] / stds[1:], strict=True)
        listed = ", ".join(f"{value:.2f} with {name}" for name, value in pairs)
        shape = _describe_part(part.model, unit).partition(", variance")[0]
        return f"{shape}, in which {part.variables[0]} correlates {listed}"
    if isinstance(part, MaternShape) and not np.ndim(part.range) and not np.ndim(part.variance):
        return f"Matern with nu {part.nu:.3g}, range {part.range:.4g}{unit}, variance {part.variance:.3g}"
    return repr(part)


def _describe_limits(member: Member) -> str:
    observations, found = member.observations, []
    for name in observations.variables:
        index = observations.names.index(name)
        low, high = member.choice.limits(index)
        is_tiny = low is not None and 0 < low < observations.values(name).min() / 10
        parts = [] if low is None else ["stay positive, as the data are" if is_tiny else f"are never below {low:g}"]
        parts += [] if high is None else [f"are never above {high:g}"]
        if parts and observations.datasets[index].likelihood is None:
            found.append(f"results{f' for {name}' * (len(observations.variables) > 1)} {' and '.join(parts)}")
    return "; ".join(found)


def _describe_blend(members: Sequence[Member]) -> str:
    others = [
        f"{each.choice.weight:.0%} from {_kind_of(each)} with the transform {each.choice.transforms[0] or 'none'}"
        for each in members[1:]
        if each.choice.weight
    ]
    if any(each.choice.presence and not each.choice.weight for each in members):
        others.append("the chance of zero from a hurdle")
    if not members[0].choice.weight:
        return f"each quantile is {', and '.join(others)}; the model above only correlates the realizations"
    text = f"{members[0].choice.weight:.0%} of each quantile is from this model, and {', '.join(others)}"
    return (text + "; each counts for more where it is surer" * bool(members[0].choice.sharpness)) * bool(others)


def _kind_of(member: Member) -> str:
    if member.choice.presence is not None:
        return "a hurdle, that is the chance of a value above zero times a Gaussian model of such values"
    if member.choice.is_of_rates:
        return "a Gaussian model of the values"
    if not member.observations.are_series:
        ellipse = "no" if ellipse_of(member.choice.model) is None else "an"
        return f"one of nu {smoothness_of(member.choice.model):.2g} and {ellipse} ellipse"
    return "a station series" if isinstance(member.choice.model, StationSeries) else "a field in space and time"


def _describe_solver(member: Member) -> str:
    observations, prior = member.observations, member.posterior.prior
    if prior.options.neighbours:
        text = f"each place from its {prior.options.neighbours} nearest data and some farther ones, with no mesh"
        is_local = any(each and each.power for each in member.choice.calibrations)
        return text + "; the smoothing and the direction adapt to the errors nearby" * is_local
    if isinstance(prior.model, StationSeries):
        return f"at the {len(observations.stations[0]):,} stations themselves, step by step, with no mesh"
    if not has_vertices(prior.mesh):
        return f"at the {len(observations):,} data themselves, with no mesh, so exact at any place"
    spacing = f"{prior.mesh.spacing:.3g}{' km' * observations.is_earth}"
    text = f"a mesh of {prior.mesh.n_vertices:,} vertices, {spacing} apart at the data"
    own = [mesh for mesh in prior.options.meshes if mesh is not None]
    text += "".join(f", and one of {mesh.n_vertices:,} for the longer range" for mesh in own)
    return text if prior.steps is None else f"{text}, at {len(prior.steps):,} times"


def describe_outliers(member: Member, row_name: Callable[[int], str] | None = None) -> str:
    """`row_name` says where a row of the first data set came from, if that is known."""
    found, named = outliers_of(member), []
    for index, row, expected in found[:_LISTED]:
        data = member.observations.datasets[index]
        of = f" of data set {index}" * (len(member.scores) > 1)
        source = row_name(data.kept[row]) if row_name and index == 0 else f"index {data.kept[row]}{of}"
        named.append(
            f"{data.values[row]:g} at {source} ({data.places.describe(row)}), where its neighbours "
            f"suggest {expected:.3g}"
        )
    more = f"; and {len(found) - len(named):,} more" * (len(found) > len(named))
    return f"far out of line, and kept: {'; '.join(named)}{more}" if found else ""


def _describe_intervals(choice: Choice) -> str:
    """How they differ from the model's."""
    found = [each for each in choice.calibrations if each is not None]
    if not found:
        return "the model's own"
    how = (
        "place by place, by the size of the errors nearby" if any(each.is_local for each in found) else "by one factor"
    )
    return f"scaled {how}, with tails fitted to held-out errors; far from data they return to the model's"


def _describe_skill(validation: CrossValidation) -> str:
    """What the held-out values say of the map, and no more."""
    if len(validation.observed) < _FEW_HELD_OUT:
        return "there are too few data to tell how good the map is"
    if not validation.skill > _NO_SKILL:
        return "the map predicts held-out values little or no better than their plain mean does"
    return f"the map explains {min(validation.skill, 0.999):.1%} of the variance of held-out values"
