"""Colour scales that show the signal, and round numbers to label them with."""

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.types import Array

if TYPE_CHECKING:
    from matplotlib.colors import Normalize

_SEQUENTIAL = "viridis"
_DIVERGING = "RdBu_r"
_ANOMALY = re.compile(r"anomal|resid|differen|change|bias", re.IGNORECASE)
_MOST_SORTED = 1_000_000  # values, from which quantiles are taken
_BULK = 0.9  # the share of a map that must not be squeezed into one colour
_LONG_TAIL = 3.5  # a scale this many times longer than the bulk needs is stretched or cut short
_GREATEST_STRETCH = 100  # of the colours near the centre, against a linear scale
_DATA_SHOWN = (0.02, 0.98)  # the quantiles of the data that the scale takes in; wilder ones saturate
_FEWEST_OF_A_SIGN = 0.2  # of values that are balanced about zero ...
_SHORTER_REACH = 0.4  # ... and how far they reach on one side, against the other
_LONGEST_LABEL = 6  # letters
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TICKS = 7


@dataclass(frozen=True)
class ColourScale:
    """Colours from `low` to `high`: linear, or as asinh((value - centre) / softness), which tames a long tail."""

    cmap: str
    low: float
    high: float
    centre: float = 0.0
    softness: float | None = None

    @classmethod
    def of(
        cls,
        values: Array,
        data: Array | None = None,
        *,
        label: str = "",
        cmap: str | None = None,
        limits: tuple[float, float] | None = None,
    ) -> "ColourScale":
        """The scale that holds a map's values and most of the data.

        It diverges only for signed anomalies, and is then linear, so that its ticks are even. Peaks far beyond the
        rest of such a map take the colour of the scale's end.
        """
        present = values[np.isfinite(values)]
        if not present.size:
            raise InputError("the field has no finite value to draw")
        if limits is not None:
            return cls(cmap or (_DIVERGING if limits[0] == -limits[1] else _SEQUENTIAL), *_apart(*limits))
        ends = [present.min(), present.max(), *(() if data is None else np.quantile(data, _DATA_SHOWN))]
        low, high = _apart(min(ends), max(ends))
        sample = present[:: present.size // _MOST_SORTED + 1]
        if low < 0 < high and (_ANOMALY.search(label) or _is_balanced(sample if data is None else data)):
            peak = max(-low, high)
            reach = float(np.clip(_LONG_TAIL * np.quantile(np.abs(sample), _BULK), peak / _LONG_TAIL, peak))
            return cls(cmap or _DIVERGING, -reach, reach)
        centre, top = np.quantile(sample, [0.5, _BULK])
        softness = _softness(top - low, high - low)
        return cls(cmap or _SEQUENTIAL, low, high, float(centre), softness and softness / 2)

    def _stretch(self, values: Array) -> Array:
        return values if self.softness is None else np.arcsinh((values - self.centre) / self.softness)

    def _unstretch(self, values: Array) -> Array:
        return values if self.softness is None else self.centre + self.softness * np.sinh(values)

    def positions(self, values: Array) -> Array:
        """Where values lie along the colour bar, from 0 to 1."""
        start, end = self._stretch(np.array([self.low, self.high]))
        return np.asarray((self._stretch(values) - start) / (end - start))

    def overflow(self, values: Array) -> Literal["neither", "min", "max", "both"]:
        """The ends of the scale that some values lie beyond, in matplotlib's words."""
        slack = 1e-9 * (self.high - self.low)
        if np.any(values < self.low - slack):
            return "both" if np.any(values > self.high + slack) else "min"
        return "max" if np.any(values > self.high + slack) else "neither"

    @property
    def norm(self) -> "Normalize":
        """The same for matplotlib."""
        colors = import_extra("matplotlib.colors", "plot")
        norm: Normalize = colors.Normalize(self.low, self.high)
        if self.softness is not None:
            norm = colors.FuncNorm((self._stretch, self._unstretch), self.low, self.high)
        return norm

    def ticks(self) -> dict[float, str]:
        """Round values, spread along the bar, with their labels."""
        if self.softness is None:
            values = round_ticks(self.low, self.high, _TICKS).tolist()
        else:
            ends = self._stretch(np.array([self.low, self.high]))
            marks = np.linspace(ends[0], ends[1], _TICKS + 1)
            slack = 0.3 * (marks[1] - marks[0])
            windows = (self._unstretch(np.clip(marks + shift, *ends)) for shift in (-slack, slack))
            values = list(map(_roundest, *windows))
        return {value: number_label(value) for value in values}


def _apart(low: float, high: float) -> tuple[float, float]:
    """Limits that differ by more than rounding."""
    is_flat = high - low <= 1e-11 * max(abs(low), abs(high))
    return (float(low) - 0.5, float(low) + 0.5) if is_flat else (float(low), float(high))


def _is_balanced(values: Array) -> bool:
    """Whether zero is in the middle of the values, as it is of anomalies and is not of temperatures or heights."""
    low, high = np.quantile(values, [0.005, 0.995])
    positive = np.mean(values > 0)
    return bool(min(positive, 1 - positive) > _FEWEST_OF_A_SIGN and min(-low, high) > _SHORTER_REACH * max(-low, high))


def _softness(bulk: float, span: float) -> float | None:
    return float(max(bulk, 2 * span / _GREATEST_STRETCH)) if span > _LONG_TAIL * bulk else None


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits between two."""
    decade = 10.0 ** math.ceil(math.log10(max(abs(low), abs(high))))
    while True:
        for step in (decade, decade / 2):
            if low <= (value := round((low + high) / 2 / step) * step) <= high:
                return value
        decade /= 10


def round_ticks(low: float, high: float, most: int, steps: tuple[float, ...] = (1, 2, 2.5, 5, 10)) -> Array:
    """The multiples of a round step between two values, which make at most `most` intervals."""
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(factor * decade for factor in steps if factor * decade * most >= (high - low) * (1 - 1e-9))
    return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)


def number_label(value: float) -> str:
    """A round number in full, or with an exponent if it is huge or tiny."""
    text = f"{value + 0.0:.12g}" if value == 0 or 1e-4 <= abs(value) < 1e8 else f"{value:.5g}"
    return text.replace("-", "\N{MINUS SIGN}")


def with_shared_power(ticks: dict[float, str], *, plain: bool = False) -> tuple[dict[float, str], str]:
    """Long labels in thousands, millions or thousandths, if that shortens them, and the text that says so.

    That text is `plain` for VTK, whose fonts have no raised digits.
    """
    longest = max(map(len, ticks.values()), default=0)
    if longest <= _LONGEST_LABEL:
        return ticks, ""
    power = 3 * round((math.log10(max(map(abs, ticks))) - 1) / 3)
    scaled = {value: number_label(value / 10.0**power) for value in ticks}
    if max(map(len, scaled.values())) >= longest:
        return ticks, ""
    return scaled, f"(x 1e{power})" if plain else f"(\N{MULTIPLICATION SIGN}10{str(power).translate(_RAISED)})"
