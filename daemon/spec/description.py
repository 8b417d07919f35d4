"""What a fit is asked to do, whichever file or flag said so."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ...calculator.observations.description import CONTINUOUS, Distribution, Noise
from ...protocol.errors import NOWHERE, Place
from ...protocol.formats.problem import ProblemFormat, unquote
from ...protocol.spelling import Spelling
from ..cases.files.frame import CaseFrame
from ..cases.series import Request
from .flags import Flags
from .problem_text import Value, write_value

Mode = Literal["local", "folders", "server", "dask"]

MAX_BIRDS = 10_000
MAX_PARAMETERS = 500
SEED_KEY = "generador"
UNBOUNDED_SCALE = 1e100
"""The upper bound of a scale that is fitted with no range."""
DATA_PREFIX = "data."
"""It sets an observation parameter apart from a model's parameter of the same name."""
UNCHANGED = "(unchanged)"
"""The name of the run that scenarios are compared with."""


class Fixed(NamedTuple):
    """A parameter that has the same value in every problem."""

    name: str
    value: Value
    """From a ficha or a problem it is text, until the model says what kind of value it takes."""
    place: Place
    written: str | None = None
    """The text that it was read from, which a problem's file repeats to the letter."""

    @classmethod
    def from_text(cls, name: str, text: str, place: Place) -> "Fixed":
        """Take a value as a ficha or a problem writes it."""
        return cls(name, unquote(text), place, text)

    @property
    def text(self) -> str:
        """The value as a problem's file has it."""
        return write_value(self.value) if self.written is None else self.written


class Prior(NamedTuple):
    """A distribution: its family, and its parameters as a fit.toml gives them, or else 0."""

    kind: str
    a: float
    b: float


UNIFORM = Prior("uniform", 0, 0)


class SpreadRange(NamedTuple):
    """The range that the user gave a `noise`, a `dispersion` or a `roughness`. It is above 0."""

    low: float
    high: float
    prior: Prior | None
    """None is uniform over its logarithm."""
    place: Place


class Searched(NamedTuple):
    """A parameter to fit, with the bounds on its value and on its velocity."""

    name: str
    low: float
    high: float
    min_velocity: float = math.nan
    max_velocity: float = math.nan
    """The velocity's bounds are NaN unless the thesis's swarm is to move it."""
    whole: bool = False
    written: tuple[str, ...] = ()
    """The bounds as a ficha writes them, in which 400.000 can still be told from 400."""
    place: Place = NOWHERE
    log: bool = False
    """Whether it is searched on a logarithmic scale."""
    dated: bool = False
    """Whether the bounds were dates. They are ordinals until the data's clock places them."""
    prior: Prior | None = None
    """None is uniform over the range, or over its logarithm."""
    drift: bool = False
    """Whether its logarithm takes a random walk from day to day, starting at its value."""
    roughness: float | SpreadRange | None = None
    """The standard deviation of that walk's steps. None is fitted, under the usual prior."""
    hidden: bool = False
    """Whether results leave it out, as they do a weekday contrast or a filter's size."""
    initial_estimate: Prior | None = None
    """An estimate from the data alone, for one that is nearly independent of the others."""
    initial_spreads: tuple[Prior, Prior] | None = None
    """For a series' spread: where a search starts if it takes that series as precise, or noisy."""

    @property
    def is_free(self) -> bool:
        """Whether its range holds more than one value that it can take."""
        if self.whole:
            return math.ceil(self.low) < math.floor(self.high)
        return self.low < self.high


def unclaimed_name(name: str, parameters: Sequence[Fixed | Searched]) -> str:
    """Name an observation parameter otherwise than any of the model's fitted `parameters`."""
    taken = {parameter.name.lower() for parameter in parameters if isinstance(parameter, Searched)}
    while name.lower() in taken:
        name = f"{DATA_PREFIX}{name}"
    return name


class SwarmRates(NamedTuple):
    """The pulls on a bird: to its own best, to the swarm's best, and at random."""

    exploitation: float
    exploration: float
    randomness: float


