"""The keys of a fit.toml that say how a series scatters: its score, its spread and its trials."""

from typing import NamedTuple

from ....calculator.observations.description import Noise
from ....calculator.tables.toml import TomlTable
from ....protocol.errors import InputError, Place
from ..description import NoiseModel, SpreadRange
from .fitkeys import MAX_DISPERSION, MIN_DISPERSION, DataKeys, FitKeys, Scale
from .ranges import read_spread

_SCORES_OF_SPREAD = {
    "noise": ("rmse", "lognormal"),
    "dispersion": ("negbin", "binomial", "rounded-normal"),
}


class SeriesDefaults(NamedTuple):
    """What `[fit]` gives each series whose own table is silent."""

    scale: Scale
    scale_place: Place
    score: Noise | None
    """None if a script gives the score."""
    spread: float | SpreadRange | None


def read_defaults(keys: FitKeys, score: Noise | None, table: TomlTable) -> SeriesDefaults:
    """Read them from `[fit]`. Raises `InputError`."""
    return SeriesDefaults(
        keys.scale, table.place("scale"), score, _read_spread_key(keys, score, table)
    )


def read_noise_model(keys: DataKeys, table: TomlTable, defaults: SeriesDefaults) -> NoiseModel:
    """Return how a series scatters. Raises `InputError`."""
    if defaults.score is None:
        for key in ("score", *_SCORES_OF_SPREAD, "trials"):
            if getattr(keys, key) is not None:
                raise InputError(
                    f"{key}: the script in [fit] gives the score. Remove one of the two.",
                    table.place(key),
                )
        return NoiseModel()
    score = keys.score or defaults.score
    spread = _read_spread_key(keys, score, table)
    # A spread means something else under another score.
    if spread is None and score == defaults.score:
        spread = defaults.spread
    _check_trials(keys, score, table)
    model = NoiseModel(score, denominator=keys.trials)
    if isinstance(spread, SpreadRange):
        return model._replace(spread_range=spread)
    if model.spread_key == "noise":
        return model._replace(noise=spread)
    return model._replace(dispersion=spread)


def _read_spread_key(
    keys: DataKeys | FitKeys, score: Noise | None, table: TomlTable
) -> float | SpreadRange | None:
    """Return a table's `noise` or `dispersion`, and refuse one that the score has no use for."""
    for key, its_scores in _SCORES_OF_SPREAD.items():
        if getattr(keys, key) is not None and score not in its_scores:
            choices = " or ".join(f'"{choice}"' for choice in its_scores)
            raise InputError(
                f"{key}: this goes with score = {choices}. Remove it.", table.place(key)
            )
    if keys.noise is not None:
        return read_spread("noise", "noise", keys.noise, table)
    limits = MIN_DISPERSION, MAX_DISPERSION
    return read_spread("dispersion", "dispersion", keys.dispersion, table, limits)


def _check_trials(keys: DataKeys, score: Noise, table: TomlTable) -> None:
    place = table.place("trials")
    if score != "binomial":
        if keys.trials is not None:
            raise InputError('trials: this goes with score = "binomial". Remove it.', place)
        return
    if keys.trials is None:
        wanted = DataKeys.model_fields["trials"].description
        raise InputError(f'score = "binomial" needs trials in [data]. Add it, as {wanted}.', place)
    if keys.cumulative:
        raise InputError(
            'cumulative: score = "binomial" takes the positives of each sample, and no running '
            "total. Give those, and remove this key.",
            table.place("cumulative"),
        )
    if isinstance(keys.trials, str) and (keys.layout != "long" or keys.as_of):
        raise InputError(
            'trials: a column of them needs layout = "long", and no as_of. Give one number, or a '
            "file with a row for each sample.",
            place,
        )
