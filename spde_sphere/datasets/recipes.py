"""How each synthetic set is made. A recipe returns what was measured, and the truth behind it.

The numbers are typical of such data, and describe no real place.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from ..geomag import CORE_RADIUS, GaussCoefficients, analyse
from ..geometry.coordinates import EARTH_RADIUS, unit_vectors
from ..geometry.quadrature_grids import gauss_legendre_grid
from ..support.types import Array
from .waves import matern_field, matern_series


class _Layout:
    """The cells of a grid, followed by measured sites, so that one draw of a field serves both."""

    def __init__(self, axes: dict[str, Array], sites: Array) -> None:
        self._axes = axes
        cells = np.stack(np.meshgrid(*axes.values()), axis=-1).reshape(-1, 2)
        self.points = np.concatenate([cells, sites])
        self.sites = slice(len(cells), None)

    def on_grid(self, values: Array, **attributes: object) -> xr.DataArray:
        """The cells' part of values at all points. A series has its steps first."""
        (east, columns), (north, rows) = self._axes.items()
        maps = values[..., : self.sites.start].reshape(*values.shape[:-1], len(rows), len(columns))
        return xr.DataArray(maps, self._axes, ("time", north, east)[-maps.ndim :], attrs=attributes)


def soil(random: np.random.Generator) -> tuple[pd.DataFrame, xr.Dataset]:
    """Two lognormal metals that fall off away from a meandering river, and are higher in clay than in sand."""
    count, scatter, corner = 200, 0.2, np.array([500_000, 5_600_000])
    axes = {"x": corner[0] + np.arange(25.0, 4000, 50), "y": corner[1] + np.arange(25.0, 3000, 50)}
    layout = _Layout(axes, corner + random.uniform(25, [3975, 2975], (count, 2)).round())
    local = layout.points - corner
    along = np.arange(-1000.0, 5000, 20)
    river = 900 + 0.3 * along + 450 * np.sin(along / 450)
    distance = np.hypot(local[:, :1] - along, local[:, 1:] - river).min(axis=1).round()
    is_clay = matern_field(local, random, range=1500, nu=2) > (distance - 500) / 500
    pollution = 1.6 * np.exp(-distance / 350) + 0.3 * is_clay + 0.4 * matern_field(local, random, range=900)
    metals = {
        "zinc": 150 * np.exp(pollution),
        "copper": 20 * np.exp(0.6 * pollution + 0.15 * matern_field(local, random, range=700)),
    }
    x, y = layout.points[layout.sites].T
    table = pd.DataFrame({"x": x, "y": y})
    for name, content in metals.items():  # the errors have a mean of one, so the truth is a sample's expected value
        table[name] = (content[layout.sites] * random.lognormal(-(scatter**2) / 2, scatter, count)).round(1)
    kind = np.where(is_clay, "clay", "sand")
    truth = xr.Dataset({name: layout.on_grid(content, units="ppm") for name, content in metals.items()})
    return (
        table.assign(river_distance=distance[layout.sites], soil=kind[layout.sites]),
        truth.assign(river_distance=layout.on_grid(distance, units="m"), soil=layout.on_grid(kind)),
    )


def stations(random: np.random.Generator) -> tuple[pd.DataFrame, xr.Dataset]:
    """Daily temperatures: the season, a lapse rate that changes by the day, a lasting pattern, and the weather."""
    count, days = 50, pd.date_range("2020-03-01", "2020-04-29")
    axes = {"lon": np.linspace(20.05, 25.95, 60).round(2), "lat": np.linspace(46.05, 49.95, 40).round(2)}
    layout = _Layout(axes, random.uniform([20.05, 46.05], [25.95, 49.95], (count, 2)).round(3))
    lon, lat = layout.points.T
    points = EARTH_RADIUS * unit_vectors(lon, lat)
    elevation = (450 * np.exp(0.6 * matern_field(points, random, range=180, nu=1.5))).round()
    season = np.linspace(7, 15, len(days))[:, None]
    lapse_rate = random.normal(0.006, 0.001, (len(days), 1))
    lasting = 0.6 * (48 - lat) + 0.6 * matern_field(points, random, range=150)
    weather = 3 * matern_series(points, random, range=1200, steps=len(days), persistence=0.7)
    temperature = season - lapse_rate * elevation + lasting + weather

    offsets = random.normal(0, 0.3, count)
    measured = temperature[:, layout.sites] + offsets + random.normal(0, 0.4, (len(days), count))
    day, station = np.nonzero(random.random(measured.shape) > 0.08)
    names = [f"S{number + 1:02}" for number in range(count)]
    network = pd.DataFrame({"lon": lon, "lat": lat, "elevation": elevation})[layout.sites]
    network.insert(0, "station", names)
    table = network.iloc[station].assign(date=days[day], temperature=measured[day, station].round(1))
    maps = {"temperature": layout.on_grid(temperature, units="degC"), "elevation": layout.on_grid(elevation, units="m")}
    return table.reset_index(drop=True), xr.Dataset(maps, {"time": days})