class UserPath(NamedTuple):
    """A path as the user wrote it, where it leads, and the line that gave it."""

    text: str
    path: Path
    place: Place

    @classmethod
    def from_text(cls, text: str, folder: Path, place: Place) -> "UserPath":
        """Follow a path from `folder`, with either kind of slash."""
        return cls(text, folder / text.replace("\\", "/"), place)


class NoiseModel(NamedTuple):
    """How a series scatters about the model. A spread that is None is fitted."""

    score: Noise = "rmse"
    noise: float | None = None
    """The standard deviation under `rmse`, and that of the logarithm under `lognormal`."""
    dispersion: float | None = None
    """The larger it is, the less a count scatters."""
    spread_range: SpreadRange | None = None
    """In place of a number for either of those."""
    denominator: str | int | None = None
    """The key `trials` of a binomial score: a column's name, or one number for every row."""

    @property
    def distribution(self) -> Distribution:
        """The distribution that the score stands for."""
        if self.score == "binomial" and (self.dispersion or self.spread_range):
            return "beta-binomial"
        return self.score

    @property
    def spread_key(self) -> str:
        """The key of the spread, if the distribution has one."""
        return "noise" if self.score in CONTINUOUS else "dispersion"

    @property
    def given_spread(self) -> float | None:
        """The spread, if it is one number."""
        return self.noise or self.dispersion

    @property
    def fits_spread(self) -> bool:
        """Whether the distribution has a spread that is not given."""
        return self.distribution not in ("poisson", "binomial") and not self.given_spread


class Delay(NamedTuple):
    """A reporting delay: a gamma distribution, or else the probabilities of 0, 1, 2… days."""

    mean: float | Searched = 0.0
    sd: float | Searched = 0.0
    chances: tuple[float, ...] = ()


class DataSource(NamedTuple):
    """A series of case data, and what it is to be compared with."""

    file: UserPath
    request: Request
    observe: str | int | None
    """A column of the model, by name or by its number from 1, or "incidence"."""
    start: date | float | None
    period: float | None
    """The days that one observation covers."""
    dated_at_end: bool | None
    """None leaves it to the column's name."""
    end: date | float | None
    """The last time to fit."""
    frame: CaseFrame | None
    """A program's table, for which `file` is only a name."""
    time_unit: float | None
    """The days in one unit of a time that is a plain number."""
    weight: float
    scale: tuple[float, float]
    """The bounds on the factor from the model to the data, which are equal unless it is fitted."""
    place: Place
    noise_model: NoiseModel
    delay: Delay | None
    weekday: bool
    """Whether reporting has a day-of-week effect."""
    scale_prior: Prior | None = None
    """Over a range. None is uniform over its logarithm."""

    @property
    def spelling(self) -> Spelling:
        """How messages name its settings: as keys, or as flags."""
        return self.request.spelling

    @property
    def delays(self) -> list[Searched]:
        """The parts of its delay that are to be fitted."""
        if self.delay is None:
            return []
        return [part for part in (self.delay.mean, self.delay.sd) if isinstance(part, Searched)]


class ScenarioEdit(NamedTuple):
    """What a scenario does to one key."""

    key: str
    numbers: Any
    """A number, a list or a matrix."""
    multiplies: bool
    place: Place


class Scenario(NamedTuple):
    """Changes to the model's keys from a date, or from one of the model's days."""

    name: str
    start: date | float
    edits: tuple[ScenarioEdit, ...]
    place: Place
    start_place: Place


class SearchSettings(NamedTuple):
    """The settings of the method. None leaves one to the method's own default."""

    method: str = "pso"
    birds: int | None = None
    rates: SwarmRates | None = None
    """Those of the thesis's swarm, or None for the swarm that needs no tuning."""
    patience: int = 0
    """Iterations without a better score after which the rates are halved, or 0 for never."""
    iterations: int | None = None
    budget: int | None = None
    particles: int | None = None
    filter_particles: int | None = None
    target: float | None = None
    alpha: float = 0.0
    """The key `keep_within`: how near the best score a solution must be to be kept."""
    place: Place = NOWHERE
    """Where the method was named."""
    method_given: bool = False
    """Whether the user named it, even if it is the default."""


