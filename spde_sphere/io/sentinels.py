"""Numbers that stand for "no value", told from real ones by the company that they keep."""

from collections.abc import Callable, Collection
from enum import Enum, auto

import numpy as np

from ..support.checks import FILL_THRESHOLD
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array

_HUGE = 1e20  # the least of the usual fills of floats
_HUGE_GAP = 1e3  # a huge value is a fill if it is this many times any ordinary one
_NEIGHBOURS = 20  # the distinct values round a code that it is compared with
_CLOSE = 0.1  # a real value has a neighbour within this share of its size
_HEAP = 3  # and is at most this many times as frequent as the commonest neighbour
_LONG_RUN = 5  # nines: no measurement comes out so, and apart from the rest too
_WELL_KNOWN = -999  # this code and those below it are seldom real, so a doubt about them stops the reading


def _runs_of_nines(lengths: range) -> list[float]:
    """9.99, 99.9, 999, 9.99e8 and so on, with these numbers of nines."""
    return [float(f"0.{'9' * length}e{power}") for length in lengths for power in range(1, 37)]


# Up to seven nines survive float32, so they are compared in it. Longer runs would round to a power of ten.
_OTHER_CODES = [99, 999.25, 32767, 32768, 65535, 2147483647, *10.0 ** np.arange(20, 37)]
_SHORT_CODES = np.array([*_runs_of_nines(range(3, 8)), *_OTHER_CODES], np.float32)
_LONG_CODES = np.array(_runs_of_nines(range(8, 16)))
# A first sieve for long columns: whether any code begins with these bits of a float32.
_TRAILING_BITS = 14
_LEADING_BITS = np.zeros(2 ** (32 - _TRAILING_BITS), bool)
_LEADING_BITS[np.append(_SHORT_CODES, _LONG_CODES).astype(np.float32).view(np.uint32) >> _TRAILING_BITS] = True
_NEGATIVE_CODES = np.array([-9, -9.9], np.float32)  # real, unless they recur and nothing else is negative


class _Verdict(Enum):
    REAL = auto()
    DOUBTFUL = auto()  # kept, with a warning
    AMBIGUOUS = auto()  # an error
    MISSING = auto()


def without_sentinels(
    values: Array, missing: Collection[float], place: Callable[[int], str], *, keep: bool, is_coordinate: bool = False
) -> Array:
    """NaN for the `missing` values and, with a warning, for usual sentinels that stand apart from the other values.

    A -999 that could be either is an error. With `keep`, only fills such as 1e30 are looked for. `place` names a row.
    """
    if len(missing):
        values = np.where(np.isin(_single(values), _single(np.array(list(missing)))), np.nan, values)
    coded = _is_code(values)
    fills = _is_fill(values, coded, keep=keep)
    dropped = fills.copy()
    if not keep and (coded & ~fills).any():
        others = values[~coded & ~fills & ~np.isnan(values)]
        rows = np.flatnonzero(coded & ~fills)
        for code in np.unique(values[rows]):
            own = rows[values[rows] == code]
            verdict = (_judge_coordinate if is_coordinate else _judge)(code, len(own), others)
            dropped[own] = verdict is _Verdict.MISSING
            advice = (
                f"{code:.10g} may mean no value; drop it with --missing={code:.15g}, or keep it with --keep-sentinels"
            )
            if verdict is _Verdict.AMBIGUOUS:
                raise InputError(f"{place(own[0])}: {advice}")
            if verdict is _Verdict.DOUBTFUL:
                warn(f"{place(own[0])}: taken as data, but {advice}", DataWarning)
    if not dropped.any():
        return values
    listed = ", ".join(f"{value:.10g}" for value in np.unique(values[dropped])[:4])
    remedy = "" if fills[dropped].all() else "; --keep-sentinels keeps them"
    first = place(int(dropped.argmax()))
    warn(f"{first}: took {dropped.sum()} sentinel value(s) ({listed}) as missing{remedy}", DataWarning)
    return np.where(dropped, np.nan, values)


def may_be_sentinel(values: Array) -> Array:
    """Which values could mean "no value", depending on their company."""
    return np.asarray(_is_code(values) | np.isin(_single(values), _NEGATIVE_CODES) | (np.abs(values) >= _HUGE))


