"""The contract of a fitting method: what it is given, and what it must answer."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo

from ...calculator.kit.arrays import Reals, Wholes
from ...protocol.errors import InputError, Place, quote
from ..scores.observations.comparison import ComparedRuns, Comparison
from ..scores.sheet import Scoresheet, SearchStatus
from ..scores.solutions import Solutions
from ..spec.description import UNIFORM, SearchSettings
from ..spec.space import Space
from ..spec.trials import RandomStreams, Trials
from . import METHODS

_log = logging.getLogger(__name__)


class MethodContext(NamedTuple):
    """All that a method knows of a fit."""

    search: SearchSettings
    space: Space
    comparison: Comparison | None
    """How solutions are compared with the case data, if there are any."""
    scripted: bool
    """Whether a script gives the score, which is then not a likelihood."""
    outside: bool
    """Whether the fit names an outside calculator."""
    place: Place
    """The fit's file, for error messages."""


class IterationStats(NamedTuple):
    """A method's columns of `history.csv`, in their order. Only a swarm has the last three."""

    diameter: float
    """How far apart the iteration's points were (distMax)."""
    clamped_positions: float = 0.0
    """The percentage of coordinates that hit a bound (BVal)."""
    clamped_velocities: float = 0.0
    """The same, of the velocities (BVel)."""
    rate_divisor: int = 1
    """What the swarm's rates are now divided by (div)."""

    @classmethod
    def of(cls, values: Reals) -> "IterationStats":
        """Take as the diameter the diagonal of the points' bounding box."""
        return cls(float(np.linalg.norm(np.ptp(values, axis=0))))


class Posterior(NamedTuple):
    """Distinct weighted draws, in the method's own coordinates."""

    points: Reals
    numbers: Wholes
    """The number of each draw's evaluation, from which its seed follows."""
    weights: Reals
    inverse_temperature: float
    """The power to which the likelihood is raised. It is below 1 if the budget ran out.

    Under a script there is no likelihood, and this is ABC's tolerance.
    """
    to_values: Callable[[Reals], Reals]
    """Turns points into values of the searched parameters."""
    log_evidence: float | None = None
    """The log marginal likelihood. There is one only under a true likelihood."""


@dataclass(frozen=True)
class Diagnostics:
    """A sampler's convergence diagnostics. The fields' names are keys of `fit.json`."""

    converged: bool
    summary: str
    effective_draws: int
    """The effective sample size."""
    filter_particles: int | None = None
    filter_noise: float | None = None
    """The standard deviation of one filter's log-likelihood."""
    r_hat: dict[str, float] | None = None
    bulk_ess: dict[str, float] | None = None
    tail_ess: dict[str, float] | None = None
    """These three are by each unknown's name. An importance sample has only the last."""
    pareto_k: float | None = None
    """The shape of the tail of an importance sample's weights."""


class CheckpointFields(BaseModel):
    """Reads and checks a method's own fields of the checkpoint.

    Users' checkpoints must stay readable. So each field gives its stored key as an alias, even
    where the two are spelt alike, and renaming the field cannot change the key.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


def _check_row(row: list[float], info: ValidationInfo) -> list[float]:
    if info.context and len(row) != info.context["width"]:
        raise ValueError("a row does not match the parameters")
    return row


def _check_kept(number: int, info: ValidationInfo) -> int:
    if info.context and number not in info.context["kept"]:
        raise ValueError("an evaluation is not among the kept")
    return number


ParameterRow = Annotated[list[float], AfterValidator(_check_row)]
"""In `CheckpointFields`: one value for each searched parameter."""
KeptNumber = Annotated[int, AfterValidator(_check_kept)]
"""In `CheckpointFields`: the number of an evaluation that the checkpoint keeps."""


class ResumedFit(NamedTuple):
    """A fit that is being resumed, once its kept evaluations are in line with any edit."""

    saved: Any
    """The method's fields of the checkpoint, as an instance of its `checkpoint_schema`."""
    iteration: int
    searched: list[str]
    """The names of the parameters that were searched when it was saved."""
    fixed: dict[str, str]
    """The other parameters of that time, with their values."""
    scores: dict[int, float]
    """The present scores of the kept evaluations, by their numbers."""
    edited: bool


class Evaluator(Protocol):
    """Evaluates points on demand, for an optimiser that runs its own loop."""

    def search_status(self) -> SearchStatus:
        """Return the count of evaluations so far, and the best of them."""

    def best_solved(self) -> Solutions:
        """Return the best solution."""

    def compare(self, positions: Reals) -> ComparedRuns:
        """Evaluate points, which count as any others do. The row of one that fails is NaN."""


