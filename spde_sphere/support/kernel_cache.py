"""Compiled kernels on disk, each named by everything that went into it.

numba's own cache looks only at a kernel's own file, so a caller would keep the old code of a mended callee.
Here a file's name is a digest of the sources of all the kernels that it reaches, of the constants that they read,
and of the compiler and processor. So an entry is never stale, and installs and processes can share a folder.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize, types
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.misc.appdirs import user_cache_dir

from .progress import notice
from .version import VERSION

_PACKAGE = Path(__file__).parents[1]


def cache_folders() -> list[Path]:
    """Where kernels are kept, best first: NUMBA_CACHE_DIR alone if that is set, else the package and the home."""
    if config.CACHE_DIR:  # type: ignore[attr-defined]
        return [Path(config.CACHE_DIR, _PACKAGE.name)]  # type: ignore[attr-defined]
    folders = [_PACKAGE / "__pycache__" / "kernels", Path(user_cache_dir(_PACKAGE.name, appauthor=False))]
    return [folder for folder in folders if folder.is_absolute()]  # a user without a home gets a bare "~"


def compile_on_demand(function: Callable[..., object], **options: object) -> Dispatcher:
    """``numba.njit`` with these options, and with this cache in place of numba's."""
    dispatcher = numba.njit(**options)(function)  # type: ignore[call-overload]
    dispatcher.recipe = Recipe(function, options)
    dispatcher._cache = KernelCache(dispatcher.recipe)  # noqa: SLF001  (numba has no public way to set one)
    return dispatcher


class Recipe:
    """What goes into one compiled function."""

    def __init__(self, function: Callable[..., object], options: dict[str, object]) -> None:
        self.function = function
        settings = {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}
        # Read at import: by the first call an upgrade may have replaced the file, but not the code that runs.
        text = _read(Path(function.__code__.co_filename)) or VERSION  # an install may hold bytecode alone
        self._source = _digest(text, settings, function.__defaults__)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the function's file, of its constants, and of the fingerprints of what it calls."""
        return _digest(self._source, *map(_identity, _globals_read(self.function)))


class KernelCache(caching.NullCache):
    """The compiled forms of one kernel, a file for each signature."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe

    @property
    def cache_path(self) -> str:
        """The folder that numba reports."""
        return str(_writable_folder() or "")

    def load_overload(self, sig: tuple[types.Type, ...], target_context: BaseContext) -> compiler.CompileResult | None:
        """The stored kernel; None makes numba compile it."""
        target_context.refresh()
        name = self._file_name(sig, target_context)
        for folder in cache_folders():
            with suppress(EOFError, pickle.UnpicklingError):  # missing, or cut short by a full disk
                stored = pickle.loads(_read(folder / name))
                return compiler.CompileResult._rebuild(target_context, *stored)  # noqa: SLF001
        _announce_compiling()
        return None

    def save_overload(self, sig: tuple[types.Type, ...], cres: compiler.CompileResult) -> None:
        """Store a kernel if any folder can be written. It appears whole or not at all."""
        folder = _writable_folder()
        if folder is None or cres.library.has_dynamic_globals:  # type: ignore[attr-defined]
            return
        name = self._file_name(sig, cres.target_context)  # type: ignore[attr-defined]
        partial = folder / f"{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                partial.write_bytes(serialize.dumps(cres._reduce()))  # noqa: SLF001
                partial.replace(folder / name)
            finally:
                partial.unlink(missing_ok=True)

    def _file_name(self, signature: tuple[types.Type, ...], context: BaseContext) -> str:
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        machine = (context.codegen().magic_tuple(), config.BOUNDSCHECK, config.OPT)  # type: ignore[attr-defined]
        key = _digest(self._recipe.fingerprint, [_describe(argument) for argument in signature], versions, machine)
        return f"{self._recipe.function.__module__}.{self._recipe.function.__name__}-{key}.nbc"


def _globals_read(function: Callable[..., object]) -> Iterator[object]:
    """The globals that a function names, and what it takes from the modules of its own package among them."""
    package = function.__module__.partition(".")[0]
    names = sorted(set(_names(function.__code__)))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package:
            yield from (getattr(value, name) for name in names if hasattr(value, name))
        elif getattr(value, "py_func", value) is not function:
            yield value


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _identity(value: object) -> object:
    """What numba freezes into a kernel that reads this global."""
    if isinstance(recipe := getattr(value, "recipe", None), Recipe):
        return recipe.fingerprint
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    return getattr(value, "__name__", value), getattr(value, "_fields", None)


def _describe(kind: types.Type) -> object:
    """An argument's type, with the order of the fields of named tuples, which its name leaves out."""
    members = [_describe(member) for member in getattr(kind, "types", ())]
    return str(kind), getattr(kind, "fields", None), members


def _digest(*parts: object) -> str:
    pieces = (part if isinstance(part, bytes) else repr(part).encode() for part in parts)
    return hashlib.blake2b(b"\0".join(pieces), digest_size=12).hexdigest()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _writable_folder() -> Path | None:
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _announce_compiling() -> None:
    """Explain the wait, once in a process."""
    if _writable_folder():
        notice(
            "spde_sphere is compiling its kernels for this processor. That happens once, and takes about 20 seconds."
        )
    else:
        notice("spde_sphere is compiling its kernels. Set NUMBA_CACHE_DIR to a writable folder to do that only once.")
