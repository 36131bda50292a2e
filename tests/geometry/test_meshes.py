import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import places
from scipy.sparse.linalg import eigsh
from scipy.special import sph_harm_y

import spde_sphere as ss
from spde_sphere.geometry.coordinates import unit_vectors
from spde_sphere.geometry.elements import stiffness_matrix, triangle_areas
from spde_sphere.geometry.graded import padded
from spde_sphere.geometry.nodes import delaunay

SPHERE = ss.icosphere(3, radius=2.0)
REGIONAL = ss.regional_mesh(ss.Box(west=170, east=-170, south=60, north=85), spacing=60.0)
longitudes, latitudes = st.floats(-720, 720), st.floats(-90, 90)


@pytest.mark.parametrize("level", range(6))
def test_icosphere_is_a_closed_sphere_with_read_only_arrays(level):
    mesh = ss.icosphere(level, radius=3480.0)
    assert (len(mesh.points), len(mesh.triangles)) == (10 * 4**level + 2, 20 * 4**level)
    assert mesh.areas.sum() == pytest.approx(4 * np.pi * 3480**2, rel=1e-12)
    np.testing.assert_allclose(3480 * unit_vectors(mesh.lon, mesh.lat), mesh.points, atol=1e-9)
    np.testing.assert_array_equal(ss.Mesh(mesh.points, mesh.triangles).triangles, mesh.triangles)
    assert not any(a.flags.writeable for a in (mesh.lon, mesh.lat, mesh.points, mesh.triangles, mesh.areas))


@pytest.mark.parametrize("level", [11, -1, 2.5, "3"])
def test_bad_levels(level):
    with pytest.raises(ss.InputError, match=f"level must be an integer from 0 to 10, got '?{level}"):
        ss.icosphere(level)


@pytest.mark.parametrize("lumped", [True, False])
def test_eigenvalues_converge_at_second_order(lumped):
    exact, errors = np.repeat([0, 2, 6, 12], [1, 3, 5, 7]), []
    for mesh in (ss.icosphere(level, 1.0) for level in (2, 3, 4)):
        start = np.random.default_rng(0).normal(size=mesh.n_vertices)
        found = eigsh(mesh.stiffness_matrix(), 25, mesh.mass_matrix(lumped=lumped), sigma=-1, v0=start)[0]
        errors.append(np.abs(np.sort(found)[:16] - exact).max())
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.1)


def test_stiffness_gives_the_energy_of_a_linear_field_on_any_triangles(rng):
    points = np.column_stack([rng.random((200, 2)), np.zeros(200)])
    mesh, slope, tensor = ss.Mesh(points, delaunay(points, None)), np.array([2.0, -3, 0]), np.diag([4.0, 0.5, 1])
    field = points @ slope
    assert field @ mesh.stiffness_matrix() @ field == pytest.approx(13 * mesh.areas.sum())
    stretched = stiffness_matrix(mesh.points, mesh.triangles, np.tile(tensor, (len(mesh.triangles), 1, 1)))
    assert field @ stretched @ field == pytest.approx(slope @ tensor @ slope * mesh.areas.sum())


@given(longitudes, latitudes, st.sampled_from([ss.icosphere(0), SPHERE, REGIONAL, ss.gauss_legendre_grid(7)]))
def test_barycentric_weights_point_back_at_the_place(lon, lat, mesh):
    weights = mesh.interpolation_matrix(lon=lon, lat=lat)
    point = (weights @ mesh.points)[0]
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(point / np.linalg.norm(point), unit_vectors(lon, lat), atol=1e-6)


def test_vertices_interpolate_to_themselves_and_results_take_the_coordinates_shape(rng):
    fields = rng.normal(size=(2, SPHERE.n_vertices))
    found = SPHERE.interpolate(fields, lon=SPHERE.lon.reshape(6, -1), lat=SPHERE.lat.reshape(6, -1))
    np.testing.assert_array_equal(found, fields.reshape(2, 6, -1))


