"""The options of every command. Nothing here imports NumPy, so that ``--help`` answers at once."""

import argparse
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn, TypeAlias

from ...support.version import VERSION
from . import commands, invert, sample

Options: TypeAlias = argparse.Namespace


class Command(NamedTuple):
    """A command's line of help, its examples, and the function that declares its options."""

    help: str
    examples: Sequence[str]
    add_arguments: Callable[[argparse.ArgumentParser], None]


COMMANDS = {
    name: Command(str(declare.__doc__), examples, declare)
    for name, examples, declare in (
        ("krige", commands.KRIGE_EXAMPLES, commands.krige),
        ("simulate", commands.SIMULATE_EXAMPLES, commands.simulate),
        ("invert", invert.EXAMPLES, invert.invert),
        ("variogram", commands.VARIOGRAM_EXAMPLES, commands.variogram),
        ("mesh", commands.MESH_EXAMPLES, commands.mesh),
        ("plot", commands.PLOT_EXAMPLES, commands.plot),
        ("sample", sample.EXAMPLES, sample.sample),
    )
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    parser = _Parser(
        prog="spde-sphere",
        description="Maps and realizations from measurements on the sphere.",
        epilog=_epilog([command.examples[0] for command in COMMANDS.values()]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"spde-sphere {VERSION}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="command")
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=command.help,
            description=command.help,
            epilog=_epilog(command.examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_arguments(subparser)
    return parser


def _epilog(examples: Sequence[str]) -> str:
    return "\n  spde-sphere ".join(["examples:", *examples])