def without_voids(values: Array, company: Array, missing: Collection[float], source: str, *, keep: bool) -> Array:
    """As `without_sentinels`, for some `values` of the raster `source`, which are judged among its `company`."""
    given = _single(np.array(list(missing), float))
    values = np.where(np.isin(_single(values), given), np.nan, values)
    suspects = np.unique(values[may_be_sentinel(values)])
    whole = np.concatenate([company[~np.isin(_single(company), given)], np.setdiff1d(suspects, company)])
    coded = _is_code(whole)
    fills = _is_fill(whole, coded, keep=keep)
    voids = np.intersect1d(suspects, whole[fills]).tolist()
    for code in [] if keep else np.intersect1d(suspects, whole[coded & ~fills]):
        verdict = _judge(code, int(np.sum(whole == code)), whole[~coded & ~fills])
        voids += [code] * (verdict is _Verdict.MISSING)
        remedy = f"drop it as {source}:nodata={code:.15g}, or keep it as {source}:nodata=none"
        if verdict is _Verdict.AMBIGUOUS:
            raise InputError(f"{source}: {code:.10g} may mean no value; {remedy}")
        if verdict is _Verdict.DOUBTFUL:
            warn(f"{source}: {code:.10g} was taken as data, but may mean no value; {remedy}", DataWarning)
    if voids:
        listed = ", ".join(f"{void:.10g}" for void in voids[:4])
        remedy = "" if np.isin(voids, whole[fills]).all() else f"; {source}:nodata=none keeps it"
        warn(f"{source}: took {listed} as no value, though the file does not declare it{remedy}", DataWarning)
    return np.where(np.isin(values, voids), np.nan, values)


def _single(values: Array) -> Array:
    with np.errstate(over="ignore"):  # what is too large becomes infinite, and so no code
        return values.astype(np.float32)


def _is_code(values: Array) -> Array:
    """Which values are spelled like a sentinel."""
    rounded = _single(values)
    coded = _LEADING_BITS[np.abs(rounded).view(np.uint32) >> _TRAILING_BITS]
    rows = np.flatnonzero(coded)
    coded[rows] = np.isin(np.abs(rounded[rows]), _SHORT_CODES) | np.isin(np.abs(values[rows]), _LONG_CODES)
    negative = np.isin(rounded, _NEGATIVE_CODES)
    if np.count_nonzero(negative) > 1:
        others = values[~coded & ~negative & (np.abs(values) < _HUGE)]
        if others.min(initial=0) == 0 and len(np.unique(others)) > 2:
            coded |= negative
    return coded


def _is_fill(values: Array, coded: Array, *, keep: bool) -> Array:
    """Which values are huge and stand alone. Counts of molecules are huge too, but have others like them."""
    sizes = np.abs(values)
    huge = sizes >= _HUGE
    if not huge.any():
        return huge
    plain = ~coded & (sizes < FILL_THRESHOLD)
    are_measured = keep or len(np.unique(values[plain & huge])) > 2 or not np.any(sizes[plain & ~huge])
    ordinary = sizes[plain if are_measured else plain & ~huge]
    return huge & (sizes > min(_HUGE_GAP * ordinary.max(initial=0), FILL_THRESHOLD))


def _judge(code: float, count: int, others: Array) -> _Verdict:
    """Whether a code that occurs `count` times is data, given the values that are no codes."""
    if _is_far(code, others) or code < 0 <= others.min():
        return _Verdict.MISSING
    near, counts = _neighbours(code, others)
    is_isolated = not len(near) and not others.min() < code < others.max()
    is_heaped = count > _HEAP * counts.max(initial=1)
    is_long = f"{code:.15g}".count("9") >= _LONG_RUN
    if (is_isolated and count > 1) or (is_long and (is_isolated or is_heaped)) or _has_more_decimals(code, near):
        return _Verdict.MISSING
    if code > _WELL_KNOWN:
        return _Verdict.DOUBTFUL if (is_heaped or is_isolated) and abs(code) > 10 else _Verdict.REAL
    if is_heaped or not len(near):
        return _Verdict.AMBIGUOUS
    if code % 1 == 0 and np.any(near % 1 == 0):
        return _Verdict.REAL
    return _Verdict.AMBIGUOUS if count > 1 else _Verdict.DOUBTFUL


def _judge_coordinate(code: float, count: int, others: Array) -> _Verdict:
    """A place or a time may be anywhere, so only a well-known code far from all others is none."""
    return _Verdict.MISSING if code <= _WELL_KNOWN and len(others) > 1 and _is_far(code, others) else _Verdict.REAL


def _is_far(code: float, others: Array) -> bool:
    """Whether a code lies farther from the other values than those span."""
    if not len(others):
        return True
    low, high = others.min(), others.max()
    return bool(max(low - code, code - high) > high - low)


def _has_more_decimals(code: float, near: Array) -> bool:
    """Whether a code is like 999.9999 among values with one decimal. A few neighbours could be round by chance."""
    decimals = len(np.format_float_positional(np.float32(code)).partition(".")[2])
    return decimals > 0 and len(near) == _NEIGHBOURS and bool(np.all(near == near.round(decimals - 1)))


def _neighbours(code: float, others: Array) -> tuple[Array, Array]:
    """The nearest distinct values that are close to a code, and how often each occurs."""
    reach = _CLOSE * abs(code)
    near, counts = np.unique(others[(others >= code - reach) & (others <= code + reach)], return_counts=True)
    nearest = np.argsort(np.abs(near - code))[:_NEIGHBOURS]
    return near[nearest], counts[nearest]
