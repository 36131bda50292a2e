"""Pictures. They need the extra ``spde_sphere[plot]``, which is imported on first use."""

from .charts import calibration, histogram, variogram
from .ensemble import diagnostics
from .globes import globe, to_pyvista
from .maps import mollweide, section
from .style import save

__all__ = [
    "calibration",
    "diagnostics",
    "globe",
    "histogram",
    "mollweide",
    "save",
    "section",
    "to_pyvista",
    "variogram",
]
