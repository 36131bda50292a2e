"""What the examples share: their common options, and a simulated satellite orbit."""

import argparse
from pathlib import Path

import numpy as np

from spde_sphere.datasets.recipes import polar_orbit

__all__ = ["folder", "parser", "polar_orbit", "rms"]


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with --output and --seed."""
    result = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument("--output", type=folder, default="output", help="folder for the results (default: output)")
    result.add_argument("--seed", type=int, default=1)
    return result


def folder(text: str) -> Path:
    """Make the folder."""
    Path(text).mkdir(parents=True, exist_ok=True)
    return Path(text)


def rms(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The root mean square."""
    return np.sqrt(np.mean(np.square(values), axis=axis))
