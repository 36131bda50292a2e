"""What the examples share: their common options, and a simulated satellite orbit."""

import argparse
from pathlib import Path

import numpy as np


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


def polar_orbit(count: int, radius: float = 6821.0) -> dict[str, np.ndarray]:
    """A place every five minutes on a circular orbit inclined at 87.4 degrees, with the Earth turning below."""
    minutes, inclination = 5.0 * np.arange(count), np.radians(87.4)
    phase = 2 * np.pi * minutes / 93.6
    lon = np.degrees(np.arctan2(np.cos(inclination) * np.sin(phase), np.cos(phase))) - minutes * 360 / 1436.07
    lat = np.degrees(np.arcsin(np.sin(inclination) * np.sin(phase)))
    return {"lon": lon % 360, "lat": lat, "radius": np.full(count, radius)}


def rms(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The root mean square."""
    return np.sqrt(np.mean(np.square(values), axis=axis))
