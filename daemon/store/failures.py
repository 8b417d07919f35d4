"""The evaluations that failed: their count, and the first few with what their calculator said."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...protocol.errors import InputError
from ...protocol.files import make_folder, write_atomic
from ..scores.sheet import Scoresheet
from ..spec.space import Space
from ..spec.trials import Trials

FOLDER = "failed"
_MAX_KEPT = 5
_WARNING_SHARE = 0.01
_MAX_REJECTED_IN_A_ROW = 200
"""So many failures, with no success between, are taken for a calculator that has broken down."""

_log = logging.getLogger(__name__)


class FailureLog:
    """Nothing is written until `save` is called, or until a failure ends the fit."""

    def __init__(self, folder: Path, space: Space, count: int, *, rejects: bool) -> None:
        """`rejects` says that the method takes a failure for a rejected proposal."""
        self._rejects = rejects
        self._has_succeeded = False
        self._failed_in_a_row = 0
        """The evaluations in the latest batches that had no success."""
        self._folder = folder / FOLDER
        self._space = space
        self.count = count
        self._stale = count == 0
        """Whether the files in the folder are those of an earlier fit."""
        self._free_places = _MAX_KEPT
        if not self._stale:
            self._free_places -= len(list(self._cause_files()))
        self._unwritten: dict[str, tuple[bytes, str]] = {}
        """Each failed problem and its cause, by name."""
        self._warned = False

    def record(self, trials: Trials, sheet: Scoresheet, *, fatal: bool = True) -> None:
        """Count a sheet's failures, and log the first. Raise it if `fatal` and the fit must end."""
        if len(sheet.failures) < len(trials):
            self._has_succeeded = True
            self._failed_in_a_row = 0
        else:
            self._failed_in_a_row += len(trials)
        if not sheet.failures:
            return
        space = self._space
        for index in sorted(sheet.failures)[: max(self._free_places, 0)]:
            trial = trials.one(index)
            self._unwritten[space.name(trial.number)] = (
                space.text(trial),
                str(sheet.failures[index]),
            )
            self._free_places -= 1
        failure = sheet.first_failure(lambda index: space.name(trials.numbers[index]))
        if fatal and self._is_hopeless():
            # A fault in the script names its own place, and is no reason to touch the folder.
            if not isinstance(failure, InputError):
                self.save()
            raise failure
        if not self._warned:
            self._warned = True
            _log.warning("%s Such evaluations get the worst score, and are counted.", failure)
        self.count += len(sheet.failures)

    def save(self) -> None:
        """Write the problems that are to be kept, each with its cause."""
        if self._stale:
            self._stale = False
            for cause in list(self._cause_files()):
                cause.with_suffix(".pro").unlink(missing_ok=True)
                cause.unlink()
            with suppress(OSError):
                self._folder.rmdir()
        for name, (problem, cause_text) in self._unwritten.items():
            make_folder(self._folder)
            text = f"{name} failed: {cause_text}\n".encode(errors="replace")
            write_atomic(self._folder / f"{name}.txt", text, durable=False)
            write_atomic(self._folder / f"{name}.pro", problem, durable=False)
        self._unwritten.clear()

    def warnings(self, evaluations: int) -> Iterator[str]:
        """Warn if many have failed."""
        if self.count and self.count >= _WARNING_SHARE * evaluations:
            yield (
                f"{self.count:,} of {evaluations:,} evaluations failed, so the search could not "
                f"see all of its ranges. The first few are in the folder {FOLDER}, with the causes."
            )

    def _is_hopeless(self) -> bool:
        """Tell whether the batches that have wholly failed show that the fit cannot go on.

        A sampler's batch may be a few proposals, all past the edge of where the model is valid.
        """
        if self._rejects and self._has_succeeded:
            return self._failed_in_a_row >= _MAX_REJECTED_IN_A_ROW
        return self._failed_in_a_row > 0

    def _cause_files(self) -> Iterator[Path]:
        """Yield the files of causes that a fit has written here, and none of the user's."""
        for path in self._folder.glob("*.txt"):
            with suppress(OSError), path.open("rb") as stream:
                ours = stream.read(300).startswith(f"{path.stem} failed: ".encode())
                if ours and re.search(r"[0-9]{6}$", path.stem):
                    yield path
