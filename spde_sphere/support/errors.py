"""The errors and warnings that the package raises."""

import inspect
import warnings


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause."""


class IllConditionedError(InputError):
    """The problem needs more digits than float64 has."""


class TooLargeError(InputError, MemoryError):
    """The job exceeds a stated limit or the free memory. Raised before allocating."""


class UndeterminedTrendError(InputError):
    """The data are too few, or too alike, to give every term of the trend a coefficient."""


class ConvergenceError(InputError):
    """An iterative solve did not reach its tolerance. The message says how far it got."""


class SpdeSphereWarning(UserWarning):
    """Base of all warnings of the package."""


class DataWarning(SpdeSphereWarning):
    """Some input was dropped or reinterpreted."""


class UnseenClassWarning(DataWarning):
    """A place has a class of a covariate that no datum has. Validation silences it for the rows that it holds out."""


class ResolutionWarning(SpdeSphereWarning):
    """The mesh is too coarse for the model or the data."""


class MatchWarning(SpdeSphereWarning):
    """Histogram matching costs more spread or misfit than it should."""


class FitWarning(SpdeSphereWarning):
    """A fit ended at a bound or did not converge."""


def warn(message: str, category: type[SpdeSphereWarning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("spde_sphere", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
