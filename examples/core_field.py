"""From satellite measurements to an ensemble of radial fields at the core-mantle boundary.

    python examples/core_field.py swarm_a_2018.txt --training dynamo_snapshot.dat

With no data it samples IGRF along a simulated orbit; with no training image it trains on IGRF.
"""

from importlib.resources import files

import numpy as np
from _shared import parser, polar_orbit, rms

import spde_sphere as ss
from spde_sphere import geomag, io, plot


def igrf() -> geomag.GaussCoefficients:
    """The main field in 2020, from the copy in ppigrf."""
    return io.read_coefficients(str(files("ppigrf") / "IGRF14.shc")).at(2020.0)


def simulated_data(sigma: float, seed: int) -> ss.MagneticData:
    """IGRF's radial component and noise."""
    orbit = polar_orbit(2500)
    noise = np.random.default_rng(seed).normal(0, sigma, 2500)
    return ss.MagneticData(**orbit, values=igrf().field(**orbit)[0] + noise, sigma=sigma)


def main() -> None:
    """Run the example."""
    arguments = parser(__doc__)
    arguments.add_argument("data", nargs="?", help="a Swarm table or a VirES export")
    arguments.add_argument("--training", help="Gauss coefficients of a core field")
    arguments.add_argument("--sigma", type=float, default=6.0, help="noise in nT (default 6)")
    arguments.add_argument("--level", type=int, default=5)
    arguments.add_argument("--count", type=int, default=100)
    arguments.add_argument("--show", action="store_true", help="open the globes in a window")
    options = arguments.parse_args()

    if options.data:
        (data,) = io.read_swarm(options.data, sigma=options.sigma, components=["r"])
    else:
        print("No data given: sampling IGRF (from ppigrf) along a simulated polar orbit.")
        data = simulated_data(options.sigma, options.seed)
    if not options.training:
        print("No training image given: IGRF stands in for one, though it is smooth and is not independent.")
    mesh = ss.icosphere(level=options.level, radius=geomag.CORE_RADIUS)
    image = io.read_coefficients(options.training) if options.training else igrf()
    prior, histogram, training = geomag.training_prior(mesh, image, model="matern", rescale=True)
    print(f"{len(data):,} radial data, {mesh.n_vertices:,} vertices, {prior.model}")

    posterior = prior.condition(data)
    fields = posterior.simulate(options.count, histogram=histogram, seed=options.seed, match=3)

    ensemble = geomag.Diagnostics(mesh, fields, training=training, data=data)
    misfit = rms(ensemble.residuals(), axis=1)
    print(f"misfit of the mean: {rms(data.values - data.forward(mesh, posterior.mean)):.2f} nT")
    print(f"misfit of {len(fields)} realizations: {misfit.min():.2f} to {misfit.max():.2f} nT")
    print(f"KS distance to the training histogram: {ensemble.histogram_distance():.4f}")

    titles = ["posterior mean, and the data", *(f"realization {k}" for k in range(5))]
    shown, picture = np.vstack([posterior.mean, fields[:5]]), options.output / "core_field.png"
    plot.globe(
        mesh, shown, points=data, titles=titles, label="radial field, nT", path=None if options.show else picture
    )
    plot.save(plot.diagnostics(ensemble), options.output / "core_field_diagnostics.png")
    results = {"mean": posterior.mean, "std": posterior.std, "realizations": fields}
    record = {"model": prior.model, "seed": options.seed}
    io.write_fields(options.output / "core_field.nc", mesh, results, units="nT", metadata=record)
    print(f"wrote {options.output / 'core_field'}*")


if __name__ == "__main__":
    main()
