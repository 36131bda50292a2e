"""Rows that are not of one field: those of other times, depths or variables, in a column that was not read."""

import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from .cells import Table
from .guesses import may_hold_times
from .names import is_level, names_variables, role_of, simplified
from .numbers import MISSING, tidy

_SAMPLED_ROWS = 50_000  # of a long table, which are enough to see places recur
_POOLED_SHARE = 0.02  # of the rows: a float or a ship may come back to a place this often, and be no series
_LISTED = 6  # labels in a message
_FEWEST_PLACES = 3  # for each label: one that occurs at fewer names a sample, and not a variable


def warn_of_pooling(table: Table, sites: Mapping[str, Array], rows: Array, taken: Collection[int]) -> None:
    """Warn if the same `sites` recur at different times or depths, in a column that is not among those `taken`."""
    unread = [k for k in range(table.joined, len(table.names)) if k not in taken]
    columns = [] if "time" in sites else [k for k in unread if may_hold_times(table, k)]
    columns += [] if "depth" in sites else [k for k in unread if is_level(table.names[k])]
    if not columns:
        return
    sample = _some_places(next(iter(sites.values())))
    rows = rows[sample]
    site = _groups(values[sample] for values in sites.values())
    if site.max() + 1 > (1 - _POOLED_SHARE) * len(rows):
        return
    first_row = np.unique(site, return_index=True)[1]
    for column in columns:
        step = pd.factorize(table.cells[column].iloc[rows])[0]
        if np.mean(step != step[first_row[site]]) >= _POOLED_SHARE:
            name = table.names[column]
            count = table.cells[column].nunique()
            remedy = f"--depth {name}" if is_level(name) else f"--time {name}"
            warn(
                f"{table.source}: the same places recur at {count:,} values of {name!r}, and these rows were "
                f"pooled as one field; keep them apart with {remedy}, or pick one with --select {name}=VALUE",
                DataWarning,
            )
            return


def check_one_variable(
    table: Table, sites: Mapping[str, Array], values: Array, rows: Array, used: Mapping[str, int]
) -> None:
    """Refuse values of several variables if a heading says that they are, and warn if they only look so."""
    unread = [k for k in range(table.joined, len(table.names)) if k not in used.values()]
    for column in unread:
        name = table.names[column]
        is_coded = bool(re.search(r"(code|id|cd)$", simplified(name)))
        is_named = names_variables(name) and (is_coded or not table.is_numeric(column))
        if is_named and len(labels := _labels(table, column, rows)) > 1:
            raise InputError(
                f"{table.source}: {table.names[used['value']]!r} holds {len(labels):,} variables, which the column "
                f"{name!r} names: {_listing(labels)}. Pick one with --select '{name}={labels[0]}'; if they are "
                f"one quantity, give --categorical {name!r}"
            )
    texts = [k for k in unread if not table.is_numeric(k) and not may_hold_times(table, k)]
    if not texts:
        return
    sample = _some_places(next(iter(sites.values())))
    site = _groups(each[sample] for each in sites.values())
    is_anonymous = role_of(table.names[used["value"]]) == "value"
    for column in texts:
        name = table.names[column]
        is_unit = bool(re.search(r"^units?$|(value|result|measure|measurement)units?(code)?$", simplified(name)))
        label = pd.factorize(table.cells[column].iloc[rows[sample]], use_na_sentinel=False)[0]
        is_suspect = is_unit or _tells_variables_apart(label, site, values[sample], is_anonymous=is_anonymous)
        if is_suspect and len(labels := _labels(table, column, rows)) > 1:
            warn(
                f"{table.source}: the column {name!r} seems to name {len(labels):,} variables or units "
                f"({_listing(labels)}), and their rows were pooled as one field; pick one with "
                f"--select '{name}={labels[0]}'",
                DataWarning,
            )
            return


def _tells_variables_apart(label: Array, site: Array, values: Array, *, is_anonymous: bool) -> bool:
    """Whether the same few labels recur at the sites, and explain most of how the values differ within a site.

    Under a heading such as "value", which names no quantity, it is enough that a site has each label once.
    """
    is_shared = np.bincount(site)[site] > 1
    if 2 * is_shared.sum() <= len(site):
        return False
    label, site = (pd.factorize(codes[is_shared])[0] for codes in (label, site))
    pairs = _groups([label, site]).max() + 1
    if pairs < _FEWEST_PLACES * (label.max() + 1):
        return False
    if is_anonymous and pairs == len(site):
        return True
    ranks = pd.Series(values[is_shared]).rank()
    within = ranks - ranks.groupby(site).transform("mean")
    return bool(2 * np.sum(within.groupby(label).transform("mean") ** 2) > np.sum(within**2))


def _labels(table: Table, column: int, rows: Array) -> list[str]:
    """The distinct labels in some rows. Spellings that differ only in case are one, and Na is sodium."""
    found = (str(cell).strip() for cell in table.cells[column].iloc[rows].dropna().unique())
    return list({tidy(label): label for label in found if label == "Na" or tidy(label) not in MISSING}.values())


def _listing(labels: list[str]) -> str:
    return ", ".join(map(repr, labels[:_LISTED])) + (", ..." if len(labels) > _LISTED else "")


def _groups(columns: Iterable[Array]) -> Array:
    """A number from 0 for each row, which is the same where all the columns are."""
    group: Array = np.zeros(1, np.int64)
    for values in columns:
        codes, distinct = pd.factorize(values)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return group


def _some_places(coordinate: Array) -> Array:
    """Which rows to look at: in a long table, all those of a share of the places."""
    sample = pd.util.hash_array(coordinate) % (len(coordinate) // _SAMPLED_ROWS + 1) == 0
    return sample if sample.sum() > _SAMPLED_ROWS / 2 else np.ones(len(coordinate), bool)
