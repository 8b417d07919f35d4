"""The sampler's part of the checkpoint. Its large arrays are in Base64."""

import base64
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ....calculator.kit.arrays import Reals
from ..base import Saved
from .mixture import Mixture
from .sampler import GRID, Batch, Progress


class _Law(Saved):
    shares: list[Annotated[float, Field(gt=0)]] = Field(min_length=1)
    centres: list[list[float]]
    roots: list[list[list[float]]]
    freedom: float = Field(gt=0)

    def restore(self) -> Mixture:
        return Mixture(
            np.array(self.shares), np.array(self.centres), np.array(self.roots), self.freedom
        )


class _Batch(Saved):
    law: _Law | Annotated[int, Field(ge=0)]
    inside: float = Field(gt=0, le=1)
    first: int = Field(ge=0, lt=2**62)
    points: str
    losses: str

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.restore()
        return self

    def restore(self) -> Batch:
        losses = _unpack(self.losses, "<f8")
        points = (_unpack(self.points, "<u4").reshape(len(losses), -1) + 0.5) / GRID
        law = self.law if isinstance(self.law, int) else self.law.restore()
        return Batch(law, self.inside, points, self.first, losses)


class _Sampling(Saved):
    searches: int = Field(ge=0)
    law: _Law | None
    batches: list[_Batch]
    found: list[_Batch]
    turns: int
    power: float
    particles: int = Field(ge=0)
    gaps: list[float]
    effort: int

    def restore(self) -> Progress:
        batches, found = ([each.restore() for each in own] for own in (self.batches, self.found))
        return Progress(
            self.searches,
            self.law.restore() if self.law else None,
            batches,
            found,
            self.turns,
            self.power,
        )


class Sampled(Saved):
    """The fields."""

    sampling: _Sampling


def save_progress(state: Progress) -> dict[str, Any]:
    """Return a sampler's fields of `Sampled.sampling`."""
    return vars(state) | {
        "law": _plain_law(state.law),
        "batches": list(map(_plain_batch, state.batches)),
        "found": list(map(_plain_batch, state.found)),
    }


def _plain_law(law: Mixture | int | None) -> Any:
    if not isinstance(law, Mixture):
        return law
    return {name: np.asarray(getattr(law, name)).tolist() for name in _Law.model_fields}


def _plain_batch(batch: Batch) -> dict[str, Any]:
    packed = {"points": _pack(batch.points * GRID, "<u4"), "losses": _pack(batch.losses, "<f8")}
    return batch._asdict() | packed | {"law": _plain_law(batch.law)}


def _pack(values: Reals, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _unpack(text: str, kind: str) -> Reals:
    return np.frombuffer(base64.b64decode(text), kind).astype(np.float64)
