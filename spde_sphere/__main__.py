"""``python -m spde_sphere`` is the ``spde-sphere`` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
