"""`sisifo-forecast`."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from ...protocol.commands.console import add_folders_option, add_solving_options, run_command
from ..methods import METHODS


def main(argv: Sequence[str] | None = None) -> int:
    """Run `sisifo-forecast`, and return its exit code."""
    words = sys.argv[1:] if argv is None else list(argv)
    parser, data_keys = _parser()
    options = vars(parser.parse_args(words))
    data_options = {key: options.pop(key) for key in data_keys}
    data = {key: value for key, value in data_options.items() if value is not None}

    def forecast() -> None:
        from .command import run

        run(options, data, shlex.join([parser.prog, *words]))

    return run_command(forecast)


def _parser() -> tuple[argparse.ArgumentParser, list[str]]:
    """Return the parser, and the names of its options that stand for keys of `[data]`."""
    parser = argparse.ArgumentParser(
        prog="sisifo-forecast",
        usage="%(prog)s cases.csv --time NAME --value NAME --generation-time MEAN,SD [options]\n"
        "       %(prog)s fit.toml [options]",
        description="Estimate Rt and forecast case counts, for one place or many.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("source", type=Path, metavar="FILE", help="a case file, or a fit.toml to use its model")
    add("--generation-time", metavar="MEAN,SD", help="days from one infection to the next")
    add("--by", metavar="COLUMN", help="forecast each of its values, such as each region")
    add("--total", metavar="NAME", help="with --by, also forecast the sum, under this name")
    add("--horizon", type=int, metavar="N", help="periods to forecast (default: four weeks' worth)")
    add("--target", metavar="NAME", help="for forecast.csv (default: the column's name)")
    add("--backtest", metavar="FROM:TO[:N]", help="score forecasts for these dates, or every Nth")
    add("--incomplete", type=int, metavar="N", help="leave out the last N values; 0 if complete")
    add("--late", metavar="MEAN,SD", help="days from a period's end to its counts' arrival")
    add("--out", type=Path, metavar="DIR", help="default: <file>-forecast, beside the file")
    add("--fresh", action="store_true", help="make again what is saved there")
    add("--method", choices=METHODS, help="overrides a fit.toml's (default: its own, or bayes)")
    add("--budget", type=int, metavar="N", help="most evaluations in each fit of a fit.toml")
    add_folders_option(add_solving_options(parser, default_seed="1"))
    data = parser.add_argument_group("the case file, as the keys of [data] describe it")
    add = data.add_argument
    actions = [
        add("--time", action="append", metavar="COLUMN", help="twice for a year and a week"),
        add("--value", metavar="COLUMN", help="the new cases"),
        add("--cumulative", action="store_const", const=True, help="the values are running totals"),
        add(
            "--where", action="append", metavar="COLUMN=VALUE", help="choose rows; may be repeated"
        ),
        add("--dated", choices=("start", "end"), help="which day of its period a date is"),
        add("--delay", metavar="MEAN,SD", help="days from infection to report"),
        add("--as-of", metavar="COLUMN", help="when each row became known"),
        add(
            "--increments",
            action=argparse.BooleanOptionalAction,
            help="with --as-of, a row is what was added then, and not the total so far",
        ),
        add("--weekday", action=argparse.BooleanOptionalAction, help="default: for daily counts"),
        add("--start", metavar="DATE", help="leave out what comes before"),
        add("--end", metavar="DATE", help="leave out what comes after"),
        add("--layout", choices=("long", "wide", "line-list", "triangle")),
        add("--weeks", choices=("iso", "mmwr"), help="how weeks are numbered"),
        add("--period", type=float, metavar="DAYS", help="what one value covers"),
        add("--time-unit", type=float, metavar="DAYS", help="of a time that is a plain number"),
        add("--missing", action="append", metavar="MARK", help="one more mark for a missing value"),
        add("--repeats", choices=("sum",), help="add up the rows of one time"),
        add("--day-first", action="store_const", const=True, help="03/04 is 3 April"),
        add("--month-first", dest="day_first", action="store_const", const=False),
        add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma"),
        add("--sheet", metavar="NAME", help="of a workbook"),
        add("--encoding", metavar="NAME", help="the code page, if it is not recognised"),
        add("--dispersion", type=float, metavar="K", help="of the reports (default: fitted)"),
    ]
    return parser, list(dict.fromkeys(action.dest for action in actions))
