"""An outside calculator on this machine's cores."""

import os
import shutil
from functools import partial

from ...calculator.model import Watch
from ...calculator.outside import Runner, find_program
from ...protocol.errors import InputError, quote
from ..config import Located
from ..options import Options
from ..solved import SolvedFile
from ..space import Space, Trials
from .base import Crew, Executor, Sink, hand_over


def find_executable(executable: Located) -> list[str]:
    """Return the command for a ficha's executable. A bare name may also be on the PATH."""
    command = find_program(executable.path)
    bare = not {"/", "\\"} & set(executable.text)
    if command is None and bare and (found := shutil.which(executable.text)):
        command = [os.path.abspath(found)]  # noqa: PTH100  (a link must keep its own name)
    if command is None:
        raise InputError(
            f"the executable {quote(executable.text)} does not exist. Correct the path, which "
            "starts at the ficha's folder, or leave this line blank to use the built-in "
            "calculator.",
            executable.place,
        )
    if not os.access(command[0], os.X_OK):
        raise InputError(
            f"{quote(executable.text)} may not be executed. Run chmod +x on it.", executable.place
        )
    return command


class OutsideExecutor(Executor):
    """Starts one process per trial."""

    def __init__(
        self, space: Space, command: list[str], jobs: int, options: Options, watch: Watch
    ) -> None:
        self._space = space
        self._command = command
        self._options = options
        self._watch = watch
        self._runner = Runner()
        self._crew = Crew(jobs, watch)

    def run(self, trials: Trials, sink: Sink) -> None:
        def solve(index: int) -> SolvedFile:
            trial, options = trials.one(index), self._options
            problem, name = self._space.text(trial), self._space.name(trial.number)
            data = self._runner.run(
                self._command, problem, name, options.watchdog, self._watch.halted
            )
            return SolvedFile.checked(data, options.checksum, self._space, trial)

        self._crew.share(
            lambda index: hand_over(sink, index, partial(solve, index)), range(len(trials))
        )

    def close(self) -> None:
        self._crew.close()
        self._runner.close()
