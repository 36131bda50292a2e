"""The ``spde-sphere`` command."""

from .main import main

__all__ = ["main"]
