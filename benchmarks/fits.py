"""Fits by maximum likelihood, against GPBoost (Vecchia, 20 neighbours, the faster of nu = 0.5 and 1.5)."""

import warnings
from collections.abc import Callable

import numpy as np
from harness import agree, data_file, measure, row, timed
from peers import argo_split

import spde_sphere as ss

Split = Callable[[], tuple[np.ndarray, np.ndarray]]

WARM_UP_ROWS = 500
ARGO_ESTIMATES = {"range": 810.54, "variance": 8.2836, "sigma": 1.04189}  # of the first release, by second differences
TRACKED, TRACK_SIGMA = ss.Matern(range=1500.0, variance=9.0), 0.5
ORBIT_SECONDS, INCLINATION = 6745, np.radians(66.0)  # those of the Jason altimeters
SECONDS_A_DEGREE = 240  # of the Earth's turn
LAYERED, LAYERED_SIGMA = ss.Matern(range=30.0, anisotropy=ss.Anisotropy(2.0, 30.0)), 0.1
LEAST_CORRELATIONS = {"every tenth column": (0.973, 0.980, 0.89), "a random tenth": (0.967, 0.975, 0.89)}


def track_split() -> tuple[np.ndarray, np.ndarray]:
    """Six days of an altimeter, a point every 27 s: 17,100 training and 1,900 test rows of (lon, lat, value)."""
    seconds = 27.0 * np.arange(19_000)
    phase = 2 * np.pi * seconds / ORBIT_SECONDS
    lat = np.degrees(np.arcsin(np.sin(INCLINATION) * np.sin(phase)))
    lon = np.degrees(np.arctan2(np.cos(INCLINATION) * np.sin(phase), np.cos(phase))) - seconds / SECONDS_A_DEGREE
    lon = (lon + 180) % 360 - 180
    mesh = ss.icosphere(7)
    truth = mesh.interpolate(ss.Prior(mesh, TRACKED).sample(seed=1)[0], lon=lon, lat=lat)
    table = np.column_stack([lon, lat, truth + np.random.default_rng(0).normal(0, TRACK_SIGMA, len(lon))])
    return np.delete(table, np.s_[::10], axis=0), table[::10]


def our_fit(split: Split) -> tuple[float, tuple[float, dict[str, float], dict[str, float]]]:
    """The fit and the held-out means and variances; the answer is their RMSE, the estimates and their errors."""
    training, test = split()

    def work(mesh: ss.Mesh, rows: np.ndarray) -> tuple[float, dict[str, float], dict[str, float]]:
        result = ss.fit(mesh, ss.PointData(lon=rows[:, 0], lat=rows[:, 1], values=rows[:, 2]))
        mean = result.posterior.predict(lon=test[:, 0], lat=test[:, 1]).mean
        return np.sqrt(np.mean((mean - test[:, 2]) ** 2)), dict(result.parameters), dict(result.standard_errors)

    work(ss.icosphere(3), training[:WARM_UP_ROWS])
    mesh = ss.icosphere(7)
    return timed(lambda: work(mesh, training))


def gpboost_fit(split: Split, nu: float) -> tuple[float, float]:
    """The same on chordal distances, with an unknown constant; the answer is the RMSE."""
    import gpboost

    def chordal(rows: np.ndarray) -> np.ndarray:
        lon, lat = np.radians(rows[:, :2].T)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    training, test = split()

    def work() -> float:
        options = {"cov_function": "matern", "cov_fct_shape": nu, "gp_approx": "vecchia", "num_neighbors": 20}
        model = gpboost.GPModel(gp_coords=chordal(training), **options)
        model.fit(y=training[:, 2].copy(), X=np.ones((len(training), 1)))
        mean = model.predict(gp_coords_pred=chordal(test), X_pred=np.ones((len(test), 1)), predict_var=True)["mu"]
        return np.sqrt(np.mean((mean - test[:, 2]) ** 2))

    return timed(work)


def against_gpboost(job: str, split: Split, expected: dict[str, float], limit: float) -> list[str]:
    """The row for one data set, whose estimates must lie within `limit` standard errors of those expected."""
    ours = measure(our_fit, split)
    runs = {nu: measure(gpboost_fit, split, nu) for nu in (0.5, 1.5)}
    nu = min(runs, key=lambda nu: runs[nu].seconds)
    error, estimates, errors = ours.answer
    gap = max(abs(estimates[name] - value) / errors[name] for name, value in expected.items())
    check = (
        f"{agree('gap in the estimates, in standard errors,', gap, limit)}; RMSE {error:.3f} and {runs[nu].answer:.3f}"
    )
    return [row(job, ours, "", f"GPBoost, nu = {nu}, {runs[nu]}", f"{runs[nu].seconds / ours.seconds:.2g}", check)]


