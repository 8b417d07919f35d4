"""What `sisifo-calc` does."""

import argparse
import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..protocol.background import run_watched
from ..protocol.checksum import ChecksumMode
from ..protocol.console import Progress, say
from ..protocol.errors import InputError, Place, quote
from ..protocol.files import write_atomic
from ..protocol.problem import Setting, read_problem, unquote
from ..protocol.solution import PLACEHOLDER, write_solution
from .export import to_csv, to_plot
from .model import Figure, Model, Watch
from .outside import PROBLEM_FILE, WATCHDOG_FILE
from .parameters import Parameters, describe_range
from .registry import MODELS, load_problem, require_memory
from .result import Result, to_solution
from .solve import solve

_log = logging.getLogger(__name__)


def list_models() -> None:
    """Show each model with its keys."""
    for model in MODELS.values():
        say(f"{model.name}: {model.summary}")
        for name, field in model.schema.model_fields.items():
            extra = field.json_schema_extra
            unit = f" ({extra['unit']})" if isinstance(extra, dict) and extra["unit"] else ""
            default = "" if field.is_required() else f"; default {field.default}"
            say(f"  {name:<14} {field.description}{unit}; {describe_range(field)}{default}")


def solve_file(arguments: argparse.Namespace) -> None:
    """Solve one problem. Nothing is written until all the input has been checked."""
    started = time.monotonic()
    source = arguments.problem or Path(PROBLEM_FILE)
    keys_alone = arguments.set and not arguments.problem and not source.exists()
    settings = [] if keys_alone else read_problem(source)
    end = settings[-1].place if settings else Place("--set")
    settings = _override(settings, arguments.set)
    model, parameters = load_problem(settings, end, source.stem)
    require_memory(model, parameters, settings)
    target = arguments.solution or Path(f"{parameters.nombre}.sol")
    _check_outputs(source, [path for path in (target, arguments.csv, arguments.plot) if path])

    write_atomic(target, PLACEHOLDER, durable=False)
    result = _solve_watched(model, parameters)
    solution = to_solution(model, result, time.monotonic() - started)
    write_atomic(target, write_solution(solution, ChecksumMode(arguments.checksum)))
    figures = model.figures(parameters)
    if arguments.csv:
        write_atomic(arguments.csv, to_csv(result))
    if arguments.plot:
        write_atomic(arguments.plot, to_plot(model, result, figures))
    _summarise(target, result, figures)


def _override(settings: list[Setting], assignments: list[str]) -> list[Setting]:
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(
                f"{quote(assignment)} is not a setting. Write key=value.", Place("--set")
            )
        settings = [old for old in settings if old.key.lower() != key.strip().lower()]
        settings.append(Setting(key.strip(), unquote(value.removesuffix(";")), Place("--set")))
    return settings


def _check_outputs(source: Path, outputs: list[Path]) -> None:
    taken = {source.resolve()}
    for path in outputs:
        place = Place(str(path))
        if path.resolve() in taken or path.suffix.lower() == ".pro":
            raise InputError(
                "this would overwrite a problem or a result. Name another file.", place
            )
        if path.exists() and not path.is_file():
            raise InputError("this is not an ordinary file. Name a file to write.", place)
        if not path.parent.is_dir():
            raise InputError("its folder does not exist. Create it, or name another.", place)
        taken.add(path.resolve())


def _solve_watched(model: Model[Any], parameters: Parameters) -> Result:
    watch = Watch.new()
    progress = Progress(_log, delay=1.0)

    def tick() -> None:
        # A folder that we cannot write to has no watchdog looking at it.
        with suppress(OSError):
            Path(WATCHDOG_FILE).touch()
        run, row = watch.progress.tolist()
        if (run or row) and progress.due():
            day = f", day {row} of {parameters.t}" if row else ""
            done = (run + row / parameters.t) / parameters.realizaciones
            progress.show(f"run {run + 1} of {parameters.realizaciones}{day}", done)

    tick()
    return run_watched(lambda: solve(model, parameters, watch), tick, watch.halt)


def _summarise(target: Path, result: Result, figures: list[Figure]) -> None:
    last = zip(result.columns, result.counts[-1].tolist(), strict=True)
    say(f"Wrote {target}: {len(result.counts)} rows, engine {result.engine}, seed {result.seed}")
    say("Last row: " + ", ".join(f"{name} = {value:.12g}" for name, value in last))
    for figure in figures:
        say(f"{figure.name} = {figure.value:.3g} ({figure.meaning})")
