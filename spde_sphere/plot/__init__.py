"""Pictures. They need the extra ``spde_sphere[plot]``, which is imported on first use."""

from .charts import calibration, cross_validation, histogram, residuals, variogram
from .datasets import animate, dataset
from .ensemble import diagnostics
from .globes import globe, to_pyvista
from .maps import mollweide, polar, section
from .reports import report
from .style import save
from .volumes import to_shells, to_volume

__all__ = [
    "animate",
    "calibration",
    "cross_validation",
    "dataset",
    "diagnostics",
    "globe",
    "histogram",
    "mollweide",
    "polar",
    "report",
    "residuals",
    "save",
    "section",
    "to_pyvista",
    "to_shells",
    "to_volume",
    "variogram",
]
