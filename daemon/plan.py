"""A fit's input, all read and checked before anything is written."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from ..calculator.machine import count_cores
from ..calculator.model import Watch
from ..calculator.result import VERSION
from ..interpreter.script import Script
from ..protocol.access import find_access
from ..protocol.errors import InputError, quote
from .config import FitConfig
from .executors.base import Executor
from .executors.builtin import BuiltInExecutor
from .executors.folders import FolderExecutor
from .executors.outside import OutsideExecutor, find_executable
from .ficha import read_ficha
from .options import Options
from .scoring import Scorer
from .shelf import Shelf, digest
from .space import Space, names_built_in

_log = logging.getLogger(__name__)

Mode = Literal["local", "folders", "server", "dask"]

UNKNOWN_CALCULATOR = "a server's"


@dataclass(frozen=True)
class Plan:
    """A fit that is ready to run."""

    config: FitConfig
    options: Options
    mode: Mode
    space: Space
    scorer: Scorer
    command: list[str] | None
    """What runs the outside calculator, if there is one."""
    watch: Watch

    @classmethod
    def read(cls, source: Path, options: Options) -> "Plan":
        """Read a ficha and all that it names. Raises `InputError`."""
        config = read_ficha(source)
        mode = _mode(config, options)
        # A server chooses its own calculator, and a ficha for one holds any text as its executable.
        by_server = mode in ("server", "folders")
        executable = None if by_server or config.through_server else config.executable
        built_in = names_built_in(config) if by_server else executable is None
        space = Space(config, built_in=built_in, here=mode == "local")
        command = find_executable(executable) if executable else None
        if not config.script.path.is_file():
            raise InputError(
                f"the script {quote(config.script.text)} does not exist. "
                "Correct the path, which starts at the ficha's folder.",
                config.script.place,
            )
        script = Script.load(config.script.path, legacy_precedence=options.legacy_precedence)
        for doubt in space.warnings:
            _log.warning("In some of the problems, %s", doubt)
        watch = Watch.new()
        return cls(config, options, mode, space, Scorer(script, watch), command, watch)

    @property
    def folder(self) -> Path:
        """Where the fit's own files go."""
        return self.options.out or self.config.source.parent

    @property
    def iterations(self) -> int:
        """The iteration after which the fit is done."""
        return self.options.iterations or self.config.iterations

    @cached_property
    def calculator(self) -> str:
        """A fingerprint of what solves the problems."""
        if self.command:
            return digest(Path(self.command[-1]).read_bytes())
        return f"built-in {VERSION}" if self.space.built_in else UNKNOWN_CALCULATOR

    @property
    def solver(self) -> str:
        """What solves the problems, in words."""
        if self.mode in ("server", "folders"):
            return "the server's calculator"
        executable = self.config.executable
        return executable.text if executable and self.command else "the built-in calculator"

    @property
    def script_digest(self) -> str:
        """A fingerprint of what the script means."""
        return digest(f"{self.options.legacy_precedence}{self.scorer.script.source}".encode())

    def describe(self) -> dict[str, object]:
        """Say how the input was read."""
        config = self.config
        return {
            "birds": config.birds,
            "iterations": self.iterations,
            "mode": self.mode,
            "calculator": self.solver,
            "problems": config.problems.text,
            "solutions": config.solutions.text,
            "script": config.script.text,
            "searched": {each.name: [each.low, each.high] for each in self.space.searched},
            "fixed": self.space.fixed,
        }

    def executor(self, shelf: Shelf) -> Executor:
        """Start what will solve the problems."""
        config, options, space, watch = self.config, self.options, self.space, self.watch
        if self.mode == "server":
            from .executors.http import HttpExecutor

            return HttpExecutor(space, str(options.server), self.folder, watch)
        if self.mode == "dask":
            from .executors.dask import DaskExecutor

            return DaskExecutor(space, self.command, options, watch)
        if self.mode == "folders":
            return FolderExecutor(space, shelf, self.folder, options.checksum, watch)
        jobs = (config.jobs if options.jobs is None else options.jobs) or count_cores()
        if self.command:
            return OutsideExecutor(space, self.command, jobs, options, watch)
        return BuiltInExecutor(space, jobs, watch)


def _mode(config: FitConfig, options: Options) -> Mode:
    if options.server and options.dask:
        raise InputError("--server and --dask exclude each other. Choose one.")
    if options.server is not None:
        find_access(options.server, "admin")
        return "server"
    return "dask" if options.dask is not None else "folders" if config.through_server else "local"
