"""What a map is of: one variable of a field, with its data."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..automatic.kriging import Kriging
from ..automatic.member import Member
from ..estimation.fit_result import FitResult
from ..fields.field import Field
from ..fields.posterior import Posterior
from ..fields.predictor import Predictor
from ..geometry.coordinates import Places
from ..geometry.sites import Located
from ..geometry.times import Times
from ..models.spacetime import changes_with_time
from ..observations.areas import AreaData
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array

Source: TypeAlias = Kriging | FitResult | Field

_LEAST_EXPLAINED = 0.05  # of the prior variance: where the data remove less, they say nothing


@dataclass(frozen=True)
class Subject:
    """A `predictor`, the Gaussian `field` behind it, and the `data` of the `variable`, which only co-kriging names."""

    predictor: Predictor
    field: Field
    data: PlacedData | None
    variable: str | None
    kriging: Kriging | None = None

    @classmethod
    def of(cls, source: Source, variable: str | None = None) -> "Subject":
        """For anything that `to_dataset` takes. Of several variables, the first is the default."""
        solved = source.members[0] if isinstance(source, Kriging) else source
        field = solved.posterior if isinstance(solved, Member | FitResult) else solved
        if not isinstance(field, Field):
            raise InputError(f"a map is made from the result of krige or fit, a Posterior or a Prior; got {source!r}")
        datasets = source.data if isinstance(source, Kriging) else field.problem.data
        placed = [each for each in datasets if isinstance(each, PlacedData)]
        names = list(dict.fromkeys(each.sites.variable for each in placed))
        if variable is not None and placed:
            placed = [each for each in placed if each.sites.variable == checks.choice("variable", variable, names)]
        data = placed[0] if placed else None
        if data is not None:
            variable = data.sites.variable if len(names) > 1 else None
        if isinstance(source, Kriging):
            return cls(source, field, data, variable, source)
        if data is not None and data.likelihood is not None and isinstance(field, Posterior):
            return cls(field.response(datasets.index(data)), field, data, variable)
        return cls(field, field, data, variable)

    @property
    def is_rate(self) -> bool:
        """Whether the data have trials or exposures, which a place on a map has not."""
        return self.data is not None and _effort(self.data) is not None

    @property
    def quantity(self) -> str | None:
        """The name of what is mapped."""
        name = self.variable if self.data is None else self.data.sites.variable
        if name is None or self.data is None or self.data.likelihood is None or not self.is_rate:
            return name
        return f"{'proportion' if self.data.likelihood.effort_name == 'trials' else 'rate'} of {name}"

    @property
    def units(self) -> str | None:
        return None if self.is_rate else getattr(self.data, "units", None)

    @property
    def crs(self) -> str | None:
        return getattr(self.data, "crs", None)

    @property
    def steps(self) -> Array | None:
        """The times of a field that changes: its own steps, or else those of the data."""
        model = getattr(self.field.prior if isinstance(self.field, Posterior) else self.field, "model", None)
        if self.field.times is not None or model is None or not changes_with_time(model):
            return self.field.times
        if self.data is None or self.data.sites.times is None:
            raise InputError("this field changes with time; say which times to map")
        return distinct_times(self.data.sites.times)

    @property
    def account(self) -> list[tuple[str, str]]:
        """What the map rests on, by topic."""
        if self.kriging is not None:
            return self.kriging.account
        field = self.field
        prior = field.prior if isinstance(field, Posterior) else field
        rows = [("model", str(getattr(prior, "model", None))), ("mesh", repr(field.mesh).strip("<>"))]
        if isinstance(field, Posterior) and field.data:
            terms = zip(field.trend_names, *field.trend, strict=True)
            rows += [(f"trend: {name}", f"{mean:.4g} +- {std:.4g}") for name, mean, std in terms]
            rows += [("data", repr(each).strip("<>")) for each in field.data]
        if self.data is not None and self.data.likelihood is not None:
            rows.append(("likelihood", str(self.data.likelihood)))
        elif self.data is not None and self.data.sigma is not None:
            rows.append(("noise", f"a standard deviation of {np.median(self.data.sigma):.4g} for the median datum"))
        return rows

    def is_informed(self, where: Located) -> Array:
        """Whether the data say anything at each place."""
        if self.kriging is not None:
            return np.asarray(self.kriging.explained_variance(**where) > _LEAST_EXPLAINED)
        if not isinstance(self.field, Posterior) or not self.field.data:
            raise InputError("blanking leaves out the places where the data say nothing, and there are no data")
        before = self.field.prior.predict(**where).std
        return np.asarray(self.field.predict(**where).std ** 2 < (1 - _LEAST_EXPLAINED) * before**2)


def distinct_times(*parts: Times) -> Array:
    """Every time that occurs, in order."""
    for part in parts[1:]:
        part.require_calendar_of(parts[0])
    _, first = np.unique(np.concatenate([part.numbers.ravel() for part in parts]), return_index=True)
    return np.asarray(np.concatenate([part.labels.ravel() for part in parts])[first])


def footprint(data: PlacedData) -> Places:
    """The places that a map of these data should cover: their own, or those that fill their areas."""
    return data.areas.places if isinstance(data, AreaData) else data.places


def rates(data: PlacedData) -> Array:
    """The values on the scale of their map: for one trial or one unit of exposure."""
    effort = _effort(data)
    return data.values if effort is None else data.values / effort


def _effort(data: PlacedData) -> Array | None:
    return None if data.likelihood is None or np.all(data.likelihood.effort == 1) else data.likelihood.effort
