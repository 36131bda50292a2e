"""The files that a command writes: checked before the work, so that none is wasted and no input is lost."""

import io
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO, TypeAlias

from numpy.typing import ArrayLike

from ..gis.geotiff import GEOTIFF_FORMATS
from ..io.csv_writer import write_csv
from ..io.files import checked_output, replacing
from ..plot.reports import REPORT_FORMATS
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.version import VERSION
from .arguments import Options
from .arguments.reading import INPUT_FILES

NamedColumns: TypeAlias = Sequence[tuple[str, ArrayLike]]

PICTURE_FORMATS = (".png", ".gif")
_INPUTS = (*INPUT_FILES, "at", "training", "mesh", "model", "like", "regions", "mask", "barrier")


def check_paths(options: Options, formats: Collection[str]) -> str:
    """The output's extension, once it is known that every output can be written and none is an input."""
    inputs = _input_files(options)
    for target in filter(None, (options.output, options.save_model, options.report)):
        if os.path.exists(target) and any(os.path.samefile(target, path) for path in inputs):
            raise InputError(f"{target} is an input, and is never overwritten; choose another name")
    if options.save_model:
        checked_output(options.save_model, [".json"])
    if options.report:
        checked_output(options.report, REPORT_FORMATS)
    if options.output == "-" and ".csv" in formats:
        suffix = ".csv"
    elif ".zarr" in formats and Path(options.output).suffix == ".zarr":
        suffix = ".zarr"
        import_extra("zarr", "zarr")
    else:
        suffix = checked_output(options.output, formats)
    if suffix in GEOTIFF_FORMATS:
        import_extra("rasterio", "gis")
    if suffix in PICTURE_FORMATS or options.report:
        import_extra("matplotlib", "plot").use("Agg")
    return suffix


def _input_files(options: Options) -> list[str]:
    """Every file that the options name, be it as FILE, NAME=FILE or FILE:PART, where the part may hold colons too."""
    given = (getattr(options, name) for name in _INPUTS)
    texts = [text for item in given if item for text in ([item] if isinstance(item, str) else item)]
    texts += [text.partition("=")[2] for text in texts]
    texts += [text[:colon] for text in texts for colon, letter in enumerate(text) if letter == ":"]
    return list(filter(os.path.exists, texts))


def output_name(options: Options) -> str:
    """What a summary calls the output."""
    return "standard output" if options.output == "-" else str(options.output)


def write_columns(options: Options, columns: NamedColumns, metadata: Mapping[str, object]) -> None:
    """A CSV file with its metadata, or bare CSV on standard output. Both are UTF-8."""
    write_blocks(options, [(columns, metadata)])


def write_blocks(options: Options, blocks: Iterable[tuple[NamedColumns, Mapping[str, object]]]) -> None:
    """`write_columns` for rows that come in blocks. The first gives the metadata and the names."""
    with _text_output(options.output) as file:
        for index, (columns, metadata) in enumerate(blocks):
            notes = {} if index or options.output == "-" else {"version": VERSION, **metadata}
            write_csv(file, columns, notes, header=not index)


@contextmanager
def _text_output(path: str) -> Iterator[TextIO]:
    if path != "-":
        with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            yield file
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    yield sys.stdout
    sys.stdout.flush()
