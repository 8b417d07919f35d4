"""`pso-daemon`."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from ..protocol.console import (
    add_checksum_option,
    add_watchdog_option,
    interrupt_on_sigterm,
    run_command,
    say,
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `pso-daemon`, and return its exit code."""
    options = vars(_parser().parse_args(argv))
    file, script, check = options.pop("file"), options.pop("interprete"), options.pop("check")
    if script:
        return run_command(
            lambda: _interpret(script, file, options["checksum"], options["legacy_precedence"])
        )
    return run_command(lambda: _fit(file or Path("ficha.pro"), options, check))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pso-daemon",
        usage="%(prog)s [ficha.pro] [options]\n       %(prog)s -interprete script.txt [x.sol]",
        description="Fit a model's parameters with a particle swarm, or go on with a saved fit.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="ficha.pro", help="default: ficha.pro")
    add("-interprete", type=Path, metavar="script.txt", help="run a script, on x.sol if given")
    add("--seed", type=int, metavar="N", help="one seed gives one answer (default: a fresh one)")
    add(
        "--iterations", type=int, metavar="N", help="end after iteration N, whatever the ficha says"
    )
    add("--jobs", type=int, metavar="N", help="calculators to run at once; 0 for one per core")
    add("--out", type=Path, metavar="DIR", help="folder for the report and the checkpoint")
    add("--fresh", action="store_true", help="start again, replacing the saved fit")
    add("--replicates", type=int, metavar="N", help="reruns of the best parameters (default: 1000)")
    add("--check", action="store_true", help="check the input, describe the fit, and stop")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--server", metavar="HOST:PORT", help="solve through a sisifo-server, by HTTP")
    where("--dask", metavar="ADDRESS", help="solve on a Dask cluster")
    add_watchdog_option(parser)
    add_checksum_option(parser, "that solutions end in")
    add(
        "--legacy-precedence", action="store_true", help="read ^ as the original did: 1+2*2^2 is 17"
    )
    return parser


def _interpret(path: Path, solution: Path | None, checksum: int, legacy_precedence: bool) -> None:
    from ..interpreter.script import Script
    from ..protocol.checksum import ChecksumMode
    from ..protocol.literals import write_literal
    from ..protocol.solution import read_solution

    script = Script.load(path, legacy_precedence=legacy_precedence)
    value = script.run(read_solution(solution, ChecksumMode(checksum)) if solution else {}).value
    if value is not None:
        say(repr(value) if isinstance(value, float) else write_literal(value))


def _fit(source: Path, options: dict[str, object], check: bool) -> None:
    from .fitting import run_plan
    from .options import check_options
    from .plan import Plan
    from .report import derived_figures
    from .resume import find_checkpoint
    from .summary import REPORT, describe_luck

    plan = Plan.read(source, check_options(options))
    if check:
        saved = find_checkpoint(plan)
        say(json.dumps({**plan.describe(), "resumes_after": saved and saved.iteration}))
        return
    interrupt_on_sigterm()
    result = run_plan(plan)
    failed = f", of which {result.failed:,} failed" if result.failed else ""
    say(f"Best score {result.best.score:.6g}, in {result.best.name}")
    say(f"  {result.evaluations:,} evaluations{failed}; seed {result.seed}")
    for name, value in result.best.parameters.items():
        say(f"  {name} = {value:.6g}")
    for figure in derived_figures(plan.space, result):
        say(f"  {figure}")
    if luck := describe_luck(result):
        say(luck)
    say(f"Report: {(result.folder / REPORT).absolute()}")
