"""Running an outside calculator: in a fresh folder, under the watchdog."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO

from ..protocol.errors import InputError, RunError, printable
from ..protocol.solution import MAX_SOLUTION_BYTES
from ..protocol.text import read_bytes
from . import reaper

PROBLEM_FILE = "problema.pro"
WATCHDOG_FILE = "watchdog.txt"

_POLL_SECONDS = 0.05
_OUTPUT_KEPT = 2000


class CalculatorError(RunError):
    """A calculator gave no solution to one problem."""


class Cancelled(Exception):
    """The run was stopped on request, through no fault of the problem."""


def find_program(path: Path) -> list[str] | None:
    """Return the command that runs the program at `path`, or None if there is no such file."""
    for candidate in (path, path.with_name(f"{path.name}.exe")) if path.name else ():
        if candidate.is_file():
            runs_itself = os.name == "posix" and os.access(candidate, os.X_OK)
            python = [sys.executable] if candidate.suffix == ".py" and not runs_itself else []
            return [*python, str(candidate.absolute())]
    return None


class Runner:
    """Runs outside calculators, from any number of threads."""

    def __init__(self) -> None:
        self._root = Path(tempfile.mkdtemp(prefix="sisifo-")).resolve()
        self._reaper = _start([sys.executable, "-P", "-m", reaper.__name__, str(self._root)], None)

    def close(self) -> None:
        """End whatever the calculators left running, and remove their folders."""
        self._reaper.communicate()

    def run(
        self,
        command: list[str],
        problem: bytes,
        name: str,
        watchdog: float,
        cancelled: Callable[[], bool] = lambda: False,
        attachments: Mapping[str, Path] | None = None,
    ) -> bytes:
        """Solve one problem, and return the solution file, unchecked.

        The calculator has hung if it lets `watchdog` seconds pass without creating watchdog.txt;
        0 turns that off. `attachments` are copied into its folder, under their keys.
        Raises `CalculatorError` or `Cancelled`.
        """
        folder = Path(tempfile.mkdtemp(dir=self._root))
        try:
            (folder / PROBLEM_FILE).write_bytes(problem)
            for file, source in (attachments or {}).items():
                shutil.copyfile(source, folder / file)
            try:
                process = _start([*command, PROBLEM_FILE, f"{name}.sol"], folder)
            except OSError as error:
                raise CalculatorError(
                    f"cannot start {command[0]} ({error.strerror}). Check that it is a program "
                    "for this system, and that it may be executed."
                ) from None
            output = _supervise(process, folder, watchdog, cancelled)
            return _collect(folder / f"{name}.sol", process.returncode, output)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _start(command: list[str], folder: Path | None) -> subprocess.Popen[bytes]:
    """Start a calculator in `folder`, or the reaper, out of reach of the terminal's Ctrl-C."""
    return subprocess.Popen(
        command,
        cwd=folder,
        env={**os.environ, reaper.MARKER: str(folder or "")},
        stdin=subprocess.DEVNULL if folder else subprocess.PIPE,
        stdout=subprocess.PIPE if folder else subprocess.DEVNULL,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _supervise(
    process: subprocess.Popen[bytes], folder: Path, watchdog: float, cancelled: Callable[[], bool]
) -> str:
    """Wait for the calculator, leave none of its processes behind, and return its last output."""
    output = bytearray()
    reader = threading.Thread(target=_keep_tail, args=(process.stdout, output), daemon=True)
    reader.start()
    heard = time.monotonic()
    try:
        while not _wait(process, reader):
            if cancelled():
                raise Cancelled
            if _take_sign_of_life(folder):
                heard = time.monotonic()
            elif watchdog and time.monotonic() - heard > watchdog:
                raise CalculatorError(
                    f"the calculator did not create {WATCHDOG_FILE} for {watchdog:g} s, so it was "
                    f"taken to have hung. If it is only slow, raise the watchdog's time."
                    f"{_describe(output)}"
                )
    finally:
        if process.returncode is None or reader.is_alive():
            reaper.kill_marked(folder)
        reaper.kill_group(process.pid)
        process.kill()
        process.wait()
        reader.join(1)
    return _describe(output)


def _wait(process: subprocess.Popen[bytes], reader: threading.Thread) -> bool:
    # The end of its output wakes us sooner than polling the process would.
    reader.join(_POLL_SECONDS)
    with suppress(subprocess.TimeoutExpired):
        process.wait(0 if reader.is_alive() else _POLL_SECONDS)
    return process.returncode is not None


def _take_sign_of_life(folder: Path) -> bool:
    try:
        (folder / WATCHDOG_FILE).unlink()
    except PermissionError:
        # On Windows, the calculator has it open.
        return True
    except OSError:
        return False
    return True


def _keep_tail(stream: IO[bytes], tail: bytearray) -> None:
    with stream:
        while block := os.read(stream.fileno(), 65536):
            tail[:] = (tail + block)[-_OUTPUT_KEPT:]


def _describe(output: bytearray) -> str:
    lines = [line for line in bytes(output).decode(errors="replace").splitlines() if line.strip()]
    return f" Its last output: {printable(' | '.join(lines[-5:]))}" if lines else ""


def _collect(solution: Path, code: int, output: str) -> bytes:
    if code:
        ending = f"exit code {code}" if code > 0 else f"signal {-code}"
        raise CalculatorError(f"the calculator ended with {ending}.{output}")
    if not solution.is_file():
        raise CalculatorError(
            f"the calculator wrote no {solution.name}. It must write the file that its second "
            f"argument names.{output}"
        )
    try:
        return read_bytes(solution, MAX_SOLUTION_BYTES)
    except InputError as error:
        raise CalculatorError(f"{solution.name}: {error.message}") from None
