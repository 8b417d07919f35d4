"""The bootstrap particle filter, for several problems at once. Importing this imports numba.

The method is that of Gordon, Salmond and Smith (1993, IEE Proceedings F 140). A problem has N
particles, each a run of the model with a weight w, which starts at 1. For each observation y:

1. Propagate: every run goes on by the model's own dynamics to the last row that y depends on.
2. Weight: w becomes w p(y | run)^a, where a is the weight that the user gave the series.
3. Resample, if the effective sample size has fallen below N / 2 (Liu and Chen 1995, JASA 90).
   Runs are copied in proportion to their weights, and every w returns to 1.

The likelihood's estimate is the product of the mean weights, taken just before each resampling and
at the end. It is unbiased for any N (Del Moral 2004, Feynman-Kac Formulae, Springer).

A trajectory is the ancestral path of one particle, drawn by the final weights (Andrieu, Doucet and
Holenstein 2010, Journal of the Royal Statistical Society B 72).

A drifting key is part of each particle's state. Its logarithm takes a normal step every day
(Dureau, Kalogeropoulos and Baguelin 2013, Biostatistics 14).
"""

import math
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np

from ..contract.model import Cancellation, ResultBatch
from ..contract.result import Problems
from ..contract.stepping import Fork, RunOptions, Stepped
from ..engine.runs import SystemRuns
from ..kit.arrays import Reals, Wholes
from ..observations.description import Observations
from . import kernels
from .fused import FilterState, filter_in_one_call
from .kernels import FIRST_DRIFTING_ROW, Particles, RandomWalk
from .result import FilterResult
from .schedule import make_schedule

_MAX_ROWS_PER_STEP = 16
_VALUES_BETWEEN_PRUNINGS = 2**20
"""How many numbers an `AncestryTree` takes in before it is pruned again."""


