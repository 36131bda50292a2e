"""A training image from any file: Gauss coefficients, a stored field, or a table of values."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..estimation.spectra import fit_spectrum, spectrum
from ..estimation.variogram import variogram
from ..estimation.variogram_fit import fit_variogram
from ..geomag.training import radial_spectrum, relative_variance
from ..geometry.icosphere import icosphere
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes, nodes
from ..io.coefficients import read_coefficients
from ..io.fields import read_fields
from ..io.files import file_kind, read_lines
from ..io.meshes import MESH_FORMATS
from ..io.numbers import MISSING, is_number, tidy
from ..io.points import Columns
from ..io.table import Table
from ..models.base import Model
from ..models.spde import Matern
from ..simulation.histogram import Histogram
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .arguments import Options
from .inputs import open_companion
from .modelling import Job

_VARIOGRAM_NODES = 10_000  # whose pairs take about a second
_VARIOGRAM_BINS = 30
_COEFFICIENT_SUFFIXES = (".shc", ".cof", ".glm")


class TrainingImage:
    """The `histogram`, the `spectrum` of an image that covers the sphere, and the means to find a range."""

    def __init__(self, options: Options, summary: list[str]) -> None:
        self._options = options
        self.spectrum: Array | None = None
        self._nodes: Nodes | None = None
        path, name = options.training, getattr(options, "training_value", None)
        suffix, kind = Path(path).suffix.lower(), file_kind(path)
        if (options.command == "invert" and kind == "text" and suffix not in MESH_FORMATS) or _holds_coefficients(
            path, suffix, kind
        ):
            self._values = self._from_coefficients(path)
        elif kind == "netcdf" or suffix in MESH_FORMATS:
            self._values = self._from_field(path, name)
        else:
            self._values = self._from_table(path, name)
        self.histogram = Histogram(self._values, None if self._nodes is None else self._nodes.areas)
        summary.append(f"training image {path}: mean {self.histogram.mean:.4g}, variance {self.histogram.variance:.4g}")

    def _from_coefficients(self, path: str) -> Array:
        model, epoch = read_coefficients(path), self._options.epoch
        if epoch is None and model.epochs is not None and len(model.epochs) > 1:
            raise InputError(
                f"{path} has epochs from {model.epochs[0]:g} to {model.epochs[-1]:g}; choose one with --epoch"
            )
        model = model if epoch is None else model.at(epoch)
        self.spectrum = radial_spectrum(model, self._options.radius)
        self._nodes = icosphere(int(np.clip(np.ceil(np.log2(model.degree)), 5, 8)), self._options.radius)
        return model.radial_field(self._nodes)

    def _from_field(self, path: str, name: str | None) -> Array:
        domain, fields, _ = read_fields(path)
        if name is None and len(fields) != 1:
            raise InputError(f"{path} holds the fields {list(fields)}; choose one with --training-value")
        size = domain.size if isinstance(domain, Grid) else domain.n_vertices
        values = fields[checks.choice("--training-value", name or next(iter(fields)), fields)].reshape(-1, size)
        present = np.isfinite(values).all(axis=0)
        if isinstance(domain, Grid):
            self._nodes = domain.nodes(present.reshape(domain.shape), self._options.radius)
        else:
            self._nodes = (
                domain if present.all() else Nodes(domain.points[present], domain.radius, domain.areas[present])
            )
            if self._nodes.is_global:
                self.spectrum = spectrum(domain, values)
        return values[:, present]

    def _from_table(self, path: str, name: str | None) -> Array:
        options = self._options
        table = _single_column(path, options) or open_companion(path, options, lambda table: table)
        columns = Columns(table, options.missing, options.keep_sentinels)
        try:
            places = columns.coordinates()
        except InputError:
            places = {}
        name = name or (self._options.value if self._options.value in columns.table.names else None)
        try:
            column = columns.value_column(name)
        except InputError as error:
            raise InputError(str(error).replace("--value", "--training-value")) from None
        places = columns.complete({**places, "values": columns.read("value", column)})
        values = places.pop("values")
        if places:
            self._nodes = nodes(radius=self._options.radius, **places)
        return values

    def complete(self, job: Job, *, has_data: bool) -> None:
        """Give the model the image's variance and, unless point data will decide it, the image's range."""
        if job.model is not None:
            return
        job.fixed.setdefault("variance", self.histogram.variance)
        nu = self._options.nu or 1.0
        if "range" not in job.fixed and not has_data:
            job.fixed["range"] = self._fitted_range(nu)
        job.complete_model()

    def _fitted_range(self, nu: float) -> float:
        if self._nodes is None:
            raise InputError(f"{self._options.training} has values but no places to find a range from; give --range")
        fitted: Model
        if self.spectrum is not None and self._nodes.radius:
            fitted = fit_spectrum(self.spectrum, nu=nu, radius=self._nodes.radius, variance=self.histogram.variance)
        else:
            chosen = np.random.default_rng(0).permutation(self._nodes.n_vertices)[:_VARIOGRAM_NODES]
            sample = Nodes(self._nodes.points[chosen], self._nodes.radius)
            empirical = variogram(sample, self._values[..., chosen], bins=_VARIOGRAM_BINS)
            fitted = fit_variogram(empirical, Matern(range=1.0, nu=nu), weights="distance", nugget=False).model
        assert isinstance(fitted, Matern)
        return float(fitted.range)

    def require_spectrum(self, purpose: str) -> Array:
        """The spectrum, or an error if the image does not cover the sphere."""
        if self.spectrum is None:
            path = self._options.training
            raise InputError(f"{purpose} needs Gauss coefficients or a field on a global mesh, and {path} is neither")
        return self.spectrum

    def histogram_with_spectrum(self) -> Histogram:
        """The histogram, with the spectrum if there is one."""
        areas = None if self._nodes is None else self._nodes.areas
        return Histogram(self._values, areas, spectrum=self.spectrum, stretch=self.spectrum is not None)

    def relative_variance(self, mesh: Nodes, window: bool | float) -> Array:
        """The image's local variance over its average, at the vertices of another mesh."""
        variances = self.require_spectrum("--local-variance")
        assert self._nodes is not None
        return relative_variance(self._nodes, self._values - self.histogram.mean, variances, window, mesh)


def _holds_coefficients(path: str, suffix: str, kind: str) -> bool:
    if suffix in _COEFFICIENT_SUFFIXES or kind != "text" or suffix in MESH_FORMATS:
        return suffix in _COEFFICIENT_SUFFIXES
    try:
        return read_coefficients(path).degree > 1
    except InputError:
        return False


def _single_column(path: str, options: Options) -> Table | None:
    """A bare list of numbers, under a heading or not."""
    if file_kind(path) != "text":
        return None
    cells = {
        line: text.strip()
        for line, text in enumerate(read_lines(path, options.encoding), 1)
        if text.strip() and text.strip()[0] not in "#%"
    }
    has_heading = cells and not is_number(cells[min(cells)])
    if has_heading and re.search(r"[,;\t]", cells.pop(min(cells))):
        return None
    if not cells or not all(
        re.fullmatch(r"[^\s,;]+", cell) and (is_number(cell) or tidy(cell) in MISSING) for cell in cells.values()
    ):
        return None
    return Table(path, ["value"], pd.DataFrame(list(cells.values()), pd.Index(list(cells), name="line"), dtype=object))
