"""The built-in calculator in a child process, where it stays warm and can be killed."""

import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from ..calculator.batch import Answer, solve_some
from ..protocol.attachments import Attachment
from ..protocol.errors import printable


class Crashed(Exception):
    """The child ended without an answer."""


class Child:
    """One slot's child. It starts when it is first needed, and again after it has ended."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def solve(
        self,
        problems: Sequence[tuple[str, bytes]],
        files: Sequence[Attachment],
        unwanted: Callable[[], bool],
    ) -> list[Answer]:
        """Answer the first of the problems, and perhaps more. Raises `Crashed`.

        Whoever makes `unwanted` true must then call `kill`.
        """
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._errors = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as the child does)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        process = self._process
        assert process.stdin
        assert process.stdout
        if unwanted():
            process.kill()
        try:
            pickle.dump((problems, files), process.stdin)
            process.stdin.flush()
            answers: list[Answer] = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            self._errors.seek(0)
            last = printable(
                " | ".join(self._errors.read().decode(errors="replace").splitlines()[-3:])
            )
            self.close()
            raise Crashed(
                f"The calculator's process ended with code {process.returncode}. {last}"
            ) from None
        return answers

    def kill(self) -> None:
        """End the child, from any thread."""
        if process := self._process:
            process.kill()

    def close(self) -> None:
        """End the child, and free what it held."""
        if process := self._process:
            self._process = None
            process.kill()
            with suppress(OSError), self._errors, process:
                pass


def _serve() -> None:
    requests: queue.SimpleQueue[tuple[list[tuple[str, bytes]], list[Attachment]]] = (
        queue.SimpleQueue()
    )

    def listen() -> None:
        # The input closes however the worker ends, and that must stop even a long run.
        with suppress(Exception), open(sys.stdin.fileno(), "rb", closefd=False) as stream:
            while True:
                requests.put(pickle.load(stream))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        pickle.dump(solve_some(*requests.get()), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
