"""The model of a station series, in sentences."""

from collections.abc import Callable, Iterator

import numpy as np

from ..models.base import Model
from ..models.classical import Nugget
from ..models.series import Cycle, Drift, Gain, Lasting, StationSeries


def describe_series(
    model: StationSeries, describe_field: Callable[[Model], str], *, has_dates: bool
) -> Iterator[tuple[str, str]]:
    """Pairs of a topic and a sentence."""
    unit = " days" * has_dates

    def in_space(spatial: Model, own: str) -> str:
        return "; plus ".join(
            f"{own}, variance {part.variance:.3g}" if isinstance(part, Nugget) else describe_field(part)
            for part in spatial.components
        )

    yield "model", "station series: a lasting pattern, and a level and weather for each step"
    for pattern in model.patterns:
        if isinstance(pattern, Lasting) and pattern.model is not None:
            yield "lasting pattern", in_space(pattern.model, "each station's own offset")
    weather = in_space(model.model.model, "each station's own part")
    low, high = np.quantile(model.scales or [1.0], [0.05, 0.95])
    yield "weather", f"{weather}; timescale {model.model.timescale:.3g}{unit}"
    yield "weather", f"scaled at each step, mostly by {low:.2g} to {high:.2g}"
    for effect in model.effects:
        name = "the level" if effect.covariate is None else f"the slope of {effect.covariate}"
        yield "steps", f"{name} varies by {effect.variance**0.5:.3g}, with the timescale {effect.timescale:.3g}{unit}"
    for pattern in model.patterns:
        local = "" if pattern.model is None else f", and by {pattern.model.variance**0.5:.2g} from place to place"
        if isinstance(pattern, Gain) and pattern.model is not None:
            yield "steps", f"places follow the level more or less, by {pattern.model.variance**0.5:.2g}"
        elif isinstance(pattern, Drift):
            rate = f"{pattern.variance**0.5:.3g} {'a day' if has_dates else 'in each unit of time'}"
            yield "trend in time", f"the values change steadily by about {rate}{local}; forecasts go on with it"
        elif isinstance(pattern, Cycle):
            size = np.sqrt(2 * pattern.variance)
            yield "cycle", f"with the period {pattern.period:.5g}{unit} the values swing by about {size:.3g}{local}"
