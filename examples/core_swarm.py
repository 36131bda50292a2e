"""The core field from real measurements of several satellites, in all three components.

python examples/core_swarm.py swarm_a_2018.txt swarm_b_2018.txt --training dynamo_snapshot.dat
"""

from _shared import parser, rms

import spde_sphere as ss
from spde_sphere import geomag, io, plot


def main() -> None:
    """Run the example."""
    arguments = parser(__doc__)
    arguments.add_argument("data", nargs="+")
    arguments.add_argument("--training", required=True)
    arguments.add_argument("--level", type=int, default=5)
    arguments.add_argument("--count", type=int, default=500)
    arguments.add_argument("--epoch", type=float, default=2018.37, help="of the .shc file that is written")
    options = arguments.parse_args()
    mesh = ss.icosphere(level=options.level, radius=geomag.CORE_RADIUS)
    prior, histogram, training = geomag.training_prior(
        mesh, io.read_coefficients(options.training), model="matern", rescale=True
    )
    data = [each for path in options.data for each in io.read_swarm(path, sigma=6.0)]

    # Currents in space disturb the horizontal components most, so a first pass finds each one's noise.
    mean = prior.condition(*data).mean
    data = [each.replace(sigma=rms(each.values - each.forward(mesh, mean))) for each in data]
    posterior = prior.condition(*data)
    fields = posterior.simulate(options.count, histogram=histogram, seed=options.seed, match=3)

    ensemble = geomag.Diagnostics(mesh, fields, training=training, data=tuple(data))
    for each in data:
        print(
            f"B_{each.component}: {len(each):,} data, misfit "
            f"{rms(each.values - each.forward(mesh, posterior.mean)):.1f} nT"
        )
    for hemisphere in ("north", "south"):
        normal, reverse = ensemble.flux(geomag.tangent_cylinder(hemisphere))
        print(
            f"flux in the {hemisphere}ern tangent cylinder: normal {normal.mean():,.0f} +- {normal.std():,.0f} MWb, "
            f"reversed {reverse.mean():,.0f} +- {reverse.std():,.0f} MWb"
        )
    io.write_shc(options.output / "core_swarm.shc", geomag.analyse(mesh, posterior.mean, 20), epoch=options.epoch)
    plot.save(plot.diagnostics(ensemble), options.output / "core_swarm.png")
    print(f"wrote {options.output / 'core_swarm'}*")


if __name__ == "__main__":
    main()
