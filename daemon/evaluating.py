"""The likelihood of a fit that has no ranges."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..calculator.filtering.task import MAX_PARTICLES
from ..protocol.commands.background import run_interruptibly
from ..protocol.errors import InputError, RunError, quote
from .executors.local import start_local_executor
from .findings.negative_means import negative_means_of_run
from .findings.residuals import diagnose_residuals
from .scores.objective import Objective, make_objective
from .scores.observations.alignment import read_data
from .scores.sheet import HoldingSheet
from .scores.solutions import Solutions
from .spec.flags import check_flags
from .spec.readers.fitfile import read_spec
from .spec.trials import RandomStreams, Trial

_TRACED_PARTICLES = 16


def likelihood(
    path_or_config: str | os.PathLike[str] | Mapping[str, Any],
    particles: int = 10_000,
    seed: int = 1,
) -> float:
    """Return the log-likelihood, constants included, of a fit.toml or its tables as a mapping.

    Nothing may be left to fit. For a random model it is one particle filter's estimate. A
    `RuntimeWarning` names an observation that no particle comes near, or an expected value that
    the score cannot take, such as a count below 0. Nothing is written.
    Raises `InputError` for bad input, and `RuntimeError` if the model's runs fail.
    """
    if not (isinstance(particles, int | np.integer) and 1 <= particles <= MAX_PARTICLES):
        raise InputError(
            f"particles: {quote(particles)} is not allowed. Make it from 1 to {MAX_PARTICLES:,}."
        )
    spec = replace(read_spec(path_or_config, check_flags({"seed": seed}), ranges=False), jobs=1)
    objective = make_objective(spec, read_data(spec), true_likelihood=True)
    space = objective.space
    if space.sampled:
        unknown = space.sampled[0]
        name = unknown.name.partition(".contrast")[0]
        raise InputError(
            f"{name}: a likelihood has nothing to fit. Give it one value, or remove it.",
            unknown.place,
        )
    # All that is left to search is a filter's number of particles, if there is a filter.
    position = np.full((1, len(space.searched)), float(particles))
    trials = space.trials(np.zeros(1, np.int64), position, RandomStreams(seed))
    sheet = HoldingSheet(objective.scorer, 1)
    with start_local_executor(objective.workload) as executor:
        run_interruptibly(
            partial(executor.run, trials, sheet), lambda: None, objective.cancellation.cancel
        )
    if sheet.failures:
        raise RuntimeError(str(sheet.failures[0]))
    for warning in _warnings(objective, trials.one(0), sheet.solved):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return -float(sheet.losses[0])


def _warnings(objective: Objective, trial: Trial, solved: Solutions) -> list[str]:
    """Say where a filter collapsed, and where the likelihood floored what the model expects."""
    comparison = objective.comparison
    assert comparison
    found = objective.warnings_of(solved.named)
    if objective.runs_follow_data:
        # A filter gives no trajectory unless it keeps them all, so a small one is run for that.
        with suppress(RunError):
            if trajectory := objective.draw_trajectory(trial._replace(values=[_TRACED_PARTICLES])):
                found += negative_means_of_run(comparison, comparison.compare(trajectory))
        return found
    run = comparison.compare(solved)
    found += negative_means_of_run(comparison, run)
    for diagnostics in diagnose_residuals(objective, run):
        found += diagnostics.impossible_means()
    return found
