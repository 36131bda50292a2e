"""A mask as the barrier of a map."""

from collections.abc import Callable
from functools import partial

from ..support.types import Array
from .mapping import contains
from .masks import Mask


def barrier(mask: Mask, *, crs: str | None = None) -> Callable[..., Array]:
    """Make a barrier that correlation does not cross, to give `krige` as ``barrier=``.

    Parameters
    ----------
    mask
        "land" for data of the sea, "ocean" for data on land, or polygons or a raster, as for `contains`.
    crs
        The reference system of the data's coordinates. Longitudes and latitudes are on WGS 84 by default.

    Returns
    -------
    function
        It takes ``lon=`` and ``lat=``, or ``x=`` and ``y=``, and tells which places lie inside the barrier.

    See Also
    --------
    contains : The same test for given places.
    """
    return partial(contains, mask, crs=crs)
