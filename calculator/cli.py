"""The arguments of `sisifo-calc`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ..protocol.commands.console import add_checksum_option, run_command


def main(argv: Sequence[str] | None = None) -> int:
    """Run `sisifo-calc`, and return its exit code."""
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    if arguments.boinc:
        if arguments.problem:
            parser.error("-boinc takes no file names: it reads problema.pro")
        arguments.problem, arguments.solution = Path("problema.pro"), Path("problema.sol")

    def command() -> None:
        from .command import list_models, solve_file

        if arguments.list:
            list_models(arguments)
        else:
            solve_file(arguments)

    return run_command(command)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sisifo-calc",
        description="Solve one problem with a built-in model.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "problem",
        nargs="?",
        type=Path,
        metavar="in.pro",
        help="or a model's .toml; default: problema.pro",
    )
    add("solution", nargs="?", type=Path, metavar="out.sol", help="default: <nombre>.sol")
    add("-boinc", "-BOINC", action="store_true", help="read problema.pro, write problema.sol")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="add or replace a key")
    add("--csv", type=Path, metavar="FILE", help="also write the result as a table")
    add("--plot", type=Path, metavar="FILE.html", help="also draw the result")
    add("--export", action="append", default=[], metavar="TABLE=FILE", help="see --list")
    add("--day", type=int, metavar="N", help="the day of an exported state (default: the last)")
    add_checksum_option(parser, "to write")
    add("--list", action="store_true", help="show the keys of every model, or of in.pro's")
    return parser
