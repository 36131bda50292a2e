"""What a fit needs for data with a likelihood: its parameters, rough Gaussian values, and the last mode."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..inference.laplace import LaplaceSolution, Nudge, Start, has_likelihood
from ..inference.problem import Problem
from ..inference.propagation import PropagatedSolution
from ..inference.separation import refuse_separation
from ..inference.solution import Solution
from ..observations.data import Data
from ..observations.points import PointData
from ..support.errors import InputError
from .model_parameters import Parameter, Values

_WIDEST_SPREAD = 5.0  # of a logarithm or a logit: a factor of 150 either way, where no Gaussian is a fair stand-in
_LARGEST_VARIANCE = 1e3  # of the same; data that a field separates would drive it up without end


class LikelihoodParameters:
    """The parameters that the likelihoods of one replicate leave out.

    A name that several data sets share, or that is `taken`, gets the index of its data set, as in "shape[1]".
    """

    def __init__(self, step: Sequence[Data], taken: Collection[str]) -> None:
        guesses = {
            (index, name): guess
            for index, data in enumerate(step)
            if data.likelihood is not None
            for name, guess in data.likelihood.guesses(data.values).items()
            if data.likelihood.parameters[name] is None
        }
        uses = Counter([*(name for _, name in guesses), *(name.partition("[")[0] for name in taken)])
        self._names = {(index, name): name if uses[name] == 1 else f"{name}[{index}]" for index, name in guesses}
        self.all = {self._names[key]: Parameter(*guess) for key, guess in guesses.items()}
        self.are_gaussian = not has_likelihood(step)
        self._are_linked = all(data.likelihood is not None and data.likelihood.link != "identity" for data in step)

    def bounded(self, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The variances among these, with an upper bound if the field is a logarithm or a logit."""
        return {
            name: replace(each, high=_LARGEST_VARIANCE, is_bounded=True)
            for name, each in parameters.items()
            if self._are_linked and name.startswith("variance") and each.power
        }

    def filled(self, step: Sequence[Data], values: Values) -> list[Data]:
        """The data sets with these values in their likelihoods."""
        datasets = list(step)
        for (index, name), shown in self._names.items():
            likelihood = datasets[index].likelihood if index < len(datasets) else None
            if likelihood is None or likelihood.parameters.get(name, 0.0) is not None:
                raise InputError(f"every replicate must leave out the {name} of data set {index}, as one does")
            datasets[index] = datasets[index].with_likelihood(likelihood.replace(**{name: values[shown]}))
        return datasets


def roughly_gaussian(problem: Problem, step: Sequence[Data]) -> list[Data]:
    """The data on the scale of the field, good enough for a first guess."""
    refuse_separation(problem.trend, step)
    parameters = LikelihoodParameters(step, ())
    return [
        _uncensored(data) if data.likelihood is None else data.as_gaussian(*data.likelihood.start(data.values))
        for data in parameters.filled(step, {name: each.start for name, each in parameters.all.items()})
    ]


def _uncensored(data: Data) -> Data:
    return data.with_sides(None) if isinstance(data, PointData) else data


def separation_notes(problem: Problem) -> list[str]:
    """A warning, if the fitted field is so large that the data say little about it but its sign."""
    if not isinstance(problem.solution, LaplaceSolution):
        return []
    mode = problem.solution.mode
    spreads = np.sqrt(mode.total_variances[mode.terms.is_concave])
    if not len(spreads) or np.median(spreads) < _WIDEST_SPREAD:
        return []
    return [
        f"the field all but separates the zeros from the other values, so its variance is not determined and Laplace's "
        f"approximation is poor (its standard deviation at the data is {np.median(spreads):.3g}); "
        "give a penalty or bounds"
    ]


class Trials:
    """Solves the replicates for one trial after another, each from where the best trial ended."""

    def __init__(self, *, restricted: bool = False) -> None:
        self._restricted = restricted
        self._best: dict[int, tuple[float, Start | None]] = {}

    def given_each(
        self, problem: Problem, replicates: Iterable[Sequence[Data]], nudges: Sequence[Nudge | None] = ()
    ) -> Iterator[Problem]:
        """As `Problem.given_each`. With a `nudge` for each replicate, each takes one solve."""
        for needs_search, run in groupby(enumerate(replicates), key=lambda pair: has_likelihood(pair[1])):
            if not needs_search:
                yield from problem.given_each(data for _, data in run)
            elif nudges:
                yield from (problem.given_near(data, nudges[index]) for index, data in run)
            else:
                yield from (self._given(problem, index, data) for index, data in run)

    def nudge(self, solution: Solution) -> Nudge | None:
        """What gives the derivatives of this solution's evidence at one solve a parameter, if anything does."""
        if isinstance(solution, LaplaceSolution):
            return Nudge(solution) if solution.mode.terms.is_concave.all() and not self._restricted else None
        return Nudge(solution) if isinstance(solution, PropagatedSolution) else None

    def _given(self, problem: Problem, index: int, data: Sequence[Data]) -> Problem:
        best, start = self._best.get(index, (-np.inf, None))
        solved = problem.given_near(data, start)
        assert isinstance(solved.solution, LaplaceSolution | PropagatedSolution)
        evidence = solved.evidence().log_likelihood
        if evidence > best:
            self._best[index] = evidence, solved.solution.start
        return solved
