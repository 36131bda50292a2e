"""Numbers that stand for "no value"."""

from collections.abc import Collection

import numpy as np

from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from .table import Table

_NINES = np.array(
    [99.9, 99.99, 999, 999.9, 999.99, 999.25, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 32767, 32768]
)
_NEVER_IGNORED = np.array([-999.0, -9999.0, -99999.0, -999.9, -999.99, -999.25])


def without_sentinels(table: Table, column: int, values: Array, missing: Collection[float], *, keep: bool) -> Array:
    """NaN for the `missing` values and, with a warning, for usual sentinels far from all other values.

    One of -999 and its kin that could be a real value is an error, unless the user said to `keep` it.
    """
    values = np.where(_among(values, np.array(list(missing))), np.nan, values)
    huge = np.abs(values) >= 1e20
    suspect = huge | (not keep and _among(np.abs(values), np.append(_NINES, 99.0)))
    others = values[~suspect & ~np.isnan(values)]
    low, high = (others.min(), others.max()) if len(others) else (0.0, 0.0)
    far = huge | (suspect & ((values < low - (high - low)) | (values > high + (high - low))))
    for row in np.flatnonzero(suspect & ~far & _among(values, _NEVER_IGNORED))[:1]:
        raise InputError(
            f"{table.place(row, column)}: {values[row]:g} may mean no value; drop it with "
            f"--missing={values[row]:g}, or keep it with --keep-sentinels"
        )
    if far.any():
        listed = ", ".join(f"{value:g}" for value in np.unique(values[far])[:4])
        warn(
            f"{table.place(int(far.argmax()), column)}: took {far.sum()} sentinel value(s) ({listed}) as missing"
            + ("" if huge[far].all() else "; --keep-sentinels keeps them"),
            DataWarning,
        )
    return np.where(far, np.nan, values)


def _among(values: Array, candidates: Array) -> Array:
    """As np.isin, to float32 rounding."""
    return np.isin(np.clip(values, -3e38, 3e38).astype(np.float32), candidates.astype(np.float32))
