"""From satellite measurements to an ensemble of radial fields at the core-mantle boundary.

    python examples/core_field.py
    python examples/core_field.py swarm_a_2018.txt --training dynamo_snapshot.dat

With no files, all is synthetic: the truth and the training image are two independent fields of one rough process with
heavy tails, and the truth is measured along a simulated orbit.
"""

import numpy as np
from _shared import parser, polar_orbit, rms
from scipy import stats

import spde_sphere as ss
from spde_sphere import datasets, geomag, io, plot

STRENGTH = 400_000.0  # nT rms, about that of the Earth's core
RANGE = 1200.0  # km
MEASUREMENTS = 2500
UNSEEN = 16  # the first degree of which satellites say next to nothing


def synthetic_pair(mesh: ss.Mesh, seed: np.random.Generator) -> geomag.GaussCoefficients:
    """Two fields with the spectrum of a Matern model and the histogram of a Laplace distribution."""
    n = np.arange(2 * 2**mesh.level + 1)  # the degrees that the mesh resolves
    spectrum = (2 * n + 1) / (8 * (mesh.radius / RANGE) ** 2 + n * (n + 1)) ** 2
    histogram = ss.Histogram(stats.laplace(scale=STRENGTH / np.sqrt(2)), spectrum=spectrum)
    process = ss.Prior(mesh, ss.Matern(range=RANGE, variance=STRENGTH**2), rescale=True)
    return geomag.analyse(mesh, process.simulate(2, histogram=histogram, seed=seed, match=10), n[-1])


def measure(truth: geomag.GaussCoefficients, sigma: float, random: np.random.Generator) -> ss.MagneticData:
    """The radial component along a polar orbit, with noise."""
    orbit = polar_orbit(MEASUREMENTS)
    values = truth.field(**orbit)[0] + random.normal(0, sigma, MEASUREMENTS)
    return ss.MagneticData(**orbit, values=values, sigma=sigma)


def main() -> None:
    """Run the example."""
    arguments = parser(__doc__)
    arguments.add_argument("data", nargs="?", help="a Swarm table or a VirES export")
    arguments.add_argument("--training", help="Gauss coefficients of a core field (default for real data: a dynamo)")
    arguments.add_argument("--sigma", type=float, default=6.0, help="noise in nT (default 6)")
    arguments.add_argument("--level", type=int, default=5)
    arguments.add_argument("--count", type=int, default=100)
    arguments.add_argument("--show", action="store_true", help="open the globes in a window")
    options = arguments.parse_args()

    mesh = ss.icosphere(level=options.level, radius=geomag.CORE_RADIUS)
    truth = None
    if options.data:
        (data,) = io.read_swarm(options.data, sigma=options.sigma, components=["r"])
        image = io.read_coefficients(options.training or datasets.fetch("dynamo_snapshot.dat"))
    else:
        print("No data given: measuring a synthetic field along a simulated polar orbit.")
        random = np.random.default_rng(options.seed)
        pair = synthetic_pair(mesh, random)
        data = measure(pair[0], options.sigma, random)
        truth = pair[0].radial_field(mesh)
        image = io.read_coefficients(options.training) if options.training else pair[1]
    prior, histogram, training = geomag.training_prior(mesh, image, model="matern", rescale=True)
    print(f"{len(data):,} radial data, {mesh.n_vertices:,} vertices, {prior.model}")

    posterior = prior.condition(data)
    fields = posterior.simulate(options.count, histogram=histogram, seed=options.seed, match=6)

    ensemble = geomag.Diagnostics(mesh, fields, training=training, data=data)
    misfit = rms(ensemble.residuals(), axis=1)
    print(f"misfit of the mean: {rms(data.values - data.forward(mesh, posterior.mean)):.2f} nT")
    print(f"misfit of {len(fields)} realizations: {misfit.min():.2f} to {misfit.max():.2f} nT")
    print(f"KS distance to the shape of the training histogram: {ensemble.histogram_distance(stretch=True):.4f}")
    print(f"rms of the realizations over the image's: {rms(fields) / rms(training):.2f}")
    made, wanted = (ss.spectrum(mesh, each)[UNSEEN:].sum() for each in (fields, training))
    print(f"their power at degrees that the data cannot see, over the image's: {made / wanted:.2f}")

    shown = {"posterior mean": posterior.mean}
    if truth is not None:
        low, high = np.quantile(fields, [0.05, 0.95], axis=0, method="weibull")
        covered = np.average((low < truth) & (truth < high), weights=mesh.areas)
        print(f"the ensemble's 90% intervals cover the truth over {covered:.1%} of the surface")
        shown = {"the truth": truth, **shown, "training image": training}
    shown |= {f"realization {k}": field for k, field in enumerate(fields[: 6 - len(shown)])}
    picture = None if options.show else options.output / "core_field.png"
    plot.globe(mesh, list(shown.values()), titles=list(shown), label="radial field, nT", path=picture)
    plot.save(plot.diagnostics(ensemble), options.output / "core_field_diagnostics.png")
    results = {"mean": posterior.mean, "std": posterior.std, "realizations": fields}
    record = {"model": prior.model, "seed": options.seed}
    io.write_fields(options.output / "core_field.nc", mesh, results, units="nT", metadata=record)
    print(f"wrote {options.output / 'core_field'}*")


if __name__ == "__main__":
    main()
