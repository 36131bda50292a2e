"""The figures of docs/figures.md that no example prints."""

import numpy as np
import xarray as xr
from geomagnetic import swarm_and_snapshot
from harness import data_file, row

import spde_sphere as ss
from spde_sphere import climate


def matching() -> list[str]:
    """What each round of histogram matching gives and costs."""
    orbit, snapshot = swarm_and_snapshot()
    mesh = ss.icosphere(6, 3480.0)
    truth = snapshot.radial_field(mesh)
    noise = np.random.default_rng(1).normal(0, 2.0, len(orbit))
    target = ss.Histogram(truth, mesh.areas)
    data = orbit.replace(values=snapshot.field(lon=orbit.lon, lat=orbit.lat, radius=orbit.radius)[0] + noise, sigma=2.0)
    posterior = ss.Prior(mesh, ss.Matern(range=820.0, variance=target.variance)).condition(data)

    def kurtosis(fields: np.ndarray) -> str:
        second, fourth = (np.mean(np.average(fields**power, axis=-1, weights=mesh.areas)) for power in (2, 4))
        return f"{fourth / second**2 - 3:.1f}"

    rows = [row("the snapshot", "", kurtosis(truth), "", "")]
    for match in (None, 0, 1, 3, 10):
        fields = (
            posterior.sample(100, seed=1)
            if match is None
            else posterior.simulate(100, histogram=target, seed=1, match=match)
        )
        misfit = np.sqrt(np.mean((data.forward(mesh, fields) - data.values) ** 2))
        spread = np.sqrt(fields.var(axis=0, ddof=1).mean() / np.mean(posterior.std**2))
        name = "`sample`" if match is None else f"`match={match}`"
        rows.append(
            row(name, f"{target.distance(fields, mesh.areas):.3f}", kurtosis(fields), f"{misfit:.2f}", f"{spread:.2f}")
        )
    return rows


def sea_surface() -> list[str]:
    """Train on 1982 to 2012; then observe a quarter of the ocean each year, and score the rest."""
    field = xr.load_dataset(data_file("esa_cci_sst_march.nc")).sst_anomaly
    field = field.where(field < 1e30)
    ocean = climate.coverage_mask(field, 1.0)
    mesh = ss.icosphere(5)
    seen = np.isin(np.arange(ocean.size), np.loadtxt(data_file("esa_cci_observed_cells.txt"))).reshape(ocean.shape)
    training, test = field[:31].where(ocean), field[31:]
    scored = ocean.values & ~seen
    ellipses = climate.estimate_ellipses(training)
    cells = climate.grid_of(field).nodes(ocean.values)
    priors = {
        "stationary, fitted": ss.fit(mesh, replicates=climate.cell_data(training, 0.1, average=False)).prior,
        "ellipses, sparse": ss.Prior(mesh, climate.ellipse_model(ellipses, mesh), trend="constant"),
        "ellipses, dense": ss.Prior(cells, climate.ellipse_model(ellipses, cells), trend="constant"),
    }
    rows = []
    for name, prior in priors.items():
        result = climate.infill(test.where(seen), prior, sigma=0.1, mask=ocean, average=False)
        truth, mean, std = (array.values[:, scored] for array in (test, result.analysis, result.uncertainty))
        noisy, bare = (ss.scores(truth, mean, np.hypot(std, sigma)) for sigma in (0.1, 0.0))
        rows.append(row(name, f"{noisy['rmse']:.3f}", f"{noisy['coverage']:.1%}", f"{bare['coverage']:.1%}"))
    return rows


TABLES = {
    ("", "KS distance", "excess kurtosis", "misfit, nT", "spread"): [matching],
    ("prior", "RMSE, K", "95% intervals cover", "without the noise"): [sea_surface],
}
