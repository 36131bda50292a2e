"""Vector magnetic data: Swarm text tables, and the CSV and netCDF that VirES exports."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..observations.green import COMPONENTS
from ..observations.magnetic import MagneticData
from ..support import checks
from ..support.errors import InputError
from .names import simplified
from .points import Column, Columns
from .table import Table, read_table

# For r, theta and phi: names in spherical axes, then names in north-east-centre axes, with their sign.
_NAMES = {
    "r": (("dbr", "br", "bradial", "bradius"), ("bnecc", "bc", "bcentre", "bcenter"), -1.0),
    "theta": (("dbtheta", "btheta", "bt"), ("bnecn", "bn", "bnorth"), -1.0),
    "phi": (("dbphi", "bphi", "bp"), ("bnece", "be", "beast"), 1.0),
}
_BARE_TABLE = ["t", "r", "theta", "phi", *["B_r", "B_theta", "B_phi"] * 3, "dB_r", "dB_theta", "dB_phi"]


def read_swarm(
    source: Any,
    *,
    sigma: ArrayLike | None = None,
    components: Sequence[str] = COMPONENTS,
    values: Sequence[str | int] | None = None,
    lon: Column = None,
    lat: Column = None,
    colat: Column = None,
    radius: Column = None,
    missing: Sequence[float | str] = (),
    keep_sentinels: bool = False,
    **options: Any,
) -> tuple[MagneticData, ...]:
    """One `MagneticData` for each of the `components`, with radii in km.

    A table with corrected columns (``dB_r``, ...) gives those. VirES's ``B_NEC`` is north, east and centre, so
    B_r = -C, B_theta = -N and B_phi = E. Latitudes are taken as geocentric, and radii over 100,000 as metres.

    Parameters
    ----------
    sigma
        In nT, for all components.
    values
        A column for each component, in spherical axes, where their names do not tell.
    lon, lat, colat, radius, missing, keep_sentinels, options
        As for `read_points`.
    """
    wanted = [name for name in (*(values or ()), lon, lat, colat, radius) if isinstance(name, str)]
    columns = magnetic_columns(read_table(source, wanted=wanted, **options), missing, keep_sentinels)
    return magnetic_data(columns, sigma, components, values, radius, lon=lon, lat=lat, colat=colat)


def magnetic_columns(table: Table, missing: Sequence[float | str], keep_sentinels: bool) -> Columns:
    """Name the columns of a bare Swarm table, and unpack VirES's vectors, which are written {N;E;C}."""
    if not table.has_header and len(table.names) == len(_BARE_TABLE):
        table = replace(table, names=_BARE_TABLE)
    if "bnec" in (simple := [simplified(name) for name in table.names]):
        text = table.cells[simple.index("bnec")].fillna("").astype(str).str.strip("{}[]() ")
        parts = text.str.split(r"\s*;\s*" if text.str.contains(";").any() else r"[,\s]+", regex=True, expand=True)
        if parts.shape[1] != 3:
            raise InputError(
                f"{table.source}: B_NEC must hold three numbers, as in {{1.0;2.0;3.0}}; got {text.iloc[0]!r}"
            )
        cells = pd.concat([table.cells, parts], axis=1, ignore_index=True)
        table = replace(table, names=[*table.names, "B_NEC_N", "B_NEC_E", "B_NEC_C"], cells=cells)
    return Columns(table, missing, keep_sentinels)


def magnetic_data(
    columns: Columns,
    sigma: ArrayLike | None,
    components: Sequence[str],
    values: Sequence[str | int] | None,
    radius: Column,
    **coordinates: Column,
) -> tuple[MagneticData, ...]:
    """See `read_swarm`."""
    components = [components] if isinstance(components, str) else components
    values = [values] if isinstance(values, str | int) else values
    if values is not None and len(values) != len(components):
        raise InputError(f"lengths differ: {len(values)} value columns for the components {list(components)}")
    table, places = columns.table, columns.coordinates(**coordinates)
    if (found := columns.find("radius", radius)) is None or "lon" not in places:
        raise InputError(
            f"{table.source}: magnetic data need longitude, latitude and the distance from the Earth's "
            f"centre; give --radius among {table.listing}"
        )
    radii = columns.read("radius", found)
    places["radius"] = np.where(radii > 1e5, radii / 1000, radii)
    datasets = []
    for k, component in enumerate(components):
        checks.choice("component", component, COMPONENTS)
        column, sign = _find_component(table, component) if values is None else (table.column(values[k]), 1.0)
        complete = columns.complete({**places, "values": sign * columns.read(f"B_{component}", column)})
        datasets.append(MagneticData(**complete, sigma=sigma, component=component))
    return tuple(datasets)


def _find_component(table: Table, component: str) -> tuple[int, float]:
    simple, (spherical, local, sign) = (
        [simplified(name).removesuffix("nt") for name in table.names],
        _NAMES[component],
    )
    for name in (*spherical, *local):
        if simple.count(name) > 1:
            numbers = [k + 1 for k, own in enumerate(simple) if own == name]
            raise InputError(f"{table.source}: columns {numbers} all hold B_{component}; choose by number with --value")
        if name in simple:
            return simple.index(name), sign if name in local else 1.0
    raise InputError(
        f"{table.source}: cannot tell which column holds B_{component}; choose with --value among {table.listing}"
    )