def argo_fit() -> list[str]:
    """It should be three times as fast as GPBoost."""
    return against_gpboost("`fit` on Argo, level 7, and the held-out predictions", argo_split, ARGO_ESTIMATES, 0.3)


def track_fit() -> list[str]:
    """It should be as fast as GPBoost. The estimates are checked against the truth."""
    truth = {"range": TRACKED.range, "variance": TRACKED.variance, "sigma": TRACK_SIGMA}
    return against_gpboost("the same on 17,100 simulated points along satellite tracks", track_split, truth, 4.0)


def our_layers(shape: tuple[int, int], count: int) -> tuple[float, tuple[float, float]]:
    """The answer is the seconds of one kriging with the true model, and the estimates' gap to it in standard errors."""

    def work(shape: tuple[int, int], count: int) -> tuple[float, tuple[float, float]]:
        mesh, fresh = (ss.planar_grid(*map(np.arange, shape)) for _ in range(2))
        random = np.random.default_rng(0)
        known = np.sort(random.permutation(mesh.n_vertices)[:count])
        values = random.normal(ss.Prior(mesh, LAYERED).sample(seed=1)[0, known], LAYERED_SIGMA)
        data = ss.PointData(x=mesh.x[known], y=mesh.y[known], values=values)
        seconds, result = timed(lambda: ss.fit(fresh, data, anisotropy="global"))
        once = timed(lambda: ss.Prior(mesh, LAYERED).condition(data.replace(sigma=LAYERED_SIGMA)).mean)[0]
        ellipse = LAYERED.anisotropy
        truth = {"range": LAYERED.range, "ratio": ellipse.ratio, "angle": ellipse.angle, "sigma": LAYERED_SIGMA}
        gaps = [abs(result.parameters[name] - value) / result.standard_errors[name] for name, value in truth.items()]
        return seconds, (once, max(gaps))

    work((40, 30), WARM_UP_ROWS)
    return work(shape, count)


def anisotropic_fit(shape: tuple[int, int] = (500, 300), count: int = 100_000) -> list[str]:
    """Five parameters. GPBoost has no ellipse at an angle, so the yardstick is one kriging."""
    run = measure(our_layers, shape, count)
    once, gap = run.answer
    job = f"`fit` with global anisotropy, {count:,} cells of a {shape[0]} by {shape[1]} plane"
    ratio = f"{run.seconds / once:.2g} times as long"
    check = agree("gap to the truth, in standard errors,", gap, 4.0)
    return [row(job, run, "", f"our kriging with the true model, {once:.2g} s", ratio, check)]


def marmousi() -> list[str]:
    """The correlation with the truth on the unsampled cells, which must not fall below that of the first release."""
    truth = np.loadtxt(data_file("marmousi.txt")).ravel() / 5500
    mesh = ss.planar_grid(range(384), range(122))
    scattered = np.isin(np.arange(len(truth)), np.loadtxt(data_file("marmousi_random_cells.txt")))
    rows = []
    for name, known in {"every tenth column": mesh.x % 10 == 2, "a random tenth": scattered}.items():
        data = ss.PointData(x=mesh.x[known], y=mesh.y[known], values=truth[known])
        with warnings.catch_warnings(action="ignore", category=ss.ResolutionWarning):
            fields = [ss.fit(mesh, data, anisotropy=kind).posterior.mean for kind in ("global", "local")]
        filled = ss.gradient_curvature(np.where(known, truth, np.nan).reshape(mesh.shape), 10, classes=16, seed=1)
        found = [np.corrcoef(field[~known], truth[~known])[0, 1] for field in (*fields, filled.mean(axis=0).ravel())]
        agree("the loss of correlation", max(np.subtract(LEAST_CORRELATIONS[name], found)), 0.0)
        rows.append(row(name, *(f"{correlation:.3f}" for correlation in found)))
    return rows


RATIOS = [argo_fit, track_fit, anisotropic_fit]
TABLES = {("sample", "one ellipse", "local ellipses", "gradient-curvature"): [marmousi]}
