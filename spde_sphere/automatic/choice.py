"""What `krige` was told, and what it chose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from numpy.typing import ArrayLike

from ..estimation.transforms import Transform
from ..geometry.barriers import BarrierLike
from ..geometry.nodes import Nodes
from ..models.anisotropy import Anisotropy
from ..models.base import Model
from ..observations.points import PointData
from .calibration import Calibration
from .observations import Datasets, Observations

Auto = Literal["auto"]
TransformLike = Transform | Literal["auto", "none", "log", "boxcox", "asinh", "normal"] | None
Limits = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice:
    """All that `krige` chose, apart from the data. `io.save_model` stores it, and ``krige(choice=)`` uses it again.

    The map may be a blend of several members. This is then the leading one, and `others` are the rest.

    Attributes
    ----------
    model : Model
        The covariance of the transformed values.
    trend : tuple of str
        The terms of the mean.
    mean : float
        The known part of the mean of the transformed values.
    transforms, noise, likelihoods, calibrations : tuple
        One entry for each data set: its `Transform` or None; the fitted sigma of its transformed values, or None if
        it has its own; the fitted parameters of its likelihood; and how its intervals are scaled, or None.
    floors, ceilings : tuple
        For each data set, the values below and above which no result goes, or None.
    plain_model, plain_noise
        A stand-in for work on any mesh and with no transform: scaled to the variance of the values themselves, and
        with nu = 1 unless another was given.
    spacing : float or None
        That of the mesh at the data, if it was given.
    neighbours : int or None
        How many of them each place is conditioned on, if the data are many. With None, many data take a mesh.
    is_spherical : bool or None
        Whether lengths are on a sphere or on a plane; None if that is not known.
    is_propagated : bool
        Whether a likelihood takes expectation propagation in place of Laplace's approximation.
    is_of_rates, presence
        Whether this member models the values for one unit of exposure as Gaussian, whatever their likelihood. With a
        `Choice` for the presence of values above zero it is a hurdle, and models only those.
    weight, others
        This member's share of the blend, and a `Choice` for each further member.
    sharpness : float
        The power of the width of its interval by which a member's weight is divided at each target.
    account : tuple
        Pairs of a topic and a sentence, which say what was chosen and why.
    """

    model: Model
    trend: tuple[str, ...]
    transforms: tuple[Transform | None, ...]
    noise: tuple[float | None, ...]
    likelihoods: tuple[Mapping[str, float], ...]
    floors: tuple[float | None, ...]
    plain_model: Model
    plain_noise: tuple[float | None, ...]
    calibrations: tuple[Calibration | None, ...] = ()
    spacing: float | None = None
    account: tuple[tuple[str, str], ...] = ()
    mean: float = 0.0
    ceilings: tuple[float | None, ...] = ()
    neighbours: int | None = None
    is_spherical: bool | None = None
    is_propagated: bool = False
    is_of_rates: bool = False
    presence: "Choice | None" = None
    weight: float = 1.0
    sharpness: float = 0.0
    others: tuple["Choice", ...] = ()

    @classmethod
    def blend(cls, members: Sequence["Choice"]) -> "Choice":
        """The first member that reads the data as they are given, and so the likeliest, with the others."""
        leading, *others = sorted(members, key=lambda member: member.is_of_rates)
        return replace(leading, others=tuple(others))

    @property
    def members(self) -> list["Choice"]:
        """Each by itself, the leading one first."""
        return [replace(self, others=()), *self.others]

    def limits(self, index: int) -> Limits:
        """The floor and the ceiling of one data set."""
        return self.floors[index], self.ceilings[index] if self.ceilings else None

    def uncalibrated(self) -> "Choice":
        """The leading member alone, with its model's own intervals."""
        return replace(self, calibrations=(None,) * len(self.noise), weight=1.0, others=())

    def applied(self, datasets: Sequence[PointData]) -> Datasets:
        """The data as the model sees them.

        Parameters
        ----------
        datasets
            As many as the choice was made for, in the same order and units.

        Returns
        -------
        tuple
            Each data set transformed, with its noise or the parameters of its likelihood filled in.
        """
        return tuple(self.scores_of(index, data) for index, data in zip(range(len(self.noise)), datasets, strict=True))

    def scores_of(self, index: int, data: PointData) -> PointData:
        """The same for rows of the data set with this index."""
        data, sigma = transformed(data, self.transforms[index]), self.noise[index]
        if data.likelihood is not None:
            data = data.with_likelihood(data.likelihood.replace(**self.likelihoods[index]))
            data = data.propagated() if self.is_propagated else data
        return data.replace(sigma=sigma) if data.sigma is None and sigma is not None else data


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification:
    """The checked arguments of `krige`, but for the data. What is "auto" is left to be chosen."""

    transform: TransformLike | Mapping[str, TransformLike] = "auto"
    trend: Sequence[str] | Auto = "auto"
    nu: float | Auto = "auto"
    scales: int | Auto = "auto"
    anisotropy: Anisotropy | bool | Auto | None = "auto"
    fixed: Mapping[str, float] = field(default_factory=dict)
    model: Model | None = None
    mean: float | None = None
    limits: Limits | None = None
    barrier: BarrierLike | None = None
    mesh: Nodes | None = None
    spacing: float | None = None
    times: ArrayLike | None = None
    calibrate: bool = True
    choice: Choice | None = None

    def ordered(self, observations: Observations) -> Observations:
        """The rows that are conditioned on. Plain kriging with a given model takes them as they are."""
        return observations if self.model is not None and not self.calibrate else observations.canonical

    def given(self, *names: str) -> list[str]:
        """Those of the names whose arguments are not at their defaults."""
        defaults = Specification()
        return [name for name in names if getattr(self, name) != getattr(defaults, name)]


def transformed(data: PointData, transform: Transform | None, unit: float = 1.0) -> PointData:
    """The scores in that `unit`. A known sigma is carried over by the slope at each value."""
    if transform is None:
        return data
    sigma = None if data.sigma is None else data.sigma * transform.slope(data.values) / unit
    return data.replace(values=transform.forward(data.values) / unit, sigma=sigma)
