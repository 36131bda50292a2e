"""The ``spde-sphere`` command."""

import signal


def main() -> int:
    """The entry point. Until the work begins there is nothing to clean up, so Ctrl-C just ends the process."""
    previous = signal.signal(signal.SIGINT, signal.SIG_DFL)
    from .dispatch import dispatch

    signal.signal(signal.SIGINT, previous)
    return dispatch()
