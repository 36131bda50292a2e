"""Parse the command line, run one command, and turn every failure into a line or two."""

import argparse
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, NoReturn

from ..io.files import discard_unfinished
from ..support.errors import InputError, SpdeSphereWarning
from ..support.version import VERSION
from . import invert, krige, mesh, plot, simulate, variogram

COMMANDS = {module.__name__.rpartition(".")[2]: module for module in (krige, simulate, invert, variogram, mesh, plot)}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    examples = "\n".join(f"  spde-sphere {module.EXAMPLES[0]}" for module in COMMANDS.values())
    parser = _Parser(
        prog="spde-sphere",
        description="Maps and realizations from measurements on the sphere.",
        epilog=f"examples:\n{examples}",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"spde-sphere {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")
    for name, module in COMMANDS.items():
        examples = "\n".join(f"  spde-sphere {example}" for example in module.EXAMPLES)
        module.add_arguments(
            commands.add_parser(
                name, help=module.__doc__, description=module.__doc__, epilog=f"examples:\n{examples}", **style
            )
        )
    return parser


def dispatch(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 1 for a mistake in the input, 2 for one in the options."""
    options = build_parser().parse_args(arguments)
    notes: list[str] = []  # held back, so that a failure prints its one line alone
    with warnings.catch_warnings():
        warnings.simplefilter("always", SpdeSphereWarning)
        warnings.showwarning = lambda message, *_: notes.append(f"warning: {message}")
        try:
            run = COMMANDS[options.command].run
            summary = run(options) if options.command == "plot" else _interruptible(lambda: run(options))
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # as after "| head"
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (InputError, OSError, ImportError, MemoryError) as error:
            print("error:", " ".join(str(error).split()) or "out of memory", file=sys.stderr)
            return 1
        except Exception as error:
            if os.environ.get("SPDE_SPHERE_DEBUG"):
                raise
            print(f"error: unexpected {type(error).__name__}:", *str(error).split(), file=sys.stderr)
            print("check the input files; SPDE_SPHERE_DEBUG=1 shows where this happened", file=sys.stderr)
            return 1
    for note in dict.fromkeys(notes):
        print(note, file=sys.stderr)
    print(*summary, sep="\n", file=sys.stderr if options.output == "-" else sys.stdout)
    return 0


def _interruptible(work: Callable[[], list[str]]) -> list[str]:
    """Work on another thread: compiled code does not see Ctrl-C, and the waiting main thread does."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    result: Future[list[str]] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    def stop(number: int, _: Any) -> None:
        discard_unfinished()
        os.write(2, b"\ninterrupted\n")
        os._exit(128 + number)

    previous = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        threading.Thread(target=run, daemon=True).start()
        while not wait([result], timeout=0.1).done:
            pass
        return result.result()
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
