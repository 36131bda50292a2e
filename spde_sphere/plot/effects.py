"""The effects of covariates, with their uncertainty."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..fields.effects import FittedEffect
from .style import Axes, Figure, literal, new_figure

_COLUMNS = 3
_PANEL = (4.0, 3.0)  # inches
_MOST_LABELS = 15  # of classes, which a panel has room for
_REACH = ndtri(0.975)


def effects_figure(effects: Sequence[tuple[str, FittedEffect]]) -> Figure:
    """A panel for each effect, with its 95% interval. Each comes with the name of the scale that it is on."""
    columns, rows = min(len(effects), _COLUMNS), -(-len(effects) // _COLUMNS)
    figure = new_figure(_PANEL[0] * columns, _PANEL[1] * rows)
    for index, (scale, effect) in enumerate(effects):
        ax = figure.add_subplot(rows, columns, index + 1)
        ax.axhline(0.0, color="0.4", linestyle="--", linewidth=1.0)
        (_classes if effect.is_categorical else _curve)(ax, effect)
        ax.set(xlabel=literal(effect.name), ylabel=literal(f"effect on\n{scale}"))
    return figure


def _curve(ax: Axes, effect: FittedEffect) -> None:
    reach = _REACH * effect.std
    ax.fill_between(effect.values, effect.mean - reach, effect.mean + reach, alpha=0.25, linewidth=0)
    ax.plot(effect.values, effect.mean)


def _classes(ax: Axes, effect: FittedEffect) -> None:
    positions = np.arange(len(effect.values))
    ax.errorbar(positions, effect.mean, _REACH * effect.std, fmt="o", markersize=4)
    shown = positions[:: -(-len(positions) // _MOST_LABELS)]
    ax.set_xticks(shown, [literal(str(label)) for label in effect.values[shown]], rotation=45, ha="right")
    ax.set_xlim(-0.5, len(positions) - 0.5)