class Method(ABC):
    """An optimiser or a sampler with an ask-and-tell interface. The caller owns the loop.

    Creating one checks that it suits the fit, and raises `InputError` if it does not.
    """

    checkpoint_schema: ClassVar[type[CheckpointFields]] = CheckpointFields
    """What reads back the fields that `save` gives."""
    follows_edits: ClassVar[bool] = False
    """Whether it can resume after its ficha or script has been edited."""
    true_likelihood: ClassVar[bool] = False
    """Whether it needs the true likelihood.

    It then searches the nuisance parameters (scales, dispersions and the like) with the model's,
    and a particle filter estimates the likelihood of a random model.
    """
    takes_priors: ClassVar[bool] = False

    def __init__(self, context: MethodContext) -> None:
        self.context = context
        self.iteration = 0
        """How many iterations have ended. The first batch must end one."""

    @classmethod
    def for_fit(cls, context: MethodContext) -> "Method":
        """Make the method, or the variety of it that suits a fit."""
        return cls(context)

    def outdated(self, stored_keys: Collection[str]) -> str:
        """Say why a checkpoint that this method once wrote cannot go on, if it cannot."""
        return ""

    def start(self, streams: RandomStreams) -> None:
        """Begin a search. All its randomness must come from `streams`."""
        self.streams = streams

    def resume(self, resumed: ResumedFit, status: SearchStatus) -> None:
        """Restore the state that `save` gave. `start` has been called."""
        self.iteration = resumed.iteration

    def save(self) -> dict[str, Any]:
        """Return the method's fields of the checkpoint, ready for JSON."""
        return {}

    def sizes(self, saved: Any) -> dict[str, tuple[int, int]]:
        """Name each size that no edit may change, with its saved value and its present one."""
        return {}

    @abstractmethod
    def should_continue(self, status: SearchStatus) -> bool:
        """Tell whether there is another batch to evaluate."""

    @abstractmethod
    def ask(self) -> Reals:
        """Return the next batch, as a row of parameter values for each point.

        The fit may be interrupted before `tell`, so this must not change what `save` gives.
        """

    @abstractmethod
    def tell(self, trials: Trials, sheet: Scoresheet) -> IterationStats | None:
        """Take the batch's scores. If that ends an iteration, return its statistics."""

    def refine(self, evaluator: Evaluator) -> None:  # noqa: B027
        """Improve on the result after the last batch, as by a local optimisation."""

    @abstractmethod
    def progress(self, status: SearchStatus) -> tuple[str, float, float]:
        """Return a status line, the fraction of the search that is done, and the next batch's."""

    def speculation_depth(self) -> int:
        """Say how many iterations, from the one just asked for, `speculate` is likely to guess."""
        return 0

    def speculate(self) -> Generator[Reals, Reals, None]:
        """Yield a guess at the positions of each coming iteration, without advancing the search.

        The caller sends back the scores to assume for them, with infinity where it has none.
        """
        yield from ()

    def keep_below(self) -> Reals | float:
        """Return the score below which each point will be among `evaluations_to_keep`."""
        return -math.inf

    def evaluations_to_keep(self) -> list[int | None]:
        """Return the numbers of the evaluations whose files are kept besides the best ones'."""
        return []

    def max_filter_particles(self) -> int:
        """Return the most particles that it may give a filter, or 0 if it runs none."""
        return 0

    def posterior(self) -> Posterior | None:
        """Return the posterior, if this method has sampled one."""
        return None

    @property
    def gives_posterior(self) -> bool:
        """Whether it is a sampler, which sets out to give a posterior."""
        return type(self).posterior is not Method.posterior

    def diagnostics(self) -> Diagnostics | None:
        """Return its convergence diagnostics, if it has any."""
        return None

    def warnings(self) -> Iterator[str]:
        """Yield this method's own warnings about the fit."""
        return iter(())

    def describe(self) -> dict[str, object]:
        """Give the settings for `--check`."""
        return {}

    def summarise(self) -> str:
        """Say for the report how the evaluations were made, after "1,000 evaluations"."""
        return f" by {self.context.search.method}: {self.iteration:,} iterations"


def find_method(search: SearchSettings) -> type[Method]:
    """Return the class of the method that a fit names. Raises `InputError`."""
    if search.method not in METHODS:
        raise InputError(
            f"method: {quote(search.method)} is not allowed. Make it one of: {', '.join(METHODS)}.",
            search.place,
        )
    method_class: type[Method] = resolve_name(METHODS[search.method])
    return method_class


def choose_method(context: MethodContext) -> Method:
    """Make the method that a fit names, and warn of priors that it ignores. Raises `InputError`."""
    method_class = find_method(context.search)
    name = context.search.method
    for parameter in context.space.searched:
        if parameter.drift and not method_class.true_likelihood:
            raise InputError(
                f"{parameter.name}: {name} cannot follow a drift. Use the method bayes.",
                parameter.place,
            )
        if parameter.prior and not method_class.takes_priors:
            _log.warning(
                "%s ignores the prior of %s. To use it, choose bayes or abc.", name, parameter.name
            )
    if context.comparison and not method_class.true_likelihood:
        aligned_series = context.comparison.data.aligned_series
        if any(aligned.source.scale_prior not in (None, UNIFORM) for aligned in aligned_series):
            _log.warning("%s ignores the prior of scale. To use it, choose bayes.", name)
        for noise_model in dict.fromkeys(aligned.source.noise_model for aligned in aligned_series):
            if noise_model.spread_range and noise_model.spread_range.prior not in (None, UNIFORM):
                key = noise_model.spread_key
                _log.warning("%s ignores the prior of %s. To use it, choose bayes.", name, key)
    return method_class.for_fit(context)