@given(st.floats(-1, 5), st.floats(10, 20), st.booleans())
def test_planar_interpolation_is_exact_for_planes(x, y, descending):
    mesh = ss.planar_grid([-1, 0, 0.3, 5], [20, 11, 10] if descending else [10, 11, 20])
    assert list(mesh.x[:4]) == [-1, 0, 0.3, 5] and mesh.areas.sum() == pytest.approx(60)
    assert mesh.interpolate(2 * mesh.x - mesh.y, x=x, y=y) == pytest.approx(2 * x - y, abs=1e-5)


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.Mesh([*SQUARE, [2, 0]], [[0, 1, 2], [0, 2, 3], [0, 1, 4]]), "degenerate.*triangle 2"),
        (lambda: ss.Mesh(SQUARE, [[0, 1, 2]]), "1 unused vertices.*first is 3"),
        (lambda: ss.Mesh(SQUARE, []), "no triangles"),
        (lambda: ss.Mesh(SQUARE, [[0, 1, 7]]), "indices from 0 to 3, got 7"),
        (lambda: ss.Mesh(SQUARE, [[0, 1, 2], [0, 2, 3], [2, 1, 0]]), "repeated or overlapping"),
        (lambda: ss.Mesh(np.diag([1, 2, 3]), [[0, 1, 2]]), "plane .* or on a sphere"),
        (lambda: ss.planar_grid([0, 2, 1], [0, 1]), "x must be strictly ascending or descending, got 1"),
        (lambda: ss.planar_grid([0, 1], [0, 1]).interpolation_matrix(x=[0.5, 1.5], y=0), r"outside .* index 1 \(x=1.5"),
        (lambda: ss.planar_grid([0, 1], [0, 1]).interpolation_matrix(lon=0, lat=0), "planar, so give x= and y="),
        (lambda: ss.regional_mesh(ss.Box(), spacing=1.0), "limits are"),
    ],
)
def test_broken_meshes(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()


def test_regional_mesh_is_fine_inside_and_coarse_outside():
    inside = (REGIONAL.lat > 60) & (REGIONAL.lat < 85) & (np.abs(REGIONAL.lon) > 170)
    assert REGIONAL.is_global and REGIONAL.areas[inside].max() < 1.2 * 60**2
    assert REGIONAL.areas[REGIONAL.lat < 0].min() > 100 * 60**2
    ss.Mesh(REGIONAL.points, REGIONAL.triangles)


def test_padding_fills_holes_without_overlap():
    grid = ss.planar_grid(np.arange(30), np.arange(20) * 0.7)
    centres = grid.points[grid.triangles].mean(axis=1)
    used, triangles = np.unique(grid.triangles[np.hypot(*(centres[:, :2] - [15, 7]).T) > 4], return_inverse=True)
    outer = padded(ss.Mesh(grid.points[used], triangles.reshape(-1, 3)), 100.0)
    hull = triangle_areas(outer.points, delaunay(outer.points, None), None).sum()
    assert outer.areas.sum() == pytest.approx(hull, rel=1e-9) and outer.contains(x=[15, 125], y=7).all()


@pytest.mark.parametrize(
    ("nodes", "degree"), [(ss.gauss_legendre_grid(9), 16), (ss.equal_area_grid(500), 15), (ss.icosphere(3), 17)]
)
def test_weights_integrate_harmonics_exactly(nodes, degree):
    assert nodes.weights.min() > 0 and nodes.weights.sum() == pytest.approx(4 * np.pi, rel=1e-13)
    m, n = (index[1:, None] for index in np.triu_indices(degree + 1))
    integrals = sph_harm_y(n, m, np.radians(90 - nodes.lat), np.radians(nodes.lon % 360)) @ nodes.weights
    assert np.abs(integrals).max() < 1e-10


def test_equal_area_grid_has_leopardis_collars():
    assert list(np.unique(ss.equal_area_grid(100).lat.round(6), return_counts=True)[1]) == [
        1,
        6,
        11,
        15,
        17,
        17,
        15,
        11,
        6,
        1,
    ]


def test_regions_average_and_measure(rng):
    mesh = ss.icosphere(5, 1.0)
    assert ss.Cap(lon=0, lat=0, angle=60).fractions(mesh) @ mesh.x == pytest.approx(0.75, abs=1e-3)
    box = ss.Box(west=135, east=-135, south=0, north=30)
    assert box.fractions(mesh) @ mesh.points[:, 2] == pytest.approx(0.25, abs=1e-3)
    points, filling = unit_vectors(**places(rng, 50)), box._spread(*np.mgrid[0:1:300j, 0:1:300j].reshape(2, -1))
    np.testing.assert_allclose(box.angle_to(points), np.arccos((points @ filling.T).max(axis=1)), atol=4e-3)
