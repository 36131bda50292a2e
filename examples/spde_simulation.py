"""Draws of a Matern and a Markov field, and the mesh's covariance beside the exact one."""

import matplotlib.pyplot as plt
import numpy as np
from _shared import parser

import spde_sphere as ss
from spde_sphere import plot


def main() -> None:
    """Run the example."""
    arguments = parser(__doc__)
    arguments.add_argument("--level", type=int, default=6)
    options = arguments.parse_args()
    mesh, vertex = ss.icosphere(level=options.level, radius=1.0), 12
    models = {
        "Matern": ss.Matern(range=0.5, nu=1.0, variance=2.0),
        "Markov": ss.Markov(scale=0.2, coefficients=[1, -1, 0.5], variance=2.0),
    }
    angles = np.arccos(np.clip(mesh.points @ mesh.points[vertex], -1, 1))

    figure, draws = plt.figure(figsize=(12, 8), layout="constrained"), []
    for k, (name, model) in enumerate(models.items()):
        prior = ss.Prior(mesh, model)
        draws.append(prior.sample(seed=options.seed)[0])
        column, exact = prior.covariance_column(vertex), model.covariance(angles, radius=1.0)
        print(f"{model}: the covariance on the mesh is within {np.abs(column - exact).max():.4f} of the series")
        plot.mollweide(
            mesh, draws[-1], title=name, label="value", ax=figure.add_subplot(2, 2, k + 1, projection="mollweide")
        )
        ax = figure.add_subplot(2, 2, k + 3, xlabel="angle, rad", ylabel="covariance", xlim=(0, 2))
        ax.plot(angles, column, ".", markersize=4, label="on the mesh")
        ax.plot(np.sort(angles), exact[np.argsort(angles)], "k", linewidth=1, label="Legendre series")
        ax.legend()
    plot.save(figure, options.output / "spde_simulation.png")
    plot.globe(mesh, draws, titles=list(models), path=options.output / "spde_simulation_globes.png")
    print(f"wrote {options.output / 'spde_simulation'}*")


if __name__ == "__main__":
    main()
