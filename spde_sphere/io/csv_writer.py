"""CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Mapping, Sequence
from typing import TextIO

import pandas as pd
from numpy.typing import ArrayLike

from .numbers import parse_number

# Where a formula could begin: at the start, or after what a spreadsheet in another locale splits at, quoted or not.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*([-=+@\uff1d\uff0b\uff0d\uff20][^;\t\r\n]*))')


def as_text(cell: object) -> str:
    """The cell, with an apostrophe wherever a spreadsheet would begin to run it as a formula."""
    text = "" if pd.isna(cell) else str(cell)
    guarded = _FORMULA.sub(lambda match: "'" * (parse_number(match[1].lower().replace("d", "x"), ".") is None), text)
    return f"'{guarded}" if guarded.startswith(("\t", "\r", "\n")) else guarded


def write_csv(
    file: TextIO, columns: Sequence[tuple[str, ArrayLike]], metadata: Mapping[str, object], *, header: bool = True
) -> None:
    """Write `metadata` as ``# key: value`` lines, then the named columns with every digit, under their `header`."""
    for key, value in metadata.items():  # no delimiter may start a new cell in these lines
        file.write("# " + re.sub(r'[\s,;"]+', " ", f"{key}: {value}") + "\n")
    frame = pd.DataFrame({k: values for k, (_, values) in enumerate(columns)})
    names = [as_text(name) for name, _ in columns]
    text = [k for k in frame if not pd.api.types.is_numeric_dtype(frame[k])]
    for k in text:
        frame[k] = frame[k].map(as_text)
    risky = any(re.search(r"[;\t\r]|^[#%]", cell) for cells in (names, *(frame[k] for k in text)) for cell in cells)
    frame.to_csv(
        file,
        header=names if header else False,
        index=False,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL,
    )
