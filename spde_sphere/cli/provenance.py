"""How a result's data were read, so that ``plot`` can draw them again."""

import argparse
import os
import zlib
from collections.abc import Mapping
from pathlib import Path

from .arguments import Options
from .inputs import COORDINATES

_READING = (
    *COORDINATES,
    *("value", "sigma", "time", "missing", "keep_sentinels", "select", "trials", "exposure", "family"),
    *("delimiter", "decimal", "encoding", "sheet", "layer", "crs", "stations", "detection_limit", "depth"),
)
_CHUNK = 1 << 20  # bytes


def reading_of(options: Options) -> dict[str, object]:
    """The options that were given for reading the data, and the file's checksum."""
    given = {name: value for name in _READING if (value := getattr(options, name))}
    return {**given, "crc32": _checksum(Path(options.data))}


def recorded_input(options: Options, metadata: Mapping[str, object]) -> Options | None:
    """The options that read the data of the result `options.data`, if they are still there and unchanged."""
    reading, name = metadata.get("reading"), metadata.get("input")
    if not isinstance(reading, dict) or not isinstance(name, str):
        return None
    for file in (Path(name), Path(options.data).with_name(os.path.basename(name))):
        if file.is_file() and _checksum(file) == reading.get("crc32"):
            recorded = {name: reading[name] for name in _READING if name in reading}
            return argparse.Namespace(**{**vars(options), "time": None, **recorded, "data": str(file)})
    return None


def _checksum(path: Path) -> int | None:
    if not path.is_file():  # a pipe can be read only once
        return None
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            checksum = zlib.crc32(chunk, checksum)
    return checksum
