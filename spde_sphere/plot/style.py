"""What all pictures share: colour scales, axes, coastlines and saving."""

import os
import sys
from functools import cache
from typing import Any

import numpy as np

from ..geometry.coordinates import normalized
from ..io.files import PathLike, replacing
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.types import Array


def pyplot() -> Any:
    """matplotlib.pyplot."""
    return import_extra("matplotlib.pyplot", "plot")


def require_display(option: str) -> None:
    """Refuse to open a window where there is no screen."""
    if (
        sys.platform == "linux"
        and "ipykernel" not in sys.modules
        and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    ):
        raise InputError(f"there is no display to open a window on; write a PNG with {option}")


def axes_or_new(ax: Any, size: tuple[float, float] = (6.0, 4.0), **options: Any) -> Any:
    """The given axes, or those of a new figure."""
    return ax or pyplot().figure(figsize=size, layout="constrained").add_subplot(**options)


def colour_scale(
    values: Array, cmap: str | None, limits: tuple[float, float] | None
) -> tuple[str, tuple[float, float]]:
    """Diverging about zero for values of both signs in like measure, else sequential; outliers saturate."""
    present = values[np.isfinite(values)]
    if not present.size:
        raise InputError("the field has no finite value to draw")
    low, high = limits or np.quantile(present[:: present.size // 1_000_000 + 1], [0.005, 0.995])
    signed = min(-low, high) > 0.2 * max(-low, high)
    if signed and limits is None:
        low, high = -max(-low, high), max(-low, high)
    return cmap or ("RdBu_r" if signed else "viridis"), (float(low), float(high if high > low else low + 1))


@cache
def coastlines() -> Array:
    """Unit vectors along the outlines of the continents and large islands that VTK ships; NaN between outlines."""
    source = import_extra("vtkmodules.vtkFiltersHybrid", "plot").vtkEarthSource()
    source.SetOnRatio(1)
    source.Update()
    to_numpy, outlines = (import_extra("vtkmodules.util.numpy_support", "plot").vtk_to_numpy, source.GetOutput())
    points, lines = normalized(to_numpy(outlines.GetPoints().GetData()).astype(float)), outlines.GetLines()
    return np.insert(
        points[to_numpy(lines.GetConnectivityArray())], to_numpy(lines.GetOffsetsArray())[1:], np.nan, axis=0
    )


def save(picture: Any, path: PathLike, dpi: int = 130) -> None:
    """Write a matplotlib figure, or the figure of some axes, and close it."""
    figure = picture.figure
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=dpi)
    pyplot().close(figure)
