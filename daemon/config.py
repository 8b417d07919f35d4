"""What a fit is asked to do, whichever file said so."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..protocol.errors import Place
from ..protocol.problem import ProblemFormat


class Fixed(NamedTuple):
    """A parameter that has the same value in every problem."""

    name: str
    text: str
    place: Place


class Searched(NamedTuple):
    """A parameter to fit, with the bounds on its value and on its velocity."""

    name: str
    low: float
    high: float
    slowest: float
    fastest: float
    whole: bool
    typed: tuple[str, ...]
    """The bounds as text, in which 400.000 can still be told from 400."""
    place: Place


class Rates(NamedTuple):
    """The pulls on a bird: to its own best, to the swarm's best, and at random."""

    exploitation: float
    exploration: float
    randomness: float


class Located(NamedTuple):
    """A path as the user wrote it, where it leads, and the line that gave it."""

    text: str
    path: Path
    place: Place


@dataclass(frozen=True)
class FitConfig:
    """One fit."""

    source: Path
    birds: int
    rates: Rates
    iterations: int
    patience: int
    """Iterations without a better score after which the rates are halved, or 0 for never."""
    parameters: tuple[Fixed | Searched, ...]
    problems: Located
    solutions: Located
    executable: Located | None
    script: Located
    through_server: bool
    jobs: int
    """Calculators to run at once, or 0 for one per core."""
    problem_format: ProblemFormat
    alpha: float
