"""What is public, by the rule of reference.md. The API pages and the test of the docstrings both follow it."""

import inspect
import re
from collections.abc import Iterator
from functools import cache, cached_property

from pages import DOCS, PAGES

import spde_sphere as ss
from spde_sphere import sklearn

PACKAGES = (ss, ss.geomag, ss.climate, ss.gis, ss.io, ss.plot, ss.datasets, sklearn)
# Internal members whose names the manual uses for other things.
_NAMESAKES = {
    ss.Model: {"shape", "density", "length"},
    ss.Likelihood: {"replace", "log_density", "mean", "cdf", "sample"},
}


def public_names() -> dict[str, object]:
    """Every public name, such as "krige" or "io.read_points", and what it stands for."""
    return {
        f"{package.__name__}.{name}".removeprefix("spde_sphere."): getattr(package, name)
        for package in PACKAGES
        for name in package.__all__
    }


def topics() -> Iterator[tuple[str, list[str]]]:
    """The title of each row of reference.md, and the public names in it."""
    text = (DOCS / "reference.md").read_text(encoding="utf-8")
    for title, cell in re.findall(r"^\| \[(.+?)\]\(.+?\) \| (.+) \|$", text, re.MULTILINE):
        package = f"{title.strip('`')}." if title.startswith("`") else ""
        yield title.strip("`"), [package + name for name in re.findall(r"`(\w+)`", cell)]


def public_members(owner: type) -> dict[str, object]:
    """The public methods and properties of a class, but for those that it has from another public class."""
    bases = [base for base in owner.__mro__ if base.__module__.startswith("spde_sphere")]
    listed = [each for each in public_names().values() if inspect.isclass(each)]
    inherited = {name for base in bases[1:] if base in listed for name in dir(base)}
    internal = {name for base in bases for name in _NAMESAKES.get(base, ())}
    members = {}
    for base in reversed(bases):
        for name, member in vars(base).items():
            is_code = isinstance(member, property | cached_property) or inspect.isfunction(_function(member))
            is_own = name not in inherited or (base is owner and member.__doc__)
            if is_code and is_own and name in _mentioned() and name not in internal:
                members[name] = _function(member)
    return members


def is_made_by_hand(owner: type) -> bool:
    """False for a class whose docstring names the call that "makes one". Its constructor is internal."""
    return not re.search(r"`\s+makes\s+one", owner.__doc__ or "")


def _function(member: object) -> object:
    return member.__func__ if isinstance(member, classmethod | staticmethod) else member


@cache
def _mentioned() -> frozenset[str]:
    """The words in the code of the manual and of the public docstrings."""
    texts = [page.read_text(encoding="utf-8") for page in PAGES if page.name not in ("development.md", "migrating.md")]
    texts += [each.__doc__ or "" for each in public_names().values() if callable(each)]
    code = [part for text in texts for part in re.findall(r"(?s:```.*?```)|`+[^`]+`+|>>> .*", text)]
    return frozenset(re.findall(r"[.`]([a-z]\w*)\b(?!=)", " ".join(code)))
