"""Starting a fit."""

import os
from pathlib import Path

from ..protocol.background import run_watched
from ..protocol.files import make_folder
from ..protocol.locks import hold_lock
from . import checkpoint
from .options import check_options
from .plan import Plan
from .resume import find_checkpoint
from .session import Session
from .summary import FitResult


def fit(path_or_config: str | os.PathLike[str], **options: object) -> FitResult:
    """Fit a ficha as `pso-daemon` does, writing the same files and resuming in the same way.

    The options are the command's flags: `seed`, `iterations`, `jobs`, `out`, `fresh`,
    `replicates`, `server`, `dask`, `watchdog`, `checksum` and `legacy_precedence`. Progress goes
    to the logger "sisifo". Raises `InputError` for bad input, and `RuntimeError` if a whole
    iteration fails.
    """
    return run_plan(Plan.read(Path(path_or_config), check_options(options)))


def run_plan(plan: Plan) -> FitResult:
    """Run a checked fit, as the only one in its folder."""
    make_folder(plan.folder)
    busy = (
        "another pso-daemon is fitting in this folder. Wait for it, stop it, "
        "or give this one a folder of its own with --out."
    )
    with hold_lock(plan.folder / f"{checkpoint.FILE}.lock", busy):
        session = Session(plan, find_checkpoint(plan))
        try:
            return run_watched(session.run, session.show_progress, plan.watch.halt)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(_describe_interrupt(session.saved_iteration)) from None


def _describe_interrupt(iteration: int) -> str:
    if not iteration:
        return "Interrupted before the first iteration ended, so there was nothing to save."
    return (
        f"Interrupted, and saved after iteration {iteration}. Run again, without --fresh, to go on."
    )
