"""What the value of an option may be."""

import argparse
import math
from collections.abc import Callable
from typing import TypeAlias

Parser: TypeAlias = argparse.ArgumentParser
Group: TypeAlias = "argparse._ArgumentGroup"  # noqa: SLF001 (argparse has no public name for it)

# These repeat the library's constants, which cannot be had without NumPy. A test keeps them equal.
EARTH_RADIUS = 6371.2
CORE_RADIUS = 3480.0
COMPONENTS = ("r", "theta", "phi")
VARIOGRAM_WEIGHTS = ("cressie", "counts", "distance", "equal")

VARIOGRAM_FAMILIES = ("matern", "exponential", "gaussian", "spherical", "cubic", "linear")
FAMILIES = ("gaussian", "poisson", "negative-binomial", "binomial", "gamma", "tweedie", "student-t")
TRANSFORMS = ("auto", "none", "log", "boxcox", "asinh", "normal")


def _number(kind: type[float], fits: Callable[[float], bool], expectation: str) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if abs(value := kind(text)) < math.inf and fits(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {expectation}, got {text!r}")

    return convert


positive = _number(float, lambda value: value > 0, "a positive number")
not_negative = _number(float, lambda value: value >= 0, "zero or more")
finite = _number(float, lambda value: True, "a number")
whole = _number(int, lambda value: value >= 0, "a whole number from 0")
counting = _number(int, lambda value: value >= 1, "a whole number from 1")
_level = _number(float, lambda value: 0 < value < 1, "between 0 and 1, as in 0.025,0.5")


def levels(text: str) -> list[float]:
    """Probabilities, parted by commas."""
    return [_level(each) for each in text.split(",")]


def limit(text: str) -> float | None:
    """A number, or a word for no limit."""
    if text.strip().lower().lstrip("+-") in ("none", "inf", ""):
        return None
    return _number(float, lambda value: True, "a number, or none")(text)


def numbers(text: str) -> list[float]:
    """Numbers, parted by commas."""
    return [finite(each) for each in text.split(",")]


def moments(text: str) -> list[float] | list[str]:
    """Numbers or dates, parted by commas."""
    parts = [part.strip() for part in text.split(",")]
    try:
        return [float(part) for part in parts]
    except ValueError:
        return parts


def assignment(text: str) -> tuple[str, str]:
    """NAME=VALUE."""
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE, as in depth=10, got {text!r}")
    return name, value
