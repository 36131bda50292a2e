"""Our kernels against the machine, and the largest jobs."""

import numpy as np
from harness import agree, data_file, measure, random_places, random_points, row, timed
from peers import argo_split

import spde_sphere as ss
from spde_sphere.fields.simulate import Sequential, checked_targets
from spde_sphere.linalg import supernodal
from spde_sphere.linalg.backends import factorize
from spde_sphere.linalg.factor import aligned
from spde_sphere.linalg.low_rank import Steps
from spde_sphere.linalg.selected_inverse import SelectedInverse
from spde_sphere.linalg.structure import analyse
from spde_sphere.simulation.sweep import random_picks, sweep
from spde_sphere.support.memory import even_slices
from spde_sphere.support.seeds import Streams
from spde_sphere.support.threads import map_threads, thread_count

MODEL = ss.Matern(range=8**0.5 * ss.EARTH_RADIUS / 10)
LAPLACE = ss.Histogram(np.random.default_rng(0).laplace(scale=0.5**0.5, size=100_000))


def our_sweep() -> tuple[float, tuple[float, float, float]]:
    """The best of three sweeps; its flop rate, that of dgemm, and the seconds of the whole `simulate` call."""
    prior, square = ss.Prior(ss.icosphere(7), MODEL), np.random.default_rng(0).random((4000, 4000))
    factor = prior._solution.gaussian.factor
    aims, streams = Sequential(prior._solution, 0, checked_targets(prior.mesh, LAPLACE, None)).aims, Streams.of(1, 256)
    picks = [random_picks(streams[part], factor.size) for part in even_slices(256, thread_count())]

    # The output is reused from sweep to sweep, as in simulate.
    batches = [(own, np.empty((0, own.shape[1])), aligned(own.size).reshape(own.shape)) for own in picks]

    def work() -> None:
        map_threads(lambda batch: sweep(factor, Steps.none(), aims, *batch), batches)

    seconds = min(timed(work)[0] for _ in range(3))
    whole = timed(lambda: prior.simulate(256, histogram=LAPLACE, seed=1, match=0))[0]
    widths = np.diff(factor.structure.layout.starts)
    entries = factor.structure.entries - np.sum(widths * (widths - 1) // 2)  # less the unused upper triangles
    return seconds, (
        2 * entries * 256 / seconds,
        2 * 4000**3 / min(timed(lambda: square @ square)[0] for _ in range(3)),
        whole,
    )


def sweep_rate() -> list[str]:
    """The sweep against dgemm."""
    run = measure(our_sweep)
    rate, peak, whole = run.answer
    ours = f"{run}: {rate / 1e9:.0f} GFlop/s; {whole:.2g} s with seeding and reordering"
    return [
        row(
            "the sweep, 256 realizations, level 7",
            ours,
            "the same sweep",
            f"`dgemm`, {peak / 1e9:.0f} GFlop/s",
            f"{rate / peak:.0%}",
            "tests",
        )
    ]


def our_variances(backend: str) -> tuple[float, tuple[float, float]]:
    """The selected inverse; the seconds of the numeric factorization, and the gap to a solve."""
    for level in (4, 8):
        prior = ss.Prior(ss.icosphere(level), MODEL)
        matrix = prior.precision
        structure = analyse(matrix, prior.mesh.points)
        factoring, factor = timed(lambda: factorize(matrix, structure, backend))  # noqa: B023
        seconds, variances = timed(lambda: SelectedInverse(factor).diagonal())  # noqa: B023
    return seconds, (factoring, abs(variances[99] / prior.covariance_column(99)[99] - 1))


def marginal_variances() -> list[str]:
    """The selected inverse against the factorization."""
    runs = [measure(our_variances, backend) for backend in ss.available_backends()]
    against = "our factorization: " + ", ".join(
        f"{run.answer[0]:.2g} s on {name}" for run, name in zip(runs, ("SciPy", "CHOLMOD"), strict=False)
    )
    ratio, check = (
        f"{runs[0].seconds / runs[0].answer[0]:.2g} times its time",
        agree("relative gap to a solve", runs[0].answer[1], 1e-6),
    )
    return [
        row("all marginal variances, level 8", runs[0], runs[1] if runs[1:] else "not installed", against, ratio, check)
    ]


def our_argo_fit() -> tuple[float, int]:
    """The answer is the number of numeric factorizations, of either matrix."""
    calls, factor_values = [], supernodal.factor_values
    supernodal.factor_values = lambda *arguments: calls.append(1) or factor_values(*arguments)
    lon, lat, values = argo_split()[0].T
    return timed(lambda: ss.fit(ss.icosphere(7), ss.PointData(lon=lon, lat=lat, values=values)))[0], len(calls)


def our_marmousi() -> tuple[float, None]:
    """Mesh, padding, mean and standard deviation."""
    image = np.loadtxt(data_file("marmousi.txt")) / 5500

    def work(image: np.ndarray) -> np.ndarray:
        mesh = ss.planar_grid(np.arange(image.shape[1]), np.arange(image.shape[0]))
        known, model = mesh.x % 10 == 2, ss.Matern(range=30.0, variance=0.02, anisotropy=ss.Anisotropy(6.0, -4.0))
        data = ss.PointData(x=mesh.x[known], y=mesh.y[known], values=image.ravel()[known], sigma=0.01)
        return ss.Prior(mesh, model, trend="constant").condition(data).std

    work(image[:20, :20])
    return timed(lambda: work(image))[0], None


def our_quarter_degree() -> tuple[float, int]:
    """Cell averages with their uncertainty, and the global mean; the answer is the mesh's level."""
    data, grid = random_points(500_000), ss.Grid.regular(0.25)
    seconds, mesh = timed(lambda: ss.climate.mesh_for(grid))
    prior = ss.Prior(mesh, ss.Matern(range=1000.0), trend="constant")
    return seconds + timed(lambda: ss.climate.infill(data, prior, grid=grid))[0], mesh.level


def our_variogram() -> tuple[float, int]:
    """All pairs."""
    ss.variogram(random_points(10))
    return timed(lambda: int(ss.variogram(random_points(100_000), max_distance=20_100).counts.sum()))


def our_location() -> tuple[float, None]:
    """The search tree included."""
    places, mesh = random_places(10**6), ss.icosphere(8)
    ss.icosphere(1).interpolation_matrix(lon=0, lat=0)
    return timed(lambda: mesh.interpolation_matrix(**places))[0], None


def everyday() -> list[str]:
    """Jobs with no peer."""
    fit, pairs, quarter = measure(our_argo_fit), measure(our_variogram), measure(our_quarter_degree)
    return [
        row("`fit` on Argo, level 7", fit, f"{fit.answer} factorizations"),
        row("a Marmousi section with uncertainty, given parameters", measure(our_marmousi), "46,848 cells"),
        row(
            "0.25 degree cell averages from 500,000 points, with uncertainty and mask",
            quarter,
            f"level {quarter.answer}",
        ),
        row("a variogram of 100,000 points", pairs, f"{pairs.answer:,} pairs"),
        row("locating a million points, level 8", measure(our_location), "in random order"),
    ]


def our_level_10() -> tuple[float, float]:
    """The answer is the KS distance."""
    seconds, mesh = timed(lambda: ss.icosphere(10))
    more, fields = timed(lambda: ss.Prior(mesh, MODEL).simulate(histogram=LAPLACE, seed=1))
    return seconds + more, LAPLACE.distance(fields, mesh.areas)


def level_10() -> list[str]:
    """Ten million vertices."""
    run = measure(our_level_10)
    return [
        row(
            "one matched draw, level 10 (10,485,762 vertices), matrix-free",
            run,
            agree("KS distance", run.answer, 0.001),
        )
    ]


def our_posterior(level: int, count: int) -> tuple[float, list[float]]:
    """The seconds of each stage."""

    def stages(level: int, count: int) -> list[float]:
        prior, data = ss.Prior(ss.icosphere(level), MODEL), random_points(count)
        first, posterior = timed(lambda: prior.condition(data))
        last, fields = timed(lambda: posterior.simulate(10, histogram=LAPLACE, seed=1, match=0))
        agree(
            "chi-squared",
            np.mean((data.forward(prior.mesh, fields) - data.values) ** 2) / 0.3**2,
            1.3 if level > 4 else np.inf,
        )
        return [first, timed(lambda: posterior.std)[0], last]

    stages(3, 100)
    return timed(lambda: stages(level, count))


def growth() -> list[str]:
    """From level 5 to 9, and with ten times the data."""
    rows = []
    for level, count in [*((level, 100_000) for level in range(5, 10)), (7, 10**6), (9, 10**6)]:
        run = measure(our_posterior, level, count)
        times = (f"{seconds:.3g} s" for seconds in run.answer)
        rows.append(row(level, f"{10 * 4**level + 2:,}", f"{count:,}", *times, f"{run.gigabytes:.3g} GB"))
    return rows


RATIOS, SIZES = [sweep_rate, marginal_variances], [everyday, level_10]
