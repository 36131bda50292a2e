"""Late imports of optional packages."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    """Import `module`, or name the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} is needed here but cannot be imported ({error}); install the extra "
            f"spde_sphere[{extra}]: pip install '.[{extra}]' in a checkout"
        ) from error
