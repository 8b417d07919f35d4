"""The contract between a forecast's run and its forecaster, which may or may not fit a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ...calculator.contract.model import Cancellation
from ..findings.forecast_summary.values import ForecastRecord, ForecastSummary, Time
from ..scores.observations.case_data import CaseData
from .history.locations import Location
from .history.periods import Periods
from .store import BacktestStore


class ForecastJob(NamedTuple):
    """One location at one reference date, with the data that were known then."""

    location: Location
    data: CaseData
    periods: Periods
    """Those of the first series of `data`."""
    reference_date: Time
    """The last day of the first period to forecast, as the forecast hubs define it."""
    horizon: int
    """How many periods to forecast."""
    is_backtest: bool
    """A backtest wants only the forecast's quantiles, and no Rt, notes or warnings."""
    end_date_warning: str = ""
    """If its counts do not end where those of most locations do, what follows from that."""
    stale: bool = False
    """Whether its counts end too early for it to share the other locations' reference date."""
    is_total: bool = False
    """Whether its counts were then the sums of the other locations'."""


JobResult = list[ForecastSummary] | Exception
"""A summary for each series, or why there is none."""


class Forecaster(ABC):
    """A job's result may depend on the other jobs of its reference date, and on nothing else."""

    batch_size = 1
    """How many jobs of a backtest to gather for one call. Results are stored after each call."""
    source_name: str
    """The name of the case file or of the fit.toml, for the report's title."""

    def __init__(self) -> None:
        self.cancellation = Cancellation.new()
        self.jobs_done = 0
        """Another thread may read this, to show progress."""

    @abstractmethod
    def check(self, job: ForecastJob) -> None:
        """Raise `InputError` if it could not do a job."""

    @abstractmethod
    def forecast(self, jobs: Sequence[ForecastJob], store: BacktestStore | None) -> list[JobResult]:
        """Do all the jobs of some reference dates. Raises `Cancelled` if it is cancelled.

        What is in `store` is not computed again, and what is computed is added to it.
        """

    @abstractmethod
    def describe_method(self) -> list[str]:
        """Say how the forecasts are made, for the report."""

    def automatic_backtest_size(self, jobs: Sequence[ForecastJob]) -> int:
        """Return how many past dates are cheap to score without `--backtest`, by today's jobs."""
        return 0

    def fit_report(self, record: ForecastRecord | None) -> bytes | None:
        """Return the report of a single fit, if there was one, since it says more than ours."""
        return None
