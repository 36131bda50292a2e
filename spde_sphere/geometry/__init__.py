"""Coordinates, node sets, meshes, grids, point location, finite elements and spherical harmonics."""
