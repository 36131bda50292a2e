"""Maps for a GIS: grids with a reference system, rasters, masks and polygons.

All but a plain grid need the extra ``spde_sphere[gis]``, which is imported on first use.
"""

from .areal import area_data
from .barriers import barrier
from .geotiff import write_geotiff
from .mapping import averages, contains, raster_values, to_dataset

__all__ = ["area_data", "averages", "barrier", "contains", "raster_values", "to_dataset", "write_geotiff"]
