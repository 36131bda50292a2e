"""A figure of named fields, for the command line."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..support.errors import InputError
from ..support.types import Array
from .maps import mollweide, section
from .style import pyplot


def first_maps(domain: Grid | Nodes, fields: Mapping[str, Array], most: int = 6) -> dict[str, Array]:
    """Single fields by title: every plain one, then the first members of the stacks."""
    shape = domain.shape if isinstance(domain, Grid) else (domain.n_vertices,)
    stacks = {name: np.reshape(values, (-1, *shape)) for name, values in fields.items()}
    chosen = {name: stack[0] for name, stack in stacks.items() if len(stack) == 1}
    members = [
        (f"{name} {k}", row) for name, stack in stacks.items() if len(stack) > 1 for k, row in enumerate(stack[:most])
    ]
    if not (chosen or members):
        raise InputError("there is no field to draw")
    return dict([*chosen.items(), *members][:most])


def panels(domain: Grid | Nodes, fields: Mapping[str, Array], label: str) -> Any:
    """Maps or sections of `first_maps`. Returns the figure."""
    maps = first_maps(domain, fields)
    columns = min(len(maps), 2)
    rows = -(-len(maps) // columns)
    figure = pyplot().figure(figsize=(7 * columns, 4.6 * rows), layout="constrained")
    planar = isinstance(domain, Nodes) and domain.radius is None
    flat = planar or (isinstance(domain, Grid) and domain.box.solid_angle < 2 * np.pi)
    draw: Any = section if planar else mollweide
    for index, (title, values) in enumerate(maps.items(), 1):
        draw(
            domain,
            values,
            title=title,
            label=label,
            ax=figure.add_subplot(rows, columns, index, projection=None if flat else "mollweide"),
        )
    return figure
