"""Making the folders show what the database says."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ...protocol.files import remove_leftovers, sync_folder, write_atomic
from ...protocol.folders import ENDINGS
from ...protocol.http.messages import MAX_BATCH, problem_digest
from ...protocol.notes import Note, add_notes
from ..config import Config
from ..store.bulk import among, first_batch
from ..store.damage import require_whole_solution
from ..store.database import Database
from ..store.schema import tasks

_SIZES = (
    sa.select(tasks.c.id, sa.func.length(tasks.c.solution))
    .where(sa.text("unshown IS TRUE"))
    .limit(MAX_BATCH)
)
_SHOWN = sa.select(
    *tasks.c["id", "file", "name", "digest", "state", "worker", "error", "solution", "solution_crc"]
).where(among(tasks.c.id, "ids"))


class Display:
    """Each step can be done twice, so a server killed in the middle just does it again."""

    def __init__(self, database: Database, config: Config, release: Callable[[str], None]) -> None:
        self._database = database
        self._problems = config.problems
        self._solutions = config.solutions
        self._release = release
        with database.transaction() as connection:
            # Files may have been removed while the server was down.
            by_folder = tasks.c.file.is_not(None)
            connection.execute(sa.update(tasks).where(by_folder).values(unshown=True))
            done = sa.select(tasks.c.name).where(by_folder, tasks.c.state == "done")
            remove_leftovers(config.solutions, {f"{name}.sol" for name in connection.scalars(done)})

    def update(self) -> bool:
        """Show a batch of the changes, and tell whether there were any."""
        rows = self._changes()
        if not rows:
            return False
        if not self._problems.is_dir():
            raise FileNotFoundError(0, "The problems' folder has gone", str(self._problems))
        over = (row for row in rows if row.state in ("done", "failed") and row.worker)
        add_notes(self._problems, (Note(row.name, row.worker, row.error or "") for row in over))
        shown: list[dict[str, Any]] = []
        ended: list[dict[str, Any]] = []
        fault = None
        for row in rows:
            try:
                still_ours = self._show(row)
            except OSError as error:
                fault = error
                continue
            (shown if still_ours else ended).append({"task": row.id, "seen": row.state})
        sync_folder(self._problems)
        with self._database.transaction() as connection:
            which = tasks.c.id == sa.bindparam("task")
            if shown:
                unchanged = tasks.c.state == sa.bindparam("seen")
                connection.execute(
                    sa.update(tasks).where(which, unchanged).values(unshown=False), shown
                )
            if ended:
                connection.execute(sa.delete(tasks).where(which), ended)
        if fault:
            raise fault
        return True

    def _changes(self) -> list[sa.Row[Any]]:
        with self._database.transaction() as connection:
            chosen = first_batch(connection.execute(_SIZES))
            rows = connection.execute(_SHOWN, {"ids": chosen}).all() if chosen else []
            for row in rows:
                require_whole_solution(row.solution, row.solution_crc)
            return list(rows)

    def _show(self, row: sa.Row[Any]) -> bool:
        """Give a task's file its ending. Return False if the task has no more need of a row."""
        paths = {
            state: self._problems / (row.file if state == "queued" else row.name + ending)
            for state, ending in ENDINGS.items()
        }
        # A .res may be left from an earlier use of the name, so it does not show a live task.
        live = (paths[state] for state in ("queued", "leased", "failed", "cancelled"))
        source = next((path for path in live if _holds(path, row.digest)), None)
        target = paths[row.state]
        if source is None:
            return False
        if row.state == "queued" and source != target and target.exists():
            # A newer problem has taken the name.
            source.unlink()
            return False
        if source != paths["leased"]:
            # A copy may have come that the intake has yet to see.
            paths["leased"].unlink(missing_ok=True)
        solution = self._solutions / f"{row.name}.sol"
        if row.state == "done":
            write_atomic(solution, row.solution)
        if source != target:
            try:
                source.replace(target)
            except FileNotFoundError:
                # Its owner withdrew it just now, and may have already looked for a solution.
                if row.state == "done":
                    solution.unlink(missing_ok=True)
                return False
            self._release(row.file)
        return bool(row.state != "done")


def _holds(path: Path, digest: str) -> bool:
    try:
        return problem_digest(path.read_bytes()) == digest
    except (FileNotFoundError, IsADirectoryError):
        return False
