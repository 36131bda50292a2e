"""Variograms, histograms, and the checks of a model against its data."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr, ndtri

from ..estimation.validation_results import Scored
from ..estimation.variogram import Variogram
from ..estimation.variogram_fit import VariogramFit
from ..simulation.histogram import Histogram, sorted_sample
from ..simulation.request import HistogramLike
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .style import Axes, axes_or_new, literal

_SQUARE = (4.5, 4.5)  # inches
_HISTOGRAM_SPAN = (0.0005, 0.9995)  # quantiles: the rare values beyond would leave most bins empty
_BAND = (0.025, 0.975)
_MOST_MARKED = 2000  # points of a quantile plot, more than a page can part
_SPAN_OF_A_LOG_AXIS = 10  # positive values whose largest is this many times their median are drawn by their logarithm
_INK_OF_POINTS = 4000  # square points, shared among the marks of a scatter plot
_IDEAL = {"color": "0.4", "linestyle": "--", "linewidth": 1.0}


def variogram(*results: Variogram | VariogramFit, ax: "Axes | None" = None) -> Axes:
    """Draw empirical variograms as points, and fits as curves through theirs.

    Parameters
    ----------
    *results
        What `variogram` and `fit_variogram` return.
    ax
        Axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Semivariance against distance.
    """
    ax = axes_or_new(ax)
    drawn = []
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
    ax.set(xlabel="distance", ylabel="semivariance", xlim=(0, None), ylim=(0, 1.05 * ax.dataLim.y1 or None))
    ax.legend()
    return ax


def histogram(
    fields: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    target: HistogramLike | None = None,
    bins: int = 60,
    label: str = "value",
    ax: "Axes | None" = None,
) -> Axes:
    """Draw the density of the pooled values, beside that of a target.

    Parameters
    ----------
    fields
        One field or a stack.
    weights
        What each vertex stands for, such as ``mesh.areas``; equal by default.
    target
        Training values, a frozen ``scipy.stats`` distribution or a `Histogram`.
    bins
        The number of bars.
    label
        The text of the horizontal axis.
    ax
        Axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Density against value.
    """
    ax = axes_or_new(ax)
    values, mass = sorted_sample(fields, weights)
    density, edges = np.histogram(values, bins, tuple(np.quantile(values, _HISTOGRAM_SPAN)), weights=mass)
    ax.stairs(density / np.diff(edges), edges, fill=True, alpha=0.6, label="values")
    if target is not None:
        below = Histogram.of(target).cdf(np.append(np.nextafter(edges[:-1], -np.inf), edges[-1]))
        ax.stairs(np.diff(below) / np.diff(edges), edges, color="k", label="target")
        ax.legend()
    ax.set(xlabel=label, ylabel="density")
    return ax


def calibration(validation: Scored, *, ax: "Axes | None" = None) -> Axes:
    """Draw how often the central intervals hold the observed value, against how often they should.

    Parameters
    ----------
    validation
        What `leave_one_out` or `cross_validate` returns, or the ``validation`` of `krige`.
    ax
        Axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A curve below the diagonal means that the intervals are too narrow. The band is what chance allows.
    """
    ax = axes_or_new(ax, _SQUARE)
    levels = np.linspace(0, 1, 101)
    needed = np.sort(np.abs(2 * validation.probabilities - 1))
    chance = ndtri(_BAND[1]) * np.sqrt(levels * (1 - levels) / len(needed))
    ax.plot([0, 1], [0, 1], **_IDEAL)  # type: ignore[arg-type]
    ax.fill_between(levels, levels - chance, levels + chance, color="0.88", label="within chance")
    ax.plot(levels, np.searchsorted(needed, levels, "right") / len(needed), label="observed")
    ax.set(xlabel="stated probability", ylabel="observed coverage", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.legend(loc="upper left")
    return ax


def cross_validation(validation: Scored, *, label: str = "", ax: "Axes | None" = None) -> Axes:
    """Draw each observed value against what was predicted without it.

    Parameters
    ----------
    validation
        As for `calibration`.
    label
        What was measured.
    ax
        Axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Both axes are logarithmic for positive values with a long tail.
    """
    ax = axes_or_new(ax, _SQUARE)
    both = np.concatenate([validation.observed, validation.mean])
    _scatter(ax, validation.mean, validation.observed)
    ax.plot(*[[both.min(), both.max()]] * 2, **_IDEAL)  # type: ignore[arg-type]
    ax.set(xscale=_scale_for(both), yscale=_scale_for(both))
    name = f" {literal(label)}".rstrip()
    ax.set(xlabel=f"predicted{name}", ylabel=f"observed{name}", aspect="equal")
    return ax


def residuals(values: ArrayLike, *, expected: ArrayLike | None = None, ax: "Axes | None" = None) -> Axes:
    """Draw sorted residuals against the quantiles of the standard normal distribution, or against predictions.

    Parameters
    ----------
    values
        Residuals that are standard normal if the model is right, such as the randomized quantile residuals of
        ``posterior.response().residuals()``.
    expected
        The value predicted for each datum, to draw the residuals against. A slope or a funnel is a fault of the model.
    ax
        Axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Each residual lies in the band with a probability of 95%. Ends that are too steep mean overdispersion.
    """
    ordered = np.sort(checks.finite("values", values).ravel())
    if not (count := len(ordered)):
        raise InputError("there are no residuals to draw")
    if expected is not None:
        return _against(checks.one_each("expected", expected, count, "residual"), np.ravel(values), ax)
    even = ndtri(0.5 / count) * np.linspace(1, -1, _MOST_MARKED)
    ranks = np.arange(count) if count <= _MOST_MARKED else np.unique((ndtr(even) * count).astype(int))
    expected = ndtri((ranks + 0.5) / count)
    low, high = (ndtri(betaincinv(ranks + 1, count - ranks, level)) for level in _BAND)
    ax = axes_or_new(ax, _SQUARE)
    ax.fill_between(expected, low, high, color="0.88", label="within chance")
    ax.plot(expected, expected, **_IDEAL)  # type: ignore[arg-type]
    ax.plot(expected, ordered[ranks], "o", markersize=2.5, label="residuals")
    ax.set(xlabel="standard normal quantile", ylabel="quantile residual")
    ax.legend(loc="upper left")
    return ax


def _against(expected: Array, values: Array, ax: "Axes | None") -> Axes:
    ax = axes_or_new(ax, _SQUARE)
    ax.axhspan(ndtri(_BAND[0]), ndtri(_BAND[1]), color="0.88", zorder=0)
    ax.axhline(0.0, **_IDEAL)  # type: ignore[arg-type]
    _scatter(ax, expected, values)
    ax.set(xlabel="predicted value", ylabel="quantile residual", xscale=_scale_for(expected))
    return ax


def _scatter(ax: Axes, x: Array, y: Array) -> None:
    area = float(np.clip(_INK_OF_POINTS / len(x), 2.5, 16))
    ax.scatter(x, y, area, alpha=0.6, linewidths=0, rasterized=True)


def _scale_for(values: Array) -> str:
    return "log" if values.min() > 0 and values.max() > _SPAN_OF_A_LOG_AXIS * np.median(values) else "linear"
