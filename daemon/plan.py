"""A fit's input, all read and checked before anything is written."""

from dataclasses import dataclass
from pathlib import Path

from ..calculator.machine import count_cores
from ..calculator.model import Watch
from ..interpreter.script import Script
from ..protocol.errors import InputError, Place, quote
from .config import FitConfig
from .executors.base import Executor
from .executors.builtin import BuiltInExecutor
from .executors.outside import OutsideExecutor, find_executable
from .ficha import read_ficha
from .options import Options
from .scoring import Scorer
from .shelf import digest
from .space import Space


@dataclass(frozen=True)
class Plan:
    """A fit that is ready to run."""

    config: FitConfig
    options: Options
    space: Space
    scorer: Scorer
    command: list[str] | None
    """What runs the outside calculator, if there is one."""
    watch: Watch

    @classmethod
    def read(cls, source: Path, options: Options) -> "Plan":
        """Read a ficha and all that it names. Raises `InputError`."""
        config = read_ficha(source)
        executable = None if config.through_server else config.executable
        space = Space(config, built_in=executable is None)
        command = find_executable(executable) if executable else None
        if not config.script.path.is_file():
            raise InputError(
                f"the script {quote(config.script.text)} does not exist. "
                "Correct the path, which starts at the ficha's folder.",
                config.script.place,
            )
        script = Script.load(config.script.path, legacy_precedence=options.legacy_precedence)
        watch = Watch.new()
        return cls(config, options, space, Scorer(script, watch), command, watch)

    @property
    def folder(self) -> Path:
        """Where the fit's own files go."""
        return self.options.out or self.config.source.parent

    @property
    def iterations(self) -> int:
        """The iteration after which the fit is done."""
        return self.options.iterations or self.config.iterations

    @property
    def calculator(self) -> str:
        """The outside calculator as the ficha names it, or nothing for the built-in one."""
        return self.config.executable.text if self.config.executable and self.command else ""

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
            "mode": "server" if config.through_server else "local",
            "calculator": self.calculator or "built-in",
            "script": config.script.text,
            "searched": {each.name: [each.low, each.high] for each in self.space.searched},
            "fixed": self.space.fixed,
        }

    def executor(self) -> Executor:
        """Start what will solve the problems."""
        if self.config.through_server:
            raise InputError(
                "this ficha asks for a server (mode 1), which this release does not have. "
                "Set the mode to 2 to fit on this machine.",
                Place(str(self.config.source)),
            )
        jobs = (
            self.config.jobs if self.options.jobs is None else self.options.jobs
        ) or count_cores()
        if self.command:
            return OutsideExecutor(self.space, self.command, jobs, self.options, self.watch)
        return BuiltInExecutor(self.space, jobs, self.watch)
