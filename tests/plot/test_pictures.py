"""What a reader must find in a picture."""

from html.parser import HTMLParser
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from scipy import stats

import spde_sphere as ss
from spde_sphere import gis, plot
from spde_sphere.plot.scales import ColourScale
from spde_sphere.plot.style import pyplot

MESH = ss.icosphere(3)
HOSTILE = "<script>alert('$x$')</script> & \"more\""


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot().close("all")


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y)).round().astype(int)
    return pixels[len(pixels) - row, column, :3] / 255


def viridis(position):
    return pytest.approx(pyplot().colormaps["viridis"](position)[:3], abs=0.04)


def test_data_and_field_share_one_scale_and_the_ticks_do_not_touch():
    mesh = ss.planar_grid(np.linspace(178_600, 181_400, 30), np.linspace(329_700, 333_700, 40))
    datum = ss.PointData(x=179_000.0, y=331_000.0, values=333_700.0)
    ax = plot.section(mesh, mesh.y, data=datum, crs="EPSG:28992")
    assert colour_at(ax, 180_500, 330_700) == viridis(0.25)
    assert colour_at(ax, 179_000, 331_000) == viridis(1.0)
    assert ax.get_xlabel() == "x (m)"
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 1 and all(left.x1 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize(("pole", "sign"), [("north", 1), ("south", -1)])
def test_a_polar_view_is_seen_from_outside(pole, sign):
    ax = plot.polar(MESH, np.cos(np.radians(MESH.lon - 45)), pole=pole, coast=False, cmap="viridis", limits=(-1, 1))
    assert colour_at(ax, 0.6, -sign * 0.6) == viridis(1.0)
    assert colour_at(ax, -0.6, sign * 0.6) == viridis(0.0)


def test_scales_hold_the_extremes_and_diverge_only_for_anomalies(rng):
    peaks = np.append(rng.uniform(195, 205, 5000), [76.0, 597.0])
    scale = ColourScale.of(peaks)
    assert (scale.low, scale.high, scale.cmap) == (76, 597, "viridis")
    assert all(float(f"{value:.3g}") == value for value in scale.ticks())
    assert ColourScale.of(rng.uniform(-2, 30, 500)).cmap == "viridis"
    anomalies = ColourScale.of(rng.normal(size=500))
    assert (anomalies.cmap, anomalies.low) == ("RdBu_r", -anomalies.high)


@pytest.mark.parametrize(("size", "label"), [(2.6e6, "nT (\N{MULTIPLICATION SIGN}10⁶)"), (2600.0, "nT")])
def test_long_numbers_on_a_small_colour_bar_do_not_touch(size, label):
    figure = pyplot().figure(figsize=(3.5, 2.5), layout="constrained")
    plot.mollweide(MESH, size * MESH.lat / 90, label="nT", coast=False, ax=figure.add_subplot(projection="mollweide"))
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[1].get_xticklabels()]
    assert len(boxes) > 2 and all(left.x1 + 2 < right.x0 for left, right in pairwise(boxes))
    assert figure.axes[1].get_xlabel() == label


def test_maps_that_a_reader_would_compare_share_a_scale():
    lon = xr.DataArray(np.arange(5.0, 360, 10), dims="lon")
    lat = xr.DataArray(np.arange(-85.0, 90, 10), dims="lat")
    field = (lat + 0 * lon).assign_coords(lon=lon, lat=lat)
    maps = xr.Dataset({"truth": field, "analysis": 0.8 * field, "count": 900 + field, "uncertainty": abs(field)})
    limits = [ax.collections[0].get_clim() for ax in plot.dataset(maps).axes if ax.name == "mollweide"]
    assert limits == [(-85, 85), (-85, 85), (815, 985), (5, 85)]


def test_listed_places_are_drawn_without_filling_between_them():
    ax = plot.section(ss.nodes(x=[0, 10, 0, 10], y=[0, 0, 10, 10]), [0.0, 1.0, 2.0, 4.0])
    assert colour_at(ax, 10, 0) == viridis(0.25)
    assert colour_at(ax, 5, 5) == pytest.approx([0.94] * 3, abs=0.01)


def test_a_series_is_a_panel_of_steps_or_an_animation(tmp_path):
    data = ss.PointData(x=[0, 9, 5], y=[0, 9, 5], time=[2001, 2002, 2003], values=[1.0, 2.0, 3.0], sigma=0.1)
    model = ss.SpaceTime(ss.Exponential(scale=50.0), timescale=1.0)
    maps = gis.to_dataset(ss.Prior(ss.Plane(), model).condition(data), step=1.0)
    axes = plot.dataset(maps, data=data).axes
    assert [ax.get_title() for ax in axes] == ["mean, 2001", "mean, 2002", "mean, 2003"]
    assert len({ax.collections[0].get_clim() for ax in axes}) == 1
    assert [ax.collections[-1].get_array().tolist() for ax in axes] == [[1], [2], [3]]
    assert [ax.get_title() for ax in plot.dataset(maps, time=2002).axes] == ["mean, 2002", "standard deviation, 2002"]
    plot.animate(maps["mean"], tmp_path / "a.gif")
    assert Image.open(tmp_path / "a.gif").n_frames == 3


def test_residuals_are_drawn_against_normal_quantiles_or_predictions(rng):
    values = rng.normal(size=200)
    expected, drawn = plot.residuals(values).lines[-1].get_data()
    np.testing.assert_allclose([expected, drawn], [stats.norm.ppf((np.arange(200) + 0.5) / 200), np.sort(values)])
    marks = plot.residuals(values, expected=np.arange(200)).collections[-1].get_offsets()
    np.testing.assert_array_equal(marks, np.column_stack([np.arange(200), values]))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_a_report_is_self_contained_and_keeps_text_as_text(rng, tmp_path):
    x, y, values = rng.uniform(0, 9, (3, 40))
    data = ss.PointData(x=x, y=y, values=values, sigma=1.0, variable=HOSTILE, units=HOSTILE)
    prior = ss.Prior(ss.Plane(), ss.Exponential(scale=2.0, variance=4.0), trend="constant")
    plot.report(prior.condition(data), tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text())
    assert HOSTILE in page.text
    assert not {"script", "link", "iframe", "a"} & {tag for tag, _ in page.tags}
    assert [attributes["src"][:22] for tag, attributes in page.tags if tag == "img"] == ["data:image/png;base64,"] * 3
    assert f"{ss.leave_one_out(prior, data).scores['rmse']:.4g}" in page.text


@pytest.mark.parametrize("inches", [3.0, 7.0])
@pytest.mark.parametrize("size", [0.013, 1.0, 4.7e5])
def test_a_diverging_bar_has_even_ticks_about_zero_and_shows_that_peaks_lie_beyond_it(inches, size, rng):
    values = size * rng.standard_t(2, MESH.n_vertices)
    values[:2] = np.array([-1, 1]) * np.abs(values).max()
    figure = pyplot().figure(figsize=(inches, 0.7 * inches))
    ax = plot.mollweide(MESH, values, label="anomaly", coast=False, ax=figure.add_subplot(projection="mollweide"))
    bar = next(each.colorbar for each in (*ax.collections, *ax.images) if each.colorbar)
    ticks = bar.get_ticks()
    assert len(ticks) >= 3 and 0 in ticks and bar.extend == "both"
    np.testing.assert_allclose(ticks, np.linspace(-ticks[-1], ticks[-1], len(ticks)), atol=1e-9 * size)
    np.testing.assert_allclose(np.diff(bar.norm(ticks), 2), 0, atol=1e-9)
