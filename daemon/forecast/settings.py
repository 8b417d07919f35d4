"""The settings of `sisifo-forecast`, checked and turned into a fit's spec and a forecaster."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...calculator.kit.arrays import Reals
from ...calculator.models.renewal.generation import (
    MAX_DELAY_DAYS,
    discretised_gamma,
    generation_weights,
)
from ...protocol.errors import InputError, Place
from ...protocol.spelling import AS_FLAGS, AS_KEYS, Spelling
from ..findings.forecast_summary.values import Time
from ..spec.description import Spec, UserPath
from ..spec.flags import Flags
from ..spec.readers.fitfile import read_fitfile, read_spec
from .counts.forecaster import CountsForecaster
from .counts.preparation import RenewalSettings, reporting_delay_distribution
from .folder import default_folder
from .forecaster import Forecaster
from .model_forecaster import ModelForecaster

DEFAULT_SEED = 1

_FIT_ONLY_FLAGS = {
    "method": "--method",
    "budget": "--budget",
    "files": "--file",
    "seed_key": "--seed-key",
}
"""The fields of `Flags` that mean nothing without a fit.toml, and the flags that set them."""


class BacktestSpan(NamedTuple):
    """The reference dates of a backtest."""

    first: Time
    last: Time
    stride: int = 1
    """The periods from one reference date to the next."""


@dataclass(frozen=True)
class ForecastSettings:
    """All that the command line, or the lab's page, says about a forecast."""

    source: Path
    """A case file, or a fit.toml that names its own."""
    data: Mapping[str, Any] = field(default_factory=dict)
    """The keys of `[data]` that were given as flags."""
    generation_time: tuple[float, float] | None = None
    """The mean and the sd, in days."""
    by: str | None = None
    """The column whose values are the locations."""
    horizon: int | None = None
    """In periods."""
    flags: Flags = field(default_factory=Flags)
    target: str | None = None
    backtest: BacktestSpan | None = None
    incomplete: int | None = None
    """How many of the last values to leave out. None says that they may or may not be complete."""
    folders: tuple[Path, Path] | None = None
    """A server's folders, for problems and for solutions."""
    automatic_backtest: bool = True
    """Without `backtest`, whether to score a few recent forecasts anyway, if that is cheap."""
    command: str = ""
    """The command line, for the report."""
    total: str | None = None
    """The name of one more location, which is the sum of those of `by`."""
    late: tuple[float, float] | None = None
    """The mean and the sd of the days from a period's end to the arrival of its counts."""

    @property
    def has_fit_file(self) -> bool:
        """Whether the source is a fit.toml. Notepad likes to add .txt to that name."""
        return self.source.name.lower().endswith((".toml", ".toml.txt"))


class _MixedSpelling(Spelling):
    """Settings as the keys of a fit.toml, but for those that were given as flags beside it."""

    def __init__(self, flag_keys: Collection[str]) -> None:
        self._flag_keys = flag_keys

    def name(self, key: str) -> str:
        return self._spelling_of(key).name(key)

    def mention(self, key: str) -> str:
        return self._spelling_of(key).mention(key)

    def setting(self, key: str, value: str | bool | list[str] | Mapping[str, str]) -> str:
        return self._spelling_of(key).setting(key, value)

    def _spelling_of(self, key: str) -> Spelling:
        return AS_FLAGS if key in self._flag_keys else AS_KEYS


def check_settings(settings: ForecastSettings) -> tuple[Spec, Forecaster]:
    """Check all but the case data, and choose the forecaster. Raises `InputError`."""
    out = settings.flags.out or default_folder(settings.source)
    flags = settings.flags.model_copy(update={"out": out})
    if settings.has_fit_file:
        spec = _spec_from_fit_file(settings, flags)
    else:
        spec = _spec_from_flags(settings, flags)
    if spec.seed is None:
        spec = replace(spec, seed=DEFAULT_SEED)
    if settings.folders:
        problems, solutions = (
            UserPath(str(folder), folder, Place("--folders")) for folder in settings.folders
        )
        spec = replace(spec, problems=problems, solutions=solutions, through_server=True)
    if settings.has_fit_file:
        return spec, ModelForecaster(spec)
    assert settings.generation_time
    source = spec.sources[0]
    renewal_settings = RenewalSettings(
        generation_time=generation_weights(*settings.generation_time),
        reporting_delay=reporting_delay_distribution(source),
        weekday=settings.data.get("weekday"),
        incomplete=settings.incomplete,
        late=_late_distribution(settings, source.request.is_revised),
        dispersion=source.noise_model.dispersion,
    )
    return spec, CountsForecaster(spec, renewal_settings)


