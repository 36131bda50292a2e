import os

import numpy as np
import pytest
from PIL import Image

import spde_sphere as ss
from spde_sphere import plot
from spde_sphere.geometry.coordinates import unit_vectors
from spde_sphere.plot import globes, style

MESH = ss.icosphere(3)


def redness(path, left, top):
    image = np.asarray(Image.open(path).convert("RGB"), float)
    red, _, blue = image[int(top * image.shape[0]), int(left * image.shape[1])]
    return red - blue


@pytest.mark.filterwarnings("ignore:OpenGL is missing")
@pytest.mark.parametrize("opengl", [True, False])
def test_globes_show_east_on_the_right_and_north_on_top(opengl, tmp_path, monkeypatch):
    if not opengl:
        monkeypatch.setattr(globes, "can_render", lambda: False)
    elif globes.can_render():
        monkeypatch.delattr(globes._Scene, "flat_figure")  # so that matplotlib cannot stand in
    else:
        assert not os.environ.get("SPDE_SPHERE_REQUIRE_DATA"), "CI must render with pyvista; install libosmesa6"
        pytest.skip("VTK finds no OpenGL")
    path, points = tmp_path / "g.png", ss.PointData(lon=0, lat=0, values=0)
    monkeypatch.delenv("VTK_DEFAULT_OPENGL_WINDOW", raising=False)
    plot.globe(MESH, [MESH.y, MESH.points[:, 2]], path=path, points=points, coast=False, lat=0)
    assert "VTK_DEFAULT_OPENGL_WINDOW" not in os.environ
    assert redness(path, 0.12, 0.42) < -20 < 20 < redness(path, 0.38, 0.42)
    assert redness(path, 0.75, 0.62) < -20 < 20 < redness(path, 0.75, 0.2)


@pytest.mark.parametrize("domain", [MESH, ss.Grid.regular(5.0), ss.gauss_legendre_grid(12)], ids=repr)
def test_maps_show_east_on_the_right(domain, tmp_path):
    lon = domain.centres["lon"] if isinstance(domain, ss.Grid) else domain.lon
    plot.save(plot.mollweide(domain, np.sin(np.radians(lon)), coast=False, label="$a_$"), tmp_path / "m.png")
    assert redness(tmp_path / "m.png", 0.27, 0.4) < -20 < 20 < redness(tmp_path / "m.png", 0.73, 0.4)


def test_coastlines_pass_known_capes():
    capes = unit_vectors(np.array([20.0, -17.5, 77.5, 153.6]), np.array([-34.8, 14.7, 8.1, -28.6]))
    assert np.degrees(np.arccos(np.nanmax(unit_vectors(*style.coastlines().T) @ capes.T, axis=0))).max() < 1


def test_polydata_holds_the_mesh_and_its_fields():
    surface = plot.to_pyvista(MESH, lat=MESH.lat, runs=[MESH.x, MESH.y])
    assert surface.n_cells == 1280 and set(surface.point_data) == {"lat", "runs_0", "runs_1"}
    np.testing.assert_array_equal(surface["runs_1"], surface.points[:, 1])


def test_charts_and_sections_draw_their_numbers(rng):
    values, section = rng.normal(size=5000), ss.planar_grid(range(5), range(3))
    heights, edges, _ = plot.histogram(values, target=values).patches[1].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=2e-3)
    stated, observed = plot.calibration(ss.Validation(values, 0 * values, 1 + 0 * values)).lines[1].get_data()
    assert np.abs(stated - observed).max() < 1.95 / np.sqrt(5000)
    ax = plot.section(section, section.y, downward=True)
    assert ax.yaxis_inverted() and np.array_equal(ax.collections[0].get_array()[:, 0], [0, 1, 2])
    style.pyplot().close("all")
