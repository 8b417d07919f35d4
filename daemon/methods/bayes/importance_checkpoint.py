"""Reads and writes the checkpoint's contents for `bayes` by filters. Its keys must never change."""

from collections.abc import Sequence
from typing import Self

from pydantic import Field, model_validator

from ...spec.priors import Priors
from ..base import CheckpointFields
from .batches import ImportanceBatch, Proposal
from .importance import SamplingState
from .mixture import StudentMixture
from .proposals import ProbingProposal
from .searching import SearchState
from .stored import Json, StoredArray, StoredMap, StoredMixture, store_array


class _StoredProposal(CheckpointFields):
    """An initial proposal has only its index, and a search's only the mixture."""

    initial: int = Field(0, alias="initial", ge=0)
    mixture: StoredMixture | None = Field(None, alias="mixture")
    transport: StoredMap | None = Field(None, alias="map")
    ends: StoredArray | None = Field(None, alias="ends")

    @staticmethod
    def encode(proposal: Proposal) -> Json:
        if isinstance(proposal, int):
            return {"initial": proposal}
        if isinstance(proposal, StudentMixture):
            return {"mixture": StoredMixture.encode(proposal)}
        return {
            "mixture": StoredMixture.encode(proposal.mixture),
            "map": StoredMap.encode(proposal.transport),
            "ends": store_array(proposal.ends),
        }

    def decode(self, priors: Sequence[Priors]) -> Proposal:
        if self.mixture is None:
            return self.initial
        mixture = self.mixture.decode()
        if self.transport is None or self.ends is None:
            return mixture
        return ProbingProposal(mixture, self.transport.decode(priors), self.ends.decode())


class _StoredBatch(CheckpointFields):
    proposal: _StoredProposal = Field(alias="proposal")
    mass_in_cube: float = Field(alias="mass_in_cube", gt=0, le=1)
    points: StoredArray = Field(alias="points")
    first_number: int = Field(alias="first_number", ge=0, lt=2**62)
    losses: StoredArray = Field(alias="losses")

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if self.points.shape[:-1] != self.losses.shape:
            raise ValueError("a batch's points do not match its losses")
        return self

    @staticmethod
    def encode(batch: ImportanceBatch) -> Json:
        return {
            "proposal": _StoredProposal.encode(batch.proposal),
            "mass_in_cube": batch.mass_in_cube,
            "points": store_array(batch.points),
            "first_number": batch.first_number,
            "losses": store_array(batch.losses),
        }

    def decode(self, priors: Sequence[Priors]) -> ImportanceBatch:
        return ImportanceBatch(
            proposal=self.proposal.decode(priors),
            mass_in_cube=self.mass_in_cube,
            points=self.points.decode(),
            first_number=self.first_number,
            losses=self.losses.decode(),
        )


def _encode_batches(batches: list[ImportanceBatch]) -> list[Json]:
    return [_StoredBatch.encode(batch) for batch in batches]


def _decode_batches(stored: list[_StoredBatch], priors: Sequence[Priors]) -> list[ImportanceBatch]:
    return [batch.decode(priors) for batch in stored]


class _StoredSearch(CheckpointFields):
    proposal: _StoredProposal = Field(alias="proposal")
    waiting: list[_StoredProposal] = Field(alias="waiting")
    restarts_left: int = Field(alias="restarts_left", ge=0)
    batches: list[_StoredBatch] = Field(alias="batches")
    batches_drawn: int = Field(alias="batches_drawn", ge=0)
    inverse_temperature: float = Field(alias="inverse_temperature")
    explored: list[_StoredBatch] = Field(alias="explored")
    ends: list[list[_StoredBatch]] = Field(alias="ends")
    abandoned: list[int] = Field(alias="abandoned")
    is_refining: bool = Field(alias="is_refining")

    @staticmethod
    def encode(state: SearchState) -> Json:
        return {
            "proposal": _StoredProposal.encode(state.proposal),
            "waiting": [_StoredProposal.encode(proposal) for proposal in state.waiting],
            "restarts_left": state.restarts_left,
            "batches": _encode_batches(state.batches),
            "batches_drawn": state.batches_drawn,
            "inverse_temperature": state.inverse_temperature,
            "explored": _encode_batches(state.explored),
            "ends": [_encode_batches(end) for end in state.ends],
            "abandoned": state.abandoned,
            "is_refining": state.is_refining,
        }

    def decode(self, priors: Sequence[Priors]) -> SearchState:
        return SearchState(
            proposal=self.proposal.decode(priors),
            waiting=[proposal.decode(priors) for proposal in self.waiting],
            restarts_left=self.restarts_left,
            batches=_decode_batches(self.batches, priors),
            batches_drawn=self.batches_drawn,
            inverse_temperature=self.inverse_temperature,
            explored=_decode_batches(self.explored, priors),
            ends=[_decode_batches(end, priors) for end in self.ends],
            abandoned=self.abandoned,
            is_refining=self.is_refining,
        )


class _StoredSampling(CheckpointFields):
    proposal: _StoredProposal = Field(alias="proposal")
    batches: list[_StoredBatch] = Field(alias="batches")
    modes: StoredMixture = Field(alias="modes")
    batches_drawn: int = Field(alias="batches_drawn", ge=0)

    @staticmethod
    def encode(state: SamplingState) -> Json:
        return {
            "proposal": _StoredProposal.encode(state.proposal),
            "batches": _encode_batches(state.batches),
            "modes": StoredMixture.encode(state.modes),
            "batches_drawn": state.batches_drawn,
        }

    def decode(self, priors: Sequence[Priors]) -> SamplingState:
        return SamplingState(
            proposal=self.proposal.decode(priors),
            batches=_decode_batches(self.batches, priors),
            modes=self.modes.decode(),
            batches_drawn=self.batches_drawn,
        )


class ImportanceCheckpoint(CheckpointFields):
    """The fields that `bayes` by filters adds to the checkpoint."""

    sampler: _StoredSearch | _StoredSampling = Field(alias="importance_sampler")
    filter_particles: int = Field(alias="filter_particles", ge=1)
    replicate_gaps: list[float] = Field(alias="replicate_gaps")
    particle_days: int = Field(alias="particle_days")

    @staticmethod
    def encode(
        state: SearchState | SamplingState,
        filter_particles: int,
        replicate_gaps: list[float],
        particle_days: int,
    ) -> Json:
        """Return the fields, ready for JSON."""
        if isinstance(state, SearchState):
            sampler = _StoredSearch.encode(state)
        else:
            sampler = _StoredSampling.encode(state)
        return {
            "importance_sampler": sampler,
            "filter_particles": filter_particles,
            "replicate_gaps": replicate_gaps,
            "particle_days": particle_days,
        }