def _late_distribution(settings: ForecastSettings, is_revised: bool) -> Reals | None:
    if settings.late is None:
        return None
    place = Place("--late")
    if is_revised:
        raise InputError("the file itself says when its counts came. Remove it.", place)
    mean, sd = settings.late
    if not (0.01 <= mean <= 60 and 0.01 <= sd <= 60):
        rule = f"{mean:g},{sd:g} is not allowed. Make each from 0.01 to 60 days."
        raise InputError(rule, place)
    return discretised_gamma(mean, sd)


def _spec_from_flags(settings: ForecastSettings, flags: Flags) -> Spec:
    """Describe a case file as a fit.toml would, so that the same readers check the flags."""
    _check_generation_time(settings.generation_time)
    if settings.total is not None and settings.by is None:
        raise InputError("this adds up the places of --by. Give that too.", Place("--total"))
    if settings.total is not None and not settings.total.strip():
        raise InputError("the name is blank. Give one, as in --total All.", Place("--total"))
    for name, flag in _FIT_ONLY_FLAGS.items():
        if getattr(flags, name):
            raise InputError("this goes with a fit.toml. Remove it.", Place(flag))
    # The renewal model has its own weekday factors, which `RenewalSettings` asks for.
    data = {**settings.data, "file": str(settings.source), "observe": "incidence", "weekday": False}
    tables = {"model": {"model": "renewal"}, "data": data, "fit": {"score": "negbin"}}
    return read_spec(tables, flags, ranges=False, spelling=AS_FLAGS)


def _check_generation_time(generation_time: tuple[float, float] | None) -> None:
    place = Place("--generation-time")
    if generation_time is None:
        raise InputError(
            "this is needed: the mean and the sd, in days, from one infection to the next, "
            "as in --generation-time 3,1.5.",
            place,
        )
    mean, sd = generation_time
    in_range = 1 <= mean <= 60 and 0.01 <= sd <= 60
    if not in_range or len(generation_weights(mean, sd)) > MAX_DELAY_DAYS:
        raise InputError(
            f"{mean:g},{sd:g} is not allowed. Make the mean from 1 to 60 days, and the sd above 0 "
            f"and so small that hardly any generation lasts {MAX_DELAY_DAYS} days.",
            place,
        )


def _spec_from_fit_file(settings: ForecastSettings, flags: Flags) -> Spec:
    spec = read_fitfile(settings.source, flags)
    _refuse_case_file_flags(settings)
    if not spec.sources:
        raise InputError("a forecast needs a table [data]. Add one.", Place(str(settings.source)))
    if settings.target and len(spec.sources) > 1:
        raise InputError(
            "there are several series, each its own target. Remove it.", Place("--target")
        )
    as_of = settings.data.get("as_of")
    if not as_of and settings.by is None:
        return spec
    spelling = _MixedSpelling({"by", "as_of"} if as_of else {"by"})
    sources = []
    for source in spec.sources:
        request = replace(source.request, as_of=as_of or source.request.as_of, spelling=spelling)
        sources.append(source._replace(request=request))
    return replace(spec, sources=tuple(sources))


def _refuse_case_file_flags(settings: ForecastSettings) -> None:
    """A fit.toml describes its own data. Only `--as-of` may add to that."""
    given = {
        "generation_time": settings.generation_time,
        "incomplete": settings.incomplete,
        "late": settings.late,
        "total": settings.total,
        **settings.data,
    }
    for key, value in given.items():
        if value is None or key == "as_of":
            continue
        # A setting that is turned off has a flag of its own, such as --no-weekday.
        flag = AS_FLAGS.setting(key, value) if isinstance(value, bool) else AS_FLAGS.name(key)
        raise InputError(
            f"this goes with a case file, and {settings.source} has its own keys.", Place(flag)
        )
