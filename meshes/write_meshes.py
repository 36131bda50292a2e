"""Write the meshes in this folder."""

from pathlib import Path

import spde_sphere as ss
from spde_sphere import io


def meshes() -> dict[str, ss.Mesh]:
    """Each mesh under its file name."""
    return {
        "icosphere_2.ply": ss.icosphere(level=2),
        "icosphere_3.vtu": ss.icosphere(level=3),
        "north_atlantic.vtu": ss.regional_mesh(ss.Box(west=-60, east=-10, south=30, north=60), spacing=250.0),
        "section.msh": ss.planar_grid(range(21), range(11)),
    }


if __name__ == "__main__":
    for name, mesh in meshes().items():
        io.write_mesh(Path(__file__).with_name(name), mesh)
        print(name, mesh)
