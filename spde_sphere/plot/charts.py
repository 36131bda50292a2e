"""Variograms, histograms and calibration."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..estimation.validation import Validation
from ..estimation.variogram import Variogram
from ..estimation.variogram_fit import VariogramFit
from ..simulation.histogram import Histogram, sorted_sample
from .style import axes_or_new


def variogram(*results: Variogram | VariogramFit, ax: Any = None) -> Any:
    """Empirical variograms as points, and fits as curves through theirs. Returns the axes."""
    ax, drawn = axes_or_new(ax), []
    for index, result in enumerate(results):
        empirical = result if isinstance(result, Variogram) else result.variogram
        if empirical not in drawn:
            drawn.append(empirical)
            name = "empirical" if empirical.direction is None else f"{empirical.direction:g}°"
            ax.plot(empirical.distance, empirical.semivariance, "o", color=f"C{index}", markersize=4, label=name)
        if isinstance(result, VariogramFit):
            distance = np.linspace(0, np.nanmax(empirical.distance), 201)[1:]
            name = " + ".join(type(part).__name__ for part in result.model.components)
            ax.plot(distance, result.curve(distance), color=f"C{index}", label=name)
    ax.set(xlabel="distance", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    ax.legend()
    return ax


def histogram(
    fields: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    target: Any = None,
    bins: int = 60,
    label: str = "value",
    ax: Any = None,
) -> Any:
    """The density of the pooled values, by `weights` such as ``mesh.areas``, beside a target's. Returns the axes."""
    ax, (values, mass) = axes_or_new(ax), sorted_sample(fields, weights)
    density, edges = np.histogram(values, bins, tuple(np.quantile(values, [0.0005, 0.9995])), weights=mass)
    ax.stairs(density / np.diff(edges), edges, fill=True, alpha=0.6, label="values")
    if target is not None:
        below = Histogram.of(target).cdf(np.append(np.nextafter(edges[:-1], -np.inf), edges[-1]))
        ax.stairs(np.diff(below) / np.diff(edges), edges, color="k", label="target")
        ax.legend()
    ax.set(xlabel=label, ylabel="density")
    return ax


def calibration(validation: Validation, *, ax: Any = None) -> Any:
    """How often the central intervals hold the observed value, against how often they should. Returns the axes."""
    ax, levels = axes_or_new(ax, (4.5, 4.5)), np.linspace(0, 1, 101)
    errors = np.sort(np.abs(validation.observed - validation.mean) / np.maximum(validation.std, 1e-300))
    ax.plot([0, 1], [0, 1], color="0.6", linestyle="--")
    ax.plot(levels, np.searchsorted(errors, ndtri((1 + levels) / 2)) / len(errors))
    ax.set(xlabel="stated probability", ylabel="observed coverage", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return ax
