"""Prior realizations of the lithospheric field at the Earth's surface, from a training image.

python examples/lithosphere.py lithosphere_masterton.glm
"""

import numpy as np
from _shared import parser

import spde_sphere as ss
from spde_sphere import geomag, io, plot


def main() -> None:
    """Run the example."""
    arguments = parser(__doc__)
    arguments.add_argument("training")
    arguments.add_argument("--level", type=int, default=7)
    arguments.add_argument("--count", type=int, default=5)
    options = arguments.parse_args()
    mesh, image = ss.icosphere(level=options.level), io.read_coefficients(options.training)

    # The image has power right up to what the mesh resolves, so the variance needs rescaling.
    prior, histogram, training = geomag.training_prior(mesh, image, model="markov", rescale=True)
    fields = prior.simulate(options.count, histogram=histogram, seed=options.seed, match=3)

    ensemble = geomag.Diagnostics(mesh, fields, training=training)
    print(prior.model)
    print(f"largest KS distance to the training image: {max(histogram.distance(f, mesh.areas) for f in fields):.4f}")
    spectra = ensemble.spectra(min(image.degree, 2 ** (options.level + 1)))
    for first, last in ((1, 15), (16, 31), (32, 63), (64, 127), (128, 191), (192, 256)):
        if last <= spectra.axis[-1]:
            made, wanted = (curve[..., first - 1 : last].mean() for curve in (spectra.realizations, spectra.training))
            print(f"degrees {first} to {last}: {made:.1f} nT^2 a degree, against the image's {wanted:.1f}")
    plot.save(
        plot.diagnostics(ensemble, ["training", "realization", "histogram", "spectrum"]),
        options.output / "lithosphere.png",
    )
    shown, titles = np.vstack([training, fields[:2]]), ["training image", "realization 0", "realization 1"]
    plot.globe(mesh, shown, titles=titles, label="radial field, nT", path=options.output / "lithosphere_globes.png")
    print(f"wrote {options.output / 'lithosphere'}*")


if __name__ == "__main__":
    main()
