import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spde_sphere as ss


@given(
    st.floats(-720, 720),
    st.floats(-90, 90),
    st.sampled_from([1, -1]),
    st.sampled_from([1, -1]),
    st.sampled_from([0, 180, -37]),
)
def test_every_place_falls_in_the_nearest_cell(lon, lat, lon_order, lat_order, shift):
    grid = ss.Grid(
        lon=((np.arange(36) * 10 + shift + 185) % 360 - 180)[::lon_order], lat=np.arange(-85, 90, 10)[::lat_order]
    )
    row, column = divmod(grid.cell_of(lon=lon, lat=lat), 36)
    assert abs(grid.lat[row] - lat) <= 5 + 1e-6 and abs((grid.lon[column] - lon + 180) % 360 - 180) <= 5 + 1e-6
    assert grid.solid_angles.sum() == pytest.approx(4 * np.pi)


def test_cell_averages_are_area_weighted():
    mesh, grid = ss.icosphere(5, 1.0), ss.Grid.regular(20.0, ss.Box(west=160, east=-160, south=10, north=90))
    averages = grid.operator(mesh, grid.cells(None), average=True) @ mesh.points[:, 2]
    edges = np.sin(np.radians([10, 30, 50, 70, 90]))
    np.testing.assert_allclose(averages, np.repeat((edges[1:] + edges[:-1]) / 2, 2), atol=5e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.Grid(lon=[0, 1, 3], lat=[0, 1]), "evenly spaced"),
        (lambda: ss.Grid(lon=np.arange(361), lat=[0, 1]), "meridian twice"),
        (lambda: ss.Grid.regular(0.001), "over the limit"),
    ],
)
def test_bad_grids(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()
