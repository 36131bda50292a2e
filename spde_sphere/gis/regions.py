"""Averages over polygons."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from ..fields.predictor import Predictor
from ..support.errors import DataWarning, warn
from ..support.progress import progress
from ..support.types import Array
from .polygons import Polygons
from .systems import ReferenceSystem
from .targets import Targets

_PLACES_IN_ALL = 50_000  # that stand for the polygons, within these limits for each:
_PLACES_A_POLYGON = (50, 600)


@dataclass(frozen=True, eq=False)
class Regions:
    """Polygons as `targets`, each with the polygon that it lies in and the area that it stands for."""

    polygons: Polygons
    targets: Targets
    owners: Array
    areas: Array

    @classmethod
    def of(cls, polygons: Polygons, system: ReferenceSystem, radius: float | None) -> "Regions":
        """For data in `system`, on a sphere of that radius or on a plane."""
        count = int(np.clip(_PLACES_IN_ALL / len(polygons.geometries), *_PLACES_A_POLYGON))
        owners, places, areas = polygons.quadrature(count, system, radius)
        return cls(polygons, Targets.at(places, system), owners, areas)

    def averages(self, predictor: Predictor, left: Targets) -> pd.DataFrame:
        """A row for each polygon, step and level: its attributes, and the area and average of what is `left`."""
        owners, areas = self.owners[left.rows], self.areas[left.rows]
        count = len(self.polygons.geometries)
        layers = list(product(_singly(left.steps), _singly(left.levels)))
        results = np.full((len(layers), count, 2), np.nan)
        for polygon in progress(np.unique(owners), "regions"):
            own = left.keeping(owners == polygon, "is in the polygon")
            for index, (step, level) in enumerate(layers):
                weights = areas[owners == polygon]
                results[index, polygon] = predictor.average(weights, **replace(own, steps=step, levels=level).where)
        if empty := count - len(np.unique(owners)):
            warn(f"{empty} of {count} polygons are wholly masked or off the map, and have no average", DataWarning)
        axes = zip(("time", "depth"), zip(*layers, strict=True), strict=True)
        columns = {name: np.repeat(np.concatenate(labels), count) for name, labels in axes if labels[0] is not None}
        columns["area"] = np.tile(np.bincount(owners, areas, count), len(layers))
        columns["mean"], columns["std"] = results.reshape(-1, 2).T
        attributes = self.polygons.attributes.iloc[np.tile(np.arange(count), len(layers))]
        return attributes.rename(columns=input_names(columns)).assign(**columns)


def _singly(axis: Array | None) -> list[Array | None]:
    """Each entry as an axis of its own."""
    return [None] if axis is None else list(axis[:, None])


def input_names(results: Mapping[str, object]) -> dict[str, str]:
    """The names that columns of the input take when results need theirs."""
    return {name: f"{name}_input" for name in results}
