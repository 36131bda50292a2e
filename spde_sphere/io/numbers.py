"""Numbers as people and programs write them."""

import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "---",
        ".",
        "?",
        "*",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "-nan",
        "nd",
        "n.d.",
        "n/d",
        "null",
        "none",
    }
    | {"nil", "missing", "no data", "nodata", "unknown", "<na>", "\\n", "#n/a", "#na", "#nv", "#null!"}
    | {"#div/0!", "#value!", "#num!", "#ref!", "#name?"}
)
_DASHES = str.maketrans(
    dict.fromkeys("\u2212\u2012\u2013\u2014\u2010\u2011", "-") | {"\u200b": "", "\u2019": "'", "\u00ba": "°"}
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d\d)*,\d{3}|([, '])\d{3}(?:\1\d{3})*)(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '])\d{3}(?:\1\d{3})*(,\d*)?"),
}
# The degree sign, also as the DOS and Macintosh code pages have it when read as Windows-1252.
_DEGREE = "(?:°|\u00f8|\u00a1|deg|d)"
_ANGLE = re.compile(
    rf"(?P<before>[nsew])? ?(?P<sign>[+-])?(?P<degrees>[\d.,]+) ?{_DEGREE}?"
    rf"(?:(?<![\d.,])(?<!\d ) ?(?P<minutes>[\d.,]+) ?['\u2032m]?"
    rf"(?:(?<![\d.,]) ?(?P<seconds>[\d.,]+) ?(?:\"|''|\u2032\u2032|\u201d)?)?)? ?(?P<after>[nsew])?"
)
_SEXAGESIMAL = re.compile(r"(?<=\d):(\d\d(?:[.,]\d+)?)(?::(\d\d(?:[.,]\d+)?))?")
_UNIT = re.compile(r"(.*[\d.]) ?((?:°|\u00f8|\u00a1) ?[cf]?|%)|(.*[\d.]) ([a-z\u03bc][a-z/]*)")

SIGNS = dict.fromkeys(("<", "<=", "=<", "≤", "&lt;"), -1) | dict.fromkeys((">", ">=", "=>", "≥", "&gt;"), 1)
TOTAL = re.compile(r"(?i)(total|sum|mean|average|count)\b")  # how a row of summaries begins
_LIMIT_NAMES = r"[mlrpi]?dl|u?l?lo[dqr]|m?rl|[pl]?ql|l[dq]|bg|nw?g|(?:the )?(?:detection|reporting)(?: limit)?|limit"
_UNDETECTED = (
    rf"n[./]? ?d\.?|n\.n\.|b\.?[dq]\.?l\.?|bl[dq]|b?lo[dq]|bmdl|brl|no[nt][ -]?detect(?:ed|able)?|undetected"
    rf"|(?:<|below) ?(?:{_LIMIT_NAMES})"
)
_SIGN = "|".join(sorted(SIGNS, key=len, reverse=True))
_LIMITS = (  # each with its side, and its number in the first group
    (-1, re.compile(rf"(?:{_UNDETECTED})(?: ?[(\[]? ?<? ?([\d.,]*\d(?:e[+-]?\d+)?) ?[)\]]?)?")),
    (-1, re.compile(r"<? ?([\d.,]*\d) ?uj?")),  # the qualifier of the US EPA
    (1, re.compile(rf"tntc|(?:>|above) ?(?:{_LIMIT_NAMES})()")),  # "too numerous to count"
)


def tidy(cell: str) -> str:
    """Lower case, plain spaces and minus signs, and none of the quoting that spreadsheets add."""
    text = unicodedata.normalize("NFKC", cell.translate(_DASHES)).strip().lower()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def parse_number(text: str, decimal: str) -> float | None:
    """A tidied cell as a number, given the decimal mark; None if it is not one."""
    if match := _GROUPED[decimal].fullmatch(text):
        text = text.replace(match[1] or ",", "")
    if ("," if decimal == "." else ".") in text:
        return None
    text = text.replace(",", ".").replace("d", "e")
    return float(text) if _PLAIN.fullmatch(text) else None


def parse_angle(text: str, decimal: str, hemispheres: str) -> float | None:
    """Degrees from 12.5W, S 3.2 or 12°30'W. `hemispheres` names the positive and the negative one."""
    match = _ANGLE.fullmatch(_SEXAGESIMAL.sub(lambda m: f"°{m[1]}'{m[2] or ''}", text))
    if not match:
        return None
    letter = (match["before"] or "") + (match["after"] or "")
    degrees, minutes, seconds = (
        parse_number(match[name] or "0", decimal) for name in ("degrees", "minutes", "seconds")
    )
    if degrees is None or minutes is None or seconds is None or max(minutes, seconds) > 60:
        return None
    if letter and (letter not in list(hemispheres) or match["sign"] == "-"):
        return None
    return (-1 if match["sign"] == "-" or letter == hemispheres[1] else 1) * (degrees + minutes / 60 + seconds / 3600)


def split_unit(text: str) -> tuple[str, str]:
    """A number and the unit after it, as in "12.5 °C"."""
    match = _UNIT.fullmatch(text)
    return (match[1] or match[3], match[2] or match[4]) if match else (text, "")


def readings(text: str) -> dict[str, float]:
    """What a tidied cell means under each decimal mark that makes sense of it."""
    found = {}
    for decimal in ".,":
        value = parse_number(split_unit(text)[0], decimal)
        for hemispheres in ("ew", "ns"):
            value = parse_angle(text, decimal, hemispheres) if value is None else value
        if value is not None:
            found[decimal] = value
    return found


def is_number(cell: str) -> bool:
    """Whether a cell can be read as a number in some way."""
    return bool(_PLAIN.fullmatch(cell) or readings(tidy(cell)))


def split_limit(text: str) -> tuple[int, str]:
    """The side of a tidied cell, which is -1 below a limit, 1 above it and else 0, and the rest of the cell.

    >>> split_limit("< 0,6"), split_limit(">2419"), split_limit("nd"), split_limit("3")
    ((-1, '0,6'), (1, '2419'), (-1, ''), (0, '3'))
    """
    if _PLAIN.fullmatch(text):
        return 0, text
    for side, pattern in _LIMITS:
        if match := pattern.fullmatch(text):
            return side, match[1] or ""
    match = re.fullmatch(rf"({_SIGN}) ?(.+)", text)
    return (SIGNS[match[1]], match[2]) if match and readings(match[2]) else (0, text)


def is_measurement(cell: str) -> bool:
    """Whether a cell is a number, or says that a value lies beyond a limit."""
    return is_number(cell) or split_limit(tidy(cell))[0] != 0


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only be using as its decimal mark."""
    marks: set[str] = set()
    for cell in cells:
        if ("." in cell and "." not in marks) or ("," in cell and "," not in marks):
            found = readings(split_limit(tidy(cell))[1])
            marks.update(found if len(found) == 1 else ())
    return marks