def survey(random: np.random.Generator) -> tuple[pd.DataFrame, xr.Dataset]:
    """Negative binomial catches of a fish that keeps to one band of depths, on a shelf that deepens westward."""
    count, dispersion = 400, 3.0
    axes = {"x": np.arange(1.0, 120, 2), "y": np.arange(1.0, 160, 2)}
    layout = _Layout(axes, random.uniform(1, [119, 159], (count, 2)).round(2))
    x, y = layout.points.T
    depth = (20 + 380 * expit((50 - x) / 30 + 0.5 * matern_field(layout.points, random, range=70, nu=2))).round()
    rate = 4 * np.exp(-4 * np.log(depth / 150) ** 2 + 0.9 * matern_field(layout.points, random, range=35))
    hours = random.uniform(0.5, 2.0, count).round(2)
    fish = random.negative_binomial(dispersion, dispersion / (dispersion + hours * rate[layout.sites]))
    table = pd.DataFrame({"x": x, "y": y, "water_depth": depth})[layout.sites].assign(hours=hours, fish=fish)
    maps = {"fish_per_hour": layout.on_grid(rate, units="h-1"), "water_depth": layout.on_grid(depth, units="m")}
    return table.reset_index(drop=True), xr.Dataset(maps)


def record(random: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    """Monthly anomalies on a global grid. The gaps cluster and last, and are widest in the south and at the poles."""
    months = pd.date_range("2019-01-01", periods=24, freq="MS")
    layout = _Layout({"lon": np.arange(-177.5, 180, 5), "lat": np.arange(-87.5, 90, 5)}, np.empty((0, 2)))
    lon, lat = layout.points.T
    points = EARTH_RADIUS * unit_vectors(lon, lat)
    anomaly = 0.3 + 0.8 * matern_series(points, random, range=3500, nu=1.5, steps=len(months), persistence=0.8)
    coverage = expit(-0.5 - ((lat - 20) / 45) ** 2 + 1.5 * matern_field(points, random, range=4000))
    measured = np.where(random.random(anomaly.shape) < coverage, random.normal(anomaly, 0.2).round(2), np.nan)
    return (
        xr.Dataset({"anomaly": layout.on_grid(measured, units="K")}, {"time": months}),
        xr.Dataset({"anomaly": layout.on_grid(anomaly, units="K")}, {"time": months}),
    )


def satellite(random: np.random.Generator) -> tuple[pd.DataFrame, GaussCoefficients]:
    """A core field made of a dipole and of heavy-tailed patches of flux, measured along a polar orbit."""
    degree, count = 60, 2500
    core = gauss_legendre_grid(degree + 1, radius=CORE_RADIUS)
    patches = 220_000 * np.sinh(0.9 * matern_field(core.points, random, range=900))
    truth = analyse(core, patches - 360_000 * np.sin(np.radians(core.lat)), degree)
    orbit = polar_orbit(count)
    measured = random.normal(truth.field(**orbit), 6.0).round(2)
    return pd.DataFrame({**orbit, **dict(zip(("B_r", "B_theta", "B_phi"), measured, strict=True))}), truth


def polar_orbit(count: int) -> dict[str, Array]:
    """A place every five minutes on a circular orbit like Swarm's, 450 km up, with the Earth turning below."""
    minutes, inclination = 5.0 * np.arange(count), np.radians(87.4)
    phase = 2 * np.pi * minutes / 93.6
    lon = np.degrees(np.arctan2(np.cos(inclination) * np.sin(phase), np.cos(phase))) - minutes * 360 / 1436.07
    lat = np.degrees(np.arcsin(np.sin(inclination) * np.sin(phase)))
    return {"lon": (lon % 360).round(4), "lat": lat.round(4), "radius": np.full(count, 6821.0)}