@dataclass(frozen=True)
class Spec:
    """One fit or sweep."""

    source: Path
    parameters: tuple[Fixed | Searched, ...]
    problems: UserPath
    solutions: UserPath
    search: SearchSettings = field(default_factory=SearchSettings)
    flags: Flags = field(default_factory=Flags)
    """Any that stand for a key of the file have already taken its place."""
    executable: UserPath | None = None
    files: tuple[UserPath, ...] = ()
    """What an outside calculator opens under fixed names."""
    seed_key: str = SEED_KEY
    """The key that takes the calculator's seed, in lower case."""
    script: UserPath | None = None
    through_server: bool = False
    jobs: int = 0
    """Calculators to run at once, or 0 for one per core."""
    problem_format: ProblemFormat = 2
    seed: int | None = None
    sources: tuple[DataSource, ...] = ()
    forecast: int | None = None
    scenarios: tuple[Scenario, ...] = ()
    ranked_structure: str = ""
    """The structure that this fits, if several are ranked."""
    text: str = ""
    """The file that said all this."""
    nuisance_parameters: tuple[Searched, ...] = ()
    """The scales, spreads and the like, under a true likelihood. Otherwise they are profiled."""

    @property
    def searched_keys(self) -> list[Searched]:
        """The model's parameters that are to be fitted."""
        return [parameter for parameter in self.parameters if isinstance(parameter, Searched)]

    @property
    def range_count(self) -> int:
        """How many parameters the user has given a range. They come before the nuisance ones."""
        return len(self.searched_keys) + len(self.delays)

    @property
    def observation_parameters(self) -> list[Searched]:
        """The observation parameters: those to fit that are not the model's."""
        return [*self.delays, *self.nuisance_parameters]

    @property
    def delays(self) -> list[Searched]:
        """The parts of the delays that are to be fitted. The series of one table share theirs."""
        return list({part.name: part for source in self.sources for part in source.delays}.values())

    @property
    def folder(self) -> Path:
        """Where the fit's own files go."""
        return self.flags.out or self.source.parent

    @property
    def mode(self) -> Mode:
        """Where the problems are solved."""
        if self.flags.server is not None:
            return "server"
        if self.flags.dask is not None:
            return "dask"
        return "folders" if self.through_server else "local"

    @property
    def by_server(self) -> bool:
        """Whether a server solves the problems, with a calculator of its own choosing."""
        return self.mode in ("server", "folders")

    @property
    def program(self) -> UserPath | None:
        """The outside calculator that we run. A ficha for a server may have any text there."""
        return None if self.by_server or self.through_server else self.executable

    @property
    def calculator(self) -> str:
        """What solves the problems, in words."""
        if self.by_server:
            return "the server's calculator"
        return self.program.text if self.program else "the built-in calculator"

    def with_flags(self, flags: Flags) -> "Spec":
        """Put flags in the place of the file's keys. Those that repeat a key are dropped."""
        given = flags.model_dump(include={"method", "iterations", "budget"}, exclude_none=True)
        repeated = {
            name: None for name, value in given.items() if getattr(self.search, name) == value
        }
        place = Place("--method") if flags.method else self.search.place
        method_given = self.search.method_given or flags.method is not None
        more_files = [UserPath(str(path), path, Place("--file")) for path in flags.files]
        return replace(
            self,
            search=self.search._replace(**given, place=place, method_given=method_given),
            flags=flags.model_copy(update=repeated),
            files=(*self.files, *more_files),
            seed_key=(flags.seed_key or self.seed_key).lower(),
            **flags.model_dump(include={"seed", "jobs"}, exclude_none=True),
        )

    def fixed(self, key: str) -> Fixed | None:
        """Return a fixed parameter by its name in lower case."""
        for parameter in self.parameters:
            if isinstance(parameter, Fixed) and parameter.name.lower() == key:
                return parameter
        return None

    def with_fixed(self, key: str, value: Value) -> "Spec":
        """Return this fit with one parameter fixed, in its own position or else last."""
        parameters = {parameter.name.lower(): parameter for parameter in self.parameters}
        replaced = parameters.get(key.lower())
        parameters[key.lower()] = Fixed(key, value, (replaced or self.parameters[-1]).place)
        return replace(self, parameters=tuple(parameters.values()))
