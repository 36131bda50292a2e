"""What CF and the netCDF User's Guide say of missing values and of degrees, and xarray leaves undone."""

import re
from collections.abc import Hashable, Mapping
from typing import Literal

import numpy as np
import xarray as xr

from .checks import FILL_THRESHOLD

# What netCDF leaves in cells that were never written. Bytes have none: all 256 of their values may be data.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_LIMITS = ("valid_range", "valid_min", "valid_max")
# Values that run on past a limit, to within this share of their spread, show that the limit no longer holds.
_CLEARANCE = 0.1
_DEGREES = re.compile(r"(?:(?:decimal|arc|angular)[ _]?)?(?:degrees?|deg|°)[ _.]?(east|e|north|n)?")


def is_degrees(units: object) -> bool:
    """Whether `units` spell degrees of arc, with or without east or north.

    >>> [is_degrees(units) for units in ("degrees", "degreeN", "degrees_E", "degC")]
    [True, True, True, False]
    """
    return bool(_DEGREES.fullmatch(str(units).strip().lower()))


def geographic_axis(attributes: Mapping[Hashable, object]) -> Literal["lon", "lat"] | None:
    """Whether a variable's attributes make it a true longitude or latitude. Those of a rotated pole are neither.

    >>> geographic_axis({"units": "degreesE"}), geographic_axis({"standard_name": "latitude"})
    ('lon', 'lat')
    """
    standard_name = str(attributes.get("standard_name", ""))
    if standard_name.startswith("grid_"):
        return None
    match = _DEGREES.fullmatch(str(attributes.get("units", "")).strip().lower())
    direction = (match[1] or "") if match else ""
    if standard_name == "longitude" or direction.startswith("e"):
        return "lon"
    if standard_name == "latitude" or direction.startswith("n"):
        return "lat"
    return None


def masked(array: xr.DataArray) -> xr.DataArray:
    """The array with NaN for values outside its valid range, and for netCDF's default fill, packed or not.

    An array that was opened without decoding is unpacked first. The attributes that state a valid range are
    dropped, since they would not hold for what is computed from the result. A lazy array stays lazy.
    """
    if array.dtype.kind not in "iuf":
        return array
    array = _unpacked(array)
    valid = ~_is_default_fill(array) & ~_is_out_of_range(array)
    is_whole = array.chunks is None and bool(valid.all())
    result = array.copy(deep=False) if is_whole else array.where(valid)
    result.attrs = {name: value for name, value in array.attrs.items() if name not in _LIMITS}
    return result


def masked_dataset(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with `masked` applied to every variable but the axes."""
    result = dataset.copy()
    for name, variable in dataset.variables.items():
        if name not in dataset.xindexes:
            bare = xr.DataArray(variable)
            bare.encoding = variable.encoding
            result[name] = masked(bare).variable
    return result


def _unpacked(array: xr.DataArray) -> xr.DataArray:
    if not {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"} & set(array.attrs):
        return array
    raw = xr.Dataset({"raw": array.variable})
    decoded = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords=False)["raw"]
    result = array.copy(data=decoded.data)
    result.attrs = decoded.attrs
    result.encoding = decoded.encoding
    return result


def packing(array: xr.DataArray) -> tuple[np.dtype, float, float]:
    """The type in the file, and the scale and offset that turned it into the array's values."""
    encoding = array.encoding
    scale = np.ravel(encoding.get("scale_factor", 1.0))[0]
    offset = np.ravel(encoding.get("add_offset", 0.0))[0]
    return np.dtype(encoding.get("dtype", array.dtype)), float(scale), float(offset)


def _is_default_fill(array: xr.DataArray) -> xr.DataArray:
    stored, scale, offset = packing(array)
    if stored.kind == "f":
        return (abs(array) > FILL_THRESHOLD * min(abs(scale), 1.0)) & np.isfinite(array)
    fill = _DEFAULT_FILLS.get(stored.str[1:])
    has_own_fill = array.encoding.get("_FillValue") is not None or "_Unsigned" in array.encoding
    if fill is None or has_own_fill or "dtype" not in array.encoding:
        return xr.zeros_like(array, bool)
    return abs(array.astype(float) - (fill * scale + offset)) < abs(scale) / 2


def _is_out_of_range(array: xr.DataArray) -> xr.DataArray:
    stated = {name: np.ravel(array.attrs[name]) for name in _LIMITS if name in array.attrs}
    stated = {name: limit for name, limit in stated.items() if limit.dtype.kind in "iuf" and limit.size}
    if not stated:
        return xr.zeros_like(array, bool)
    both = stated.get("valid_range", np.array([-np.inf, np.inf]))
    ends = [stated.get("valid_min", both)[0], stated.get("valid_max", both)[-1]]
    (low, low_slack), (high, high_slack) = sorted(_unpacked_limit(array, end) for end in ends)
    outside = (array < low - low_slack) | (array > high + high_slack)
    if "dtype" in array.encoding or _limits_still_hold(array, outside):
        return outside
    return xr.zeros_like(array, bool)


def _unpacked_limit(array: xr.DataArray, limit: np.number) -> tuple[float, float]:
    """A limit in the array's units, and how far beyond it rounding could carry a valid value.

    CF wants the limits of packed data packed too. Many files give them unpacked, and then as floats.
    """
    stored, scale, offset = packing(array)
    value = float(limit)
    if limit.dtype.kind == "i" and str(array.encoding.get("_Unsigned")).lower() == "true":
        value %= 2 ** (8 * stored.itemsize)
    if limit.dtype.kind != "f" or stored.kind == "f" or np.isinf(value):
        value = value * scale + offset
    if np.isinf(value):
        return value, 0.0
    return value, abs(value) * float(np.finfo(np.float32).eps) if stored.kind == "f" else abs(scale) / 2


def _limits_still_hold(array: xr.DataArray, outside: xr.DataArray) -> bool:
    """Attributes outlive arithmetic, so an array that is not as it was read may carry limits in other units."""
    values, is_outside = array.to_numpy(), outside.to_numpy()
    inside, beyond = values[~is_outside & ~np.isnan(values)], values[is_outside]
    if not len(inside) or not len(beyond):
        return False
    gaps = np.maximum(inside.min() - beyond, beyond - inside.max())
    return bool(gaps.min() > _CLEARANCE * np.ptp(inside))
