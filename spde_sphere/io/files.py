"""Opening files: text in any encoding, netCDF, and writes that are all or nothing."""

import codecs
import glob
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias

import xarray as xr

from ..support.cf import masked_dataset
from ..support.errors import InputError
from .formats import Kind, is_compressed, kind_of, opened

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE = 2000  # the first bytes or characters, from which the nature of a text is judged
_NOTES = ".aux.xml"
_SIDECARS = (
    _NOTES,
    ".aux",
    ".ovr",
    ".ovr.aux.xml",
    ".ovr.ovr",
    ".msk",
    ".msk.ovr",
    ".msk.aux.xml",
    ".vat.dbf",
    ".vat.cpg",
)
_unfinished: set[Path] = set()  # of the whole process, since a signal handler must find them


def existing(path: PathLike) -> Path:
    """The path of a file that is there."""
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder, not a file")
    if not file.exists():
        raise FileNotFoundError(f"no such file: {file}")
    return file


def file_and_part(source: PathLike) -> tuple[Path, str | None]:
    """The file, and what follows a colon in ``regions.gpkg:counties`` or ``terrain.nc:height``."""
    text = os.fspath(source)
    for colon in [] if os.path.exists(text) else reversed(list(re.finditer(":", text))):
        if os.path.isfile(text[: colon.start()]):
            return Path(text[: colon.start()]), text[colon.end() :]
    return existing(source), None


def is_netcdf(path: Path) -> bool:
    """Whether a file is netCDF. Some rasters of other formats are HDF5 too, as netCDF is."""
    try:
        return file_kind(path) == "netcdf" and path.suffix.lower() not in (".bag", ".kea", ".he5")
    except InputError:
        return False


def file_kind(path: PathLike) -> Kind:
    """The kind of a file, or of what it holds compressed. A format that no reader takes is an error that names it."""
    if any(Path(path, marker).is_file() for marker in ("zarr.json", ".zgroup")):
        raise InputError(f"{path} is a Zarr store, not a file; open it with xarray and pass the dataset")
    return kind_of(existing(path))


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, unpacked if it is compressed."""
    with opened(existing(path)) as file:
        return file.read()


@contextmanager
def unpacked(path: PathLike, suffix: str) -> Iterator[Path]:
    """The file itself or, if it is compressed, a temporary copy of its content, for libraries that want a path."""
    source = existing(path)
    if not is_compressed(source):
        yield source
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"unpacked{suffix}")
        with opened(source) as packed, copy.open("wb") as file:
            shutil.copyfileobj(packed, file)
        yield copy


def read_lines(path: PathLike, encoding: str | None = None) -> list[str]:
    """The lines of a text file, whatever its compression, byte-order mark and line ends."""
    return split_lines(decoded(read_bytes(path), encoding, str(path)))


def split_lines(text: str) -> list[str]:
    """Lines that end as on any system."""
    return re.split(r"\r*\n|\r", text)


def decoded(content: bytes, encoding: str | None, source: str) -> str:
    """The text of the file that is called `source`.

    Text that is not Unicode is taken as Windows-1252. Numbers are the same in every legacy code page, so only
    labels can be affected, and `encoding` settles those.
    """
    binary = InputError(f"{source} is a binary file in a format that is not read; export it as CSV or netCDF")
    declared = encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    guess = declared or _unmarked_encoding(content[:_SAMPLE])
    try:
        text = content.decode(guess)
    except (LookupError, UnicodeError) as error:
        if declared:
            raise InputError(f"{source} cannot be read as {declared}: {error}") from None
        if guess != "utf-8":
            raise binary from None
        text = _legacy_text(content.removeprefix(codecs.BOM_UTF8))
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    start = text[:_SAMPLE]
    has_controls = len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > 2 + len(start) // 100
    is_noise = guess != "utf-8" and not declared and len(start.encode("ascii", "ignore")) < len(start) / 2
    if has_controls or is_noise or text.count("\x00") > 2 + len(text) // 1000:  # a stray one is forgiven
        raise binary
    return text.replace("\x00", "\ufffd")


def _legacy_text(content: bytes) -> str:
    """Windows-1252: throughout, or only for the stray bytes of a text whose other letters are UTF-8."""
    mixed = content.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(stray.findall(mixed)) > len(re.findall("[\x80-\ud7ff]", mixed)):
        return content.decode("cp1252", errors="replace")
    return stray.sub(lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"), mixed)


def _unmarked_encoding(start: bytes) -> str:
    """UTF-16 shows without a mark, since the digits of a table have a zero in every other byte."""
    if start.count(0) <= len(start) // 4:
        return "utf-8"
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def open_netcdf(path: PathLike) -> xr.Dataset:
    """The whole file, in memory, with NaN for every value that CF calls missing. Times stay numbers."""
    with lazy_netcdf(path) as dataset:
        return masked_dataset(dataset.load())


@contextmanager
def lazy_netcdf(path: PathLike, group: str = "") -> Iterator[xr.Dataset]:
    """The file while it is open, for reading a part of it. What is read still needs `cf.masked`.

    A `group` comes with the coordinates of the whole file.
    """
    if file_kind(path) != "netcdf":
        raise InputError(f"{path} is not a netCDF file")
    with unpacked(path, ".nc") as file:
        try:
            read = partial(xr.open_dataset, file, engine="netcdf4", decode_times=False, decode_timedelta=False)
            with read() as dataset:
                if not group.strip("/"):
                    yield dataset
                    return
                with read(group=group) as part:
                    yield part.assign_coords(
                        {dim: dataset[dim] for dim in dataset.indexes if dim not in part.variables}
                    )
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{path} is a damaged netCDF file: {error}") from None


def checked_output(path: PathLike, suffixes: Collection[str]) -> str:
    """The extension, once it is known that the file can be written."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {target}: its extension must be one of {', '.join(suffixes)}")
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: the folder is read-only")
    return target.suffix.lower()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file beside `path`, which takes its place only if the block succeeds.

    What a GIS kept beside the earlier file goes with it, and what GDAL keeps beside the new one comes with that.
    """
    checked_output(path, [Path(path).suffix.lower()])
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.stem[:100]}.{secrets.token_hex(4)}.part{target.suffix.lower()}")
    notes = Path(f"{temporary}{_NOTES}")
    _unfinished.update((temporary, notes))
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        stale = _sidecars(target) + _sidecars(Path(path))
        temporary.replace(target)
        for sidecar in stale:
            sidecar.unlink(missing_ok=True)
        if notes.exists():  # it holds a reference system that the format has no words for
            notes.replace(f"{target}{_NOTES}")
    finally:
        for unfinished in (temporary, notes):
            unfinished.unlink(missing_ok=True)
            _unfinished.discard(unfinished)


def _sidecars(file: Path) -> list[Path]:
    """The overviews, statistics, masks and world files that describe this file, and no other."""
    found = [Path(f"{file}{spelled}") for end in _SIDECARS for spelled in (end, end.upper())]
    if file.suffix.lower() in (".tif", ".tiff") and file.exists():
        namesakes = {each.suffix.lower() for each in file.parent.glob(f"{glob.escape(file.stem)}.*")}
        shared = () if namesakes & {".img", ".jpg", ".jp2", ".png", ".asc", ".bil"} else (".aux", ".rrd")
        found += [file.with_suffix(end) for end in (".tfw", ".tifw", ".tiffw", *shared)]
    return [each for each in found if each.is_file()]


def discard_unfinished() -> None:
    """Remove the temporary files of writes under way, before an abrupt exit."""
    for temporary in list(_unfinished):
        temporary.unlink(missing_ok=True)
