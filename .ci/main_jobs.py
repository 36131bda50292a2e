"""The main jobs, small and with known answers. They need every extra, and write to the current folder.

The folder docs/_tools must be on the path, since its `pages` runs the README.
"""

import subprocess
import sys
import traceback
import warnings
from pathlib import Path

import numpy as np
import pages
import pandas as pd
import threadpoolctl
import xarray as xr
from PIL import Image

import spde_sphere as ss
from spde_sphere import climate, datasets, geomag, io, plot

MESH, MODEL, NOISE = ss.icosphere(4), ss.Matern(range=6000.0), 0.05
GRID = ss.equal_area_grid(600)
PLACES = {"lon": GRID.lon, "lat": GRID.lat}


def truth(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return np.cos(np.radians(lat)) * np.sin(2 * np.radians(lon))


DATA = ss.PointData(**PLACES, values=np.random.default_rng(0).normal(truth(**PLACES), NOISE))
POSTERIOR = ss.Prior(MESH, MODEL).condition(DATA.replace(sigma=NOISE))


def require_close(found: np.ndarray, expected: np.ndarray, limit: float = 2 * NOISE) -> None:
    error = np.sqrt(np.mean((np.asarray(found) - expected) ** 2))
    assert error < limit, f"the error is {error:.3g}"


def require_picture(path: str, frames: int = 1) -> None:
    with Image.open(path) as image:
        assert image.n_frames == frames and np.std(image.convert("L")) > 10, f"{path} is blank or incomplete"


def command(line: str) -> None:
    subprocess.run([sys.executable, "-m", "spde_sphere", *line.split()], check=True, stdout=subprocess.DEVNULL)


def readme() -> None:
    folder = Path("readme").resolve()
    folder.mkdir()
    with warnings.catch_warnings(action="error", category=ss.SpdeSphereWarning):
        printed = "".join(text for _, text in pages.run(pages.ROOT / "README.md", folder))
    assert "warning" not in printed.lower() and list(folder.glob("*.png")), printed


def threads() -> None:
    with ss.limit_threads(1):
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"} == {1}


def fit() -> None:
    posterior = ss.fit(MESH, DATA).posterior
    require_close(posterior.mean, truth(MESH.lon, MESH.lat))
    assert posterior.std.max() < 0.3


def automatic_map() -> None:
    require_close(ss.krige(DATA).predict(**PLACES).mean, truth(**PLACES))


def counts() -> None:
    values = np.random.default_rng(0).poisson(400 * np.exp(truth(**PLACES)))
    data = ss.PointData(**PLACES, values=values, likelihood=ss.Poisson(exposure=400.0))
    require_close(ss.Prior(MESH, MODEL).condition(data).mean, truth(MESH.lon, MESH.lat))


def variogram() -> None:
    assert ss.fit_variogram(ss.variogram(DATA), ss.Gaussian).nugget < 0.05


def simulate() -> None:
    target = ss.Histogram(np.random.default_rng(0).laplace(scale=0.5**0.5, size=5000))
    assert target.distance(ss.Prior(MESH, MODEL).simulate(2, histogram=target, seed=1), MESH.areas) < 0.01


def invert() -> None:
    radial = geomag.GaussCoefficients([-30000, 0, 0]).field(**PLACES, radius=6800)[0]
    pd.DataFrame({**PLACES, "radius": 6800, "B_r": radial}).to_csv("swarm.csv", index=False)
    command("invert swarm.csv --range 2500 --variance 1e11 --noise 1 -o core.vtu")
    mesh, fields, _ = io.read_fields("core.vtu")
    require_close(geomag.analyse(mesh, fields["mean"], 1).values[0], -30000, 1.0)


def infill() -> None:
    lon, lat = np.arange(-175.0, 180, 10), np.arange(-85.0, 90, 10)
    full = truth(*np.meshgrid(lon, lat))
    gappy = np.where(np.random.default_rng(0).random((2, *full.shape)) < 0.7, full, np.nan)
    axes = {"time": pd.date_range("2020-01-01", periods=2, freq="MS"), "lat": lat, "lon": lon}
    result = climate.infill(xr.DataArray(gappy, axes), ss.Prior(MESH, MODEL), sigma=NOISE)
    io.write_netcdf("filled.nc", result)
    require_close(xr.load_dataset("filled.nc").analysis, full)


def tables() -> None:
    frame = pd.DataFrame({**PLACES, "value": DATA.values})
    for name, write in {"t.csv.gz": frame.to_csv, "t.xlsx": frame.to_excel, "t.parquet": frame.to_parquet}.items():
        write(name, index=False)
        require_close(io.read_points(name).values, DATA.values, 1e-12)


def map_formats() -> None:
    import rasterio

    pd.DataFrame({**PLACES, "value": DATA.values}).to_csv("points.csv", index=False)
    command("krige points.csv --grid 10 -o map.tif --report map.html --save-model model.json")
    with rasterio.open("map.tif") as raster:
        found = [bands[0] for bands in raster.sample([(45, 5), (-45, 5)])]
    require_close(found, np.array([1, -1]), 0.2)
    assert "data:image/" in Path("map.html").read_text(encoding="utf-8")

    for output in ("map.nc", "map.csv", "kriged.png"):
        command(f"krige points.csv --model model.json --grid 10 -o {output}")
    command(f"krige points.csv --range 6000 --variance 1 --noise {NOISE} --level 4 -o map.vtu")
    for table in (xr.load_dataset("map.nc")["mean"].to_dataframe().reset_index(), pd.read_csv("map.csv", comment="#")):
        require_close(table["mean"], truth(table.lon, table.lat))
    mesh, fields, _ = io.read_fields("map.vtu")
    require_close(fields["mean"], truth(mesh.lon, mesh.lat))
    require_picture("kriged.png")


def ensemble_store() -> None:
    command("simulate --range 6000 --variance 1 --level 4 -n 20 --seed 1 -o draws.zarr")
    require_close(np.std(io.open_ensemble("draws.zarr").realizations[:]), 1.0, 0.2)


def mesh_formats() -> None:
    for suffix in ("vtu", "vtk", "msh", "ply", "nc"):
        command(f"mesh --level 4 -o mesh.{suffix}")
        mesh = io.read_fields("mesh.nc")[0] if suffix == "nc" else io.read_mesh(f"mesh.{suffix}")
        require_close(mesh.points, MESH.points, 1e-3)


def animation() -> None:
    io.write_netcdf("months.nc", datasets.synthetic("record").truth.isel(time=slice(3)))
    command("plot months.nc -o months.gif")
    require_picture("months.gif", frames=3)


def stream_with_dask() -> None:
    import distributed

    with distributed.Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as client:
        store = io.stream_ensemble("runs.zarr", POSTERIOR, 4, seed=1, client=client)
    require_close(store.realizations[:], POSTERIOR.sample(4, seed=1), 1e-6)


def picture() -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots()
    plot.mollweide(MESH, POSTERIOR.mean, ax=ax)
    plot.save(figure, "map.png")
    require_picture("map.png")


JOBS = [
    readme,
    threads,
    fit,
    automatic_map,
    counts,
    variogram,
    simulate,
    invert,
    infill,
    tables,
    map_formats,
    ensemble_store,
    mesh_formats,
    animation,
    stream_with_dask,
    picture,
]

if __name__ == "__main__":
    failures = 0
    for job in JOBS:
        try:
            job()
            print(f"passed: {job.__name__}", flush=True)
        except Exception:
            failures += 1
            print(f"FAILED: {job.__name__}\n{traceback.format_exc()}", flush=True)
    sys.exit(failures > 0)
