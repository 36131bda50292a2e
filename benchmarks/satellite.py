"""The iterative solver over the lithosphere: its speed, its accuracy, and the statistics of matched realizations."""

from unittest import mock

import numpy as np
from harness import agree, data_file, measure, random_places, row, timed
from scipy import stats

import spde_sphere as ss
from spde_sphere.inference import choice

NOISE = 1.0  # nT
ALTITUDES = (280.0, 460.0)  # km
CRUST = ss.Matern(range=800.0, variance=40.0**2)
BANDS = ((1, 15), (16, 31), (32, 63), (64, 127), (128, 191), (192, 256))
COVERAGES = {
    "everywhere": lambda lon, lat: np.abs(lat) <= 90,
    "polar gaps of 30 degrees": lambda lon, lat: np.abs(lat) < 60,
    "the eastern hemisphere": lambda lon, lat: lon > 0,
}


def rms(values: np.ndarray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def masterton() -> "ss.geomag.GaussCoefficients":
    """The training image."""
    return ss.io.read_coefficients(data_file("lithosphere_masterton.glm"))


def survey(truth: "ss.geomag.GaussCoefficients", count: int) -> list[ss.MagneticData]:
    """Three components at `count` places under a polar orbit, which crowd towards its gaps at the poles."""
    random = np.random.default_rng(0)
    places = {
        "lon": random.uniform(-180, 180, count),
        "lat": np.degrees(np.arcsin(np.sin(np.radians(87.4)) * np.sin(random.uniform(0, 2 * np.pi, count)))),
        "radius": ss.EARTH_RADIUS + random.uniform(*ALTITUDES, count),
    }
    measured = truth.field(**places) + random.normal(0, NOISE, (3, count))
    return [
        ss.MagneticData(**places, values=values, sigma=NOISE, component=component)
        for values, component in zip(measured, ("r", "theta", "phi"), strict=True)
    ]


def observed(mesh: ss.Mesh, truth: np.ndarray, places: dict[str, np.ndarray], radius: float) -> ss.MagneticData:
    """The radial component of a field on the mesh, with noise."""
    blank = ss.MagneticData(**places, radius=radius, values=0.0, sigma=NOISE)
    return blank.replace(values=blank.forward(mesh, truth) + np.random.default_rng(0).normal(0, NOISE, len(blank)))


def condition(prior: ss.Prior, data: ss.MagneticData, *, iterate: bool) -> ss.Posterior:
    """Condition with one solver, whichever would be chosen."""
    with mock.patch.object(choice, "should_iterate", return_value=iterate):
        return prior.condition(data)


def our_million(places: int, count: int, level: int = 8) -> tuple[float, tuple[float, float]]:
    """The time until the mean; the answer is the seconds of `count` realizations, and the first one's misfit."""
    image = masterton()
    data = survey(image, places)
    seconds, posterior = timed(lambda: ss.geomag.training_prior(ss.icosphere(level), image).prior.condition(*data))
    drawing, fields = timed(lambda: posterior.sample(count, seed=1))
    return seconds, (drawing, ss.geomag.Diagnostics(posterior.mesh, fields, data=data).misfits(1).max())


def million() -> list[str]:
    """Three components at a million places, and at a tenth of them."""
    rows = []
    for places, count in ((1_000_000, 100), (100_000, 10)):
        run = measure(our_million, places, count)
        drawing, misfit = run.answer
        notes = f"{count} Gaussian realizations take {drawing:.0f} s, {drawing / count:.2g} s each"
        check = agree("misfit over the noise", misfit / NOISE, 1.05)
        rows.append(row(f"three components at {places:,} places, level 8: the mean", run, f"{notes}; {check}"))
    return rows


def our_fit(places: int, level: int) -> tuple[float, tuple[int, float]]:
    """Data of a known Matern field. The answer is the evaluations, and the worst error in standard errors."""
    mesh = ss.icosphere(level)
    truth = ss.Prior(mesh, CRUST).sample(seed=0)[0]
    blanks = survey(ss.geomag.GaussCoefficients([0.0, 0.0, 0.0]), places)
    data = [noise.replace(values=noise.values + noise.forward(mesh, truth)) for noise in blanks]
    seconds, result = timed(lambda: ss.fit(mesh, *data, trend=None))
    errors = [abs(result.parameters[name] - getattr(CRUST, name)) / se for name, se in result.standard_errors.items()]
    return seconds, (result.evaluations, max(errors))


def lithosphere_fit(places: int = 333_334, level: int = 7) -> list[str]:
    """Range and variance from a million data."""
    run = measure(our_fit, places, level)
    evaluations, gap = run.answer
    notes = f"{evaluations} evaluations; {agree('gap to the truth, in standard errors,', gap, 4)}"
    return [row(f"`fit` of range and variance to three components at {places:,} places, level {level}", run, notes)]


def our_lithosphere(iterate: bool, level: int = 6, count: int = 8000) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    """Data of full rank. The answer is the mean and the standard deviation."""
    prior = ss.Prior(ss.icosphere(level), CRUST)
    truth = prior.sample(seed=0)[0]
    data = observed(prior.mesh, truth, random_places(count), 6750.0)

    def work() -> tuple[np.ndarray, np.ndarray]:
        posterior = condition(prior, data, iterate=iterate)
        posterior.simulate(10, histogram=truth, seed=1)
        return posterior.mean, posterior.std

    return timed(work)


def lithosphere() -> list[str]:
    """8,000 data over level 6, on both solvers."""
    ours, factored = (measure(our_lithosphere, iterate) for iterate in (True, False))
    (mean, std), (exact_mean, exact_std) = ours.answer, factored.answer
    checks = (
        agree("gap in the mean, in sd", np.max(np.abs(mean - exact_mean) / exact_std), 1e-3),
        agree("relative error of `std`", rms(std / exact_std - 1), 0.03),
    )
    job = "8,000 data over a level-6 lithosphere: mean, `std`, 10 matched realizations"
    ratio = f"{factored.seconds / ours.seconds:.1f}"
    return [row(job, ours, "", f"the factored solver: {factored}", ratio, "; ".join(checks))]


def iterative_accuracy(level: int = 5, count: int = 2000, radius: float = 7300.0, draws: int = 40) -> list[str]:
    """The iterative solver against the factored one, and against a truth that is drawn from the prior."""
    prior = ss.Prior(ss.icosphere(level), CRUST.replace(range=1600.0))
    truth = prior.sample(seed=0)[0]
    places = random_places(count)
    rows = []
    for name, is_covered in COVERAGES.items():
        data = observed(prior.mesh, truth, places, radius)[is_covered(**places)]
        ours, exact = (condition(prior, data, iterate=iterate) for iterate in (True, False))
        gap = np.max(np.abs(ours.mean - exact.mean) / exact.std)
        spread = rms((ours.sample(draws, seed=1) - exact.mean) / exact.std)
        covered = np.mean(np.abs(truth - ours.mean) < stats.norm.ppf(0.95) * ours.std)
        rows.append(row(name, f"{gap:.1g}", f"{rms(ours.std / exact.std - 1):.1%}", f"{spread:.3f}", f"{covered:.1%}"))
    return rows


def lithosphere_spectra(places: int = 200_000, count: int = 2) -> list[str]:
    """The worst of some matched realizations on level 7: its power in each band over the image's."""
    mesh, image = ss.icosphere(7), masterton()
    data = survey(image, places)
    rows = []
    for name, local_variance in (("stationary", False), ("local variance", True)):
        prior, histogram, training = ss.geomag.training_prior(mesh, image, local_variance=local_variance)
        for given in ([], data):
            fields = (prior.condition(*given) if given else prior).simulate(count, histogram=histogram, seed=1)
            ensemble = ss.geomag.Diagnostics(mesh, fields, training=training, data=given)
            spectra = ensemble.spectra(image.degree)
            starts = [first - 1 for first, _ in BANDS]
            ratios = np.add.reduceat(spectra.realizations, starts, axis=1) / np.add.reduceat(spectra.training, starts)
            worst = [f"{max(band, key=lambda ratio: abs(ratio - 1)):.2f}" for band in ratios.T]
            distance = max(histogram.distance(field, mesh.areas) for field in fields)
            misfit = f"{ensemble.misfits().max() / NOISE:.3f}" if given else ""
            rows.append(row(f"{name}, {'conditioned' if given else 'prior'}", *worst, f"{distance:.4f}", misfit))
    return rows


RATIOS = [lithosphere]
SIZES = [million, lithosphere_fit]
TABLES = {
    ("data", "gap in the mean, sd", "error of `std`", "spread of draws", "90% intervals cover"): [iterative_accuracy],
    ("degrees", *(f"{first}-{last}" for first, last in BANDS), "KS distance", "misfit"): [lithosphere_spectra],
}