class ParticleFilter:
    """Each problem has its own particles, and no result depends on the other problems.

    Particle j of problem i is run i N + j of the model's `Runs`.
    """

    def __init__(
        self,
        model: Stepped[Any],
        problems: Problems[Any],
        observations: Observations,
        options: RunOptions,
        cancellation: Cancellation,
    ) -> None:
        """Start the particles of problems that have the keys of a `FilterTask`.

        `options.copies` is N, a multiple of the SIMD width. `options.columns` must include the
        observed columns, and `options.steered` must be the drifting keys.
        """
        self._model = model
        self._observations = observations
        self._options = options
        self._cancellation = cancellation
        self._particle_count = options.copies
        unknowns = problems.table("filter_values", (len(problems.base.filter_values),))
        self._schedule = make_schedule(observations, unknowns)
        self._runs = model.start(problems, options, cancellation)
        self._observed_columns = np.array(
            [options.columns.index(name) for name in observations.columns], np.int64
        )
        self._failed_shares = np.zeros(len(problems))

        seeds = np.ascontiguousarray(problems.seeds)
        row_slots = int(self._schedule.depths.sum())
        self._particles = Particles.new(seeds, options.copies, row_slots + len(observations.drifts))

        self._random_walks: list[RandomWalk] = []
        limits = model.steerable(problems.base)
        for slot, drift in enumerate(observations.drifts, row_slots):
            initial_values = problems.table(drift.key)
            self._particles.memory[:, slot].T[:] = [math.log(value) for value in initial_values]
            walk = RandomWalk(
                key=drift.key,
                slot=slot,
                step_sds=np.ascontiguousarray(drift.roughness.of(unknowns)),
                log_limit=math.log(limits[drift.key]),
                values=initial_values[:, None].repeat(options.copies, axis=1),
            )
            self._random_walks.append(walk)
        self._drift_streams = np.empty((0, 0, 0, 0))
        if self._random_walks:
            self._drift_streams = kernels.new_drift_streams(seeds, options.copies)

        self._trees: list[AncestryTree] = []
        if options.traced:
            self._trees = [AncestryTree() for _ in range(len(problems))]
        self._forks: dict[int, Fork] = {}
        """By row. While the filter runs, each has the ancestor of every living particle."""

    def run(self, batch: ResultBatch, fork_rows: Collection[int] = ()) -> dict[int, Fork]:
        """Fill in a batch with each problem's `FilterResult`, and its trajectory if it is traced.

        Return the runs as they stood at each of `fork_rows`, which only a traced filter can do.
        """
        if self._options.traced:
            row_count = batch.counts.shape[1]
        else:
            row_count = int(self._schedule.rows[-1]) + 1
        boundaries = self._step_boundaries(row_count, fork_rows)
        if isinstance(self._runs, SystemRuns) and not self._options.traced:
            state = FilterState(
                self._schedule,
                self._particles,
                self._observed_columns,
                self._drift_streams,
                self._failed_shares,
            )
            filter_in_one_call(self._runs, state, self._random_walks, boundaries)
        else:
            self._filter_step_by_step(boundaries, fork_rows)
        if self._cancellation.cancelled():
            return {}

        self._write_failures(batch)
        self._write_results(batch)
        drawn_runs = []
        for problem, tree in enumerate(self._trees):
            particle = kernels.draw_particle(self._particles, problem, row_count)
            self._write_trajectory(batch, problem, tree.ancestral_path(particle))
            drawn_runs.append(problem * self._particle_count + particle)
        return {
            row: Fork(fork.runs, fork.ancestors[drawn_runs]) for row, fork in self._forks.items()
        }

    def _step_boundaries(self, row_count: int, fork_rows: Collection[int]) -> list[int]:
        """Cut the rows into steps, so that any row that is observed or forked at ends a step."""
        rows_per_step = 1 if self._random_walks else _MAX_ROWS_PER_STEP
        boundaries = {*range(0, row_count, rows_per_step), row_count}
        boundaries.update(row + 1 for row in self._schedule.rows.tolist())
        boundaries.update(row + 1 for row in fork_rows)
        return sorted(boundaries)

    def _filter_step_by_step(self, boundaries: list[int], fork_rows: Collection[int]) -> None:
        for first_row, end_row in pairwise(boundaries):
            if self._cancellation.cancelled():
                return
            self._step(first_row, end_row)
            if end_row - 1 in fork_rows:
                all_runs = np.arange(self._particles.log_weights.size)
                self._forks[end_row - 1] = Fork(self._runs.fork(), all_runs)

    def _step(self, first_row: int, end_row: int) -> None:
        """Propagate the particles through some rows, and then weight and resample them."""
        runs = self._runs
        particles = self._particles
        if first_row >= FIRST_DRIFTING_ROW:
            for key, slot, step_sds, log_limit, values in self._random_walks:
                kernels.step_random_walk(
                    particles.memory, slot, self._drift_streams, step_sds, log_limit, values
                )
                runs.steer(key, values.ravel())
        counts, incidence = runs.next_rows(particles.log_weights.size, end_row - first_row)
        self._discard_failed_runs()

        resampled = kernels.assimilate(
            self._schedule, particles, first_row, counts, incidence, self._observed_columns
        )
        if resampled:
            parents = particles.parents.ravel()
            runs.copy(parents)
            for fork in self._forks.values():
                fork.ancestors[:] = fork.ancestors[parents]
        if self._trees:
            self._extend_trees(counts, incidence)

    def _discard_failed_runs(self) -> None:
        """Give a weight of 0 to the runs that have gone wrong, and count each of them once."""
        failed = self._runs.failed()
        if not len(failed):
            return
        log_weights = self._particles.log_weights.ravel()
        newly_failed = failed[np.isfinite(log_weights[failed])]
        problems = newly_failed // self._particle_count
        failures_by_problem = np.bincount(problems, minlength=len(self._failed_shares))
        self._failed_shares += failures_by_problem / self._particle_count
        log_weights[failed] = -np.inf

    def _extend_trees(self, counts: Reals, incidence: Reals) -> None:
        """Store a step's rows: each has the run's columns, the drifting keys and the incidence."""
        drifting_values = [walk.values.reshape(-1, 1, 1) for walk in self._random_walks]
        rows = np.concatenate([counts, *drifting_values, incidence[:, :, None]], axis=2)
        for problem, tree in enumerate(self._trees):
            first_run = problem * self._particle_count
            parents = self._particles.parents[problem] - first_run
            tree.add(rows[first_run : first_run + self._particle_count], parents)

    def _write_failures(self, batch: ResultBatch) -> None:
        """Fail each problem whose particles all have a weight of 0, with a failed run's cause."""
        has_weight = np.asarray(np.isfinite(self._particles.log_weights).any(axis=1))
        if has_weight.all():
            return
        failed = self._runs.failed()
        problems, firsts = np.unique(failed // self._particle_count, return_index=True)
        # Describing a failure is slow, so only one of each problem is described.
        described = self._runs.failures(failed[firsts[~has_weight[problems]]].tolist())
        causes = {run // self._particle_count: cause for run, cause in described.items()}
        for problem in np.flatnonzero(~has_weight).tolist():
            alone = batch.problems.cut(problem, problem + 1)
            batch.failures[problem] = causes.get(problem) or self._explain_not_finite(alone)

    def _explain_not_finite(self, problem: Problems[Any]) -> str:
        """Run a problem once more, to find the first observed number that is not finite."""
        model, observed = self._model, self._observations.columns
        columns = model.columns(problem.base)
        runs = model.start(problem, RunOptions(columns), self._cancellation)
        (counts,), _ = runs.next_rows(1, model.max_result_rows(problem))
        all_sums = (series.daily_sums for series in self._observations.series)
        cells = {cell for sums in all_sums for cell in zip(sums.rows, sums.columns, strict=True)}
        for row, position in sorted(cells):
            # The position after the observed columns is that of the incidence.
            if position < len(observed):
                by_column = dict(zip(columns, counts[row].tolist(), strict=True))
                if not math.isfinite(by_column[observed[position]]):
                    day = row * model.interval(problem.base)
                    return model.explain_not_finite(observed[position], by_column, day)
        return "no particle gave a finite number to observe."

    def _write_results(self, batch: ResultBatch) -> None:
        particles = self._particles
        for problem in range(len(particles.seeds)):
            batch.named[problem] = FilterResult(
                log_likelihood=particles.log_likelihoods.item(problem),
                worst_observation=particles.worst_observations.item(problem),
                worst_gap=particles.worst_gaps.item(problem),
                failed_share=self._failed_shares.item(problem),
                drifts={},
                rt=None,
            )

    def _write_trajectory(self, batch: ResultBatch, problem: int, path: Reals) -> None:
        """Take apart an ancestral path, whose rows are as `_extend_trees` stored them."""
        run_columns = path[:, : self._runs.width]
        drifting_values = path[:, self._runs.width : -1]
        batch.counts[problem] = run_columns[:, : len(self._options.columns)]
        batch.incidence[problem] = path[:, -1]
        batch.named[problem] = batch.named[problem]._replace(
            drifts=dict(zip(self._options.steered, drifting_values.T, strict=True)),
            rt=self._runs.rt(problem, run_columns),
        )


class AncestryTree:
    """The past rows of one problem's particles, from which an ancestral path is read at the end.

    Paths soon merge as one goes back, so most old rows have no descendant. Dropping those keeps
    about T + N log N rows in place of T N, for T days and N particles (Jacob, Murray and
    Rubenthaler 2015, Statistics and Computing 25).
    """

    def __init__(self) -> None:
        self._generations: list[tuple[Reals, Wholes]] = []
        """Some days' rows by particle, and which of those is the parent of each later particle."""
        self._added_since_pruning = 0

    def add(self, rows: Reals, parents: Wholes) -> None:
        """Take some days' rows by particle, and the parents that were chosen after them."""
        self._generations.append((rows, parents))
        self._added_since_pruning += rows.size
        if self._added_since_pruning > _VALUES_BETWEEN_PRUNINGS:
            self._prune(len(parents))

    def ancestral_path(self, particle: int) -> Reals:
        """Return the rows of a living particle's ancestors, from the first day on."""
        latest_first = []
        for rows, parents in reversed(self._generations):
            particle = parents[particle]
            latest_first.append(rows[particle])
        return np.concatenate(latest_first[::-1])

    def _prune(self, particle_count: int) -> None:
        """Keep only the ancestors of living particles, and number them afresh."""
        survivors = np.arange(particle_count)
        for index in reversed(range(len(self._generations))):
            rows, parents = self._generations[index]
            survivors, renumbered_parents = np.unique(parents[survivors], return_inverse=True)
            self._generations[index] = rows[survivors], renumbered_parents
        self._added_since_pruning = 0
