"""What a fit found, as plain values."""

from dataclasses import dataclass, field
from pathlib import Path

from ...calculator.kit.arrays import Reals
from ..methods.base import Diagnostics


@dataclass(frozen=True)
class Best:
    """The evaluation with the lowest score. It has no seed if its calculator takes none."""

    name: str
    score: float
    seed: int | None
    parameters: dict[str, float]


@dataclass(frozen=True)
class Replicates:
    """How the best parameters score when they are run again.

    The figures are None if there were no runs, and the median also if most of them failed.
    """

    runs: int = 0
    median_score: float | None = None
    share_as_good: float | None = None
    fresh_seeds: bool = False
    """Whether each run had a seed of its own. Without that, they may say nothing of luck."""
    varied: bool = False
    """Whether any of their scores differs from the best."""


@dataclass(frozen=True)
class Interval:
    """A median, and the ends of a 90% interval."""

    median: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.median:.4g} (90% interval {self.low:.4g} to {self.high:.4g})"


@dataclass(frozen=True)
class Ranked:
    """The fit of one structure."""

    structure: str
    score: float
    aic: float | None
    parameters: dict[str, float]
    log_evidence: float | None = None
    """It ranks them in the place of AIC, if the method gives one."""


@dataclass(frozen=True)
class FitResult:
    """The content of `fit.json`, and the folder that holds it and the report.

    What a method does not give is None here, and absent there.
    """

    seed: int
    evaluations: int
    best: Best
    replicates: Replicates
    iterations: int
    failed: int
    finished: bool
    folder: Path
    method: str = "pso"
    warnings: tuple[str, ...] = ()
    posterior: dict[str, Interval] | None = None
    standard_errors: dict[str, float | None] | None = None
    """One is None if the data say nothing of its parameter."""
    derived: dict[str, Interval] | None = None
    """R0 and the like."""
    aic: float | None = None
    structure: str | None = None
    structures: tuple[Ranked, ...] | None = None
    """The best first."""
    weekday: dict[str, dict[str, float]] | None = None
    """The factors, by series and by day of the week."""
    dates: dict[str, str] | None = None
    """Those of the best parameters that are days, as dates."""
    disputed: bool | None = None
    """True if two machines gave the best problem different answers."""
    log_evidence: float | None = None
    """The logarithm of the data's chance under the model and its prior."""
    diagnostics: Diagnostics | None = None
    draws: dict[str, Reals] | None = field(default=None, repr=False, compare=False)
    """The posterior as 1,000 draws of equal weight. They are not in `fit.json`."""
