"""What is drawn over and round a map: data, coastlines, ticks and the colour bar."""

from typing import TYPE_CHECKING

import numpy as np

from ..support.types import Array
from .scales import ColourScale, number_label, round_ticks, with_shared_power
from .style import INK, Axes, figure_of, literal

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable

_DEGREE_STEPS = (1, 2, 3, 5, 6, 10)
_INCHES_A_LETTER = 0.085
_SHARE_OF_AXES = 0.85  # that is left for a map once its labels have their room
_BAR_LENGTH = 0.75  # of the map's width
_INK_OF_DATA = 9000  # square points, shared among all the marks
_SMALLEST_OUTLINED = 4  # square points: a smaller mark would be all outline
_MARKS_ACROSS = 200


def draw_data(ax: Axes, x: Array, y: Array, values: Array, scale: ColourScale) -> None:
    """Discs in the colours of their values, with the most extreme on top."""
    area = float(np.clip(_INK_OF_DATA / _count_apart(x, y), 0.8, 24))
    order = np.argsort(np.abs(values - np.median(values)))
    is_outlined = area >= _SMALLEST_OUTLINED
    rim = 0.1 * float(np.sqrt(area)) if is_outlined else 0.07
    if is_outlined:  # white within black shows on any colour
        areas = np.full(len(x), area)  # with a single size, matplotlib would snap these alone to its pixels
        ax.scatter(x, y, areas, "black", edgecolors="black", linewidths=3 * rim, zorder=3, rasterized=True)
    ax.scatter(
        x[order],
        y[order],
        area,
        values[order],
        cmap=scale.cmap,
        norm=scale.norm,
        edgecolors="white" if is_outlined else "black",
        linewidths=rim,
        zorder=3,
        rasterized=True,
    )


def draw_places(ax: Axes, x: Array, y: Array) -> None:
    """Dots, with a white rim where there is room, so that they show on any colour."""
    area = float(np.clip(_INK_OF_DATA / 5 / _count_apart(x, y), 0.15, 10))
    rim = 0.4 if area >= _SMALLEST_OUTLINED else 0.0
    ax.scatter(x, y, area, "black", edgecolors="white", linewidths=rim, zorder=3, rasterized=True)


def _count_apart(x: Array, y: Array) -> int:
    """The number of marks that do not hide one another: clustered data need less ink than they count."""
    seen = np.isfinite(x)
    return int(np.count_nonzero(np.histogram2d(x[seen], y[seen], _MARKS_ACROSS)[0])) if seen.any() else 1


def draw_coast(ax: Axes, x: Array, y: Array) -> None:
    """Lines that leave the axes' limits alone."""
    ax.plot(x, y, color=INK, linewidth=0.5, scalex=False, scaley=False)


def draw_bar(
    ax: Axes, image: "ScalarMappable", scale: ColourScale, label: str, shown: Array, *, beside: bool = False
) -> None:
    """A colour bar under the axes or `beside` them, with an arrow where any value `shown` lies beyond it."""
    extend = scale.overflow(shown)
    if beside:
        bar = figure_of(ax).colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), extend=extend)
    else:
        bar = ax.figure.colorbar(
            image, ax=ax, orientation="horizontal", shrink=_BAR_LENGTH, pad=0.04, aspect=35, extend=extend
        )
    ticks, factor = with_shared_power(scale.ticks())
    if not beside:
        inches = _SHARE_OF_AXES * _BAR_LENGTH * ax.get_position(original=True).width * figure_of(ax).get_figwidth()
        if len(ticks) * _INCHES_A_LETTER * (1 + max(map(len, ticks.values()), default=0)) > inches:
            values = list(ticks)
            ticks = {value: ticks[value] for value in values[values.index(0) % 2 if 0 in values else 0 :: 2]}
    bar.set_ticks(list(ticks), labels=list(ticks.values()))
    bar.minorticks_off()
    bar.set_label(f"{literal(label)} {factor}".strip())


def angle_label(degrees: float, hemispheres: str) -> str:
    """Such as 170°W. `hemispheres` is "EW" or "NS"."""
    angle = round((degrees + 180) % 360 - 180, 9)
    return f"{abs(angle):.10g}°" + ("" if angle in (0, -180) else hemispheres[int(angle < 0)])


def set_ticks(ax: Axes, *, in_degrees: bool) -> None:
    """As many round numbers as fit without touching, written in full."""
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    width, height = _SHARE_OF_AXES * np.array(ax.get_position(original=True).size) * figure_of(ax).get_size_inches()
    if (aspect := ax.get_aspect()) != "auto":
        shape = float(aspect) * (north - south) / (east - west)
        width, height = min(width, height / shape), min(height, width * shape)

    def labelled(low: float, high: float, most: int, hemispheres: str) -> tuple[Array, list[str]]:
        if not in_degrees:
            values = round_ticks(low, high, most)
            return values, list(map(number_label, values))
        values = round_ticks(low, high, most, _DEGREE_STEPS if high - low > 50 else (1, 2, 5, 10))
        return values, [angle_label(value, hemispheres) for value in values]

    for most in range(8, 0, -1):
        values, labels = labelled(west, east, most, "EW")
        room = width * np.diff(values).min(initial=east - west) / (east - west)
        if room > _INCHES_A_LETTER * (2 + max(map(len, labels), default=0)):
            break
    ax.set_xticks(values, labels)
    ax.set_yticks(*labelled(south, north, int(np.clip(height / 0.45, 2, 8)), "NS"))
