"""Reads and writes the checkpoint's contents for `bayes` by filters. Its keys must never change."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...spec.priors import Priors
from ..base import CheckpointFields
from .importance import ImportanceBatch, ImportanceState, Proposal
from .mixture import StudentMixture
from .proposals import ProbingProposal
from .stored import Json, StoredArray, StoredMap, StoredMixture, store_array


class _StoredProposal(CheckpointFields):
    """A search's has only the mixture."""

    mixture: StoredMixture = Field(alias="mixture")
    transport: StoredMap | None = Field(None, alias="map")
    ends: StoredArray | None = Field(None, alias="ends")

    @staticmethod
    def encode(proposal: Proposal) -> Json:
        if isinstance(proposal, StudentMixture):
            return {"mixture": StoredMixture.encode(proposal)}
        return {
            "mixture": StoredMixture.encode(proposal.mixture),
            "map": StoredMap.encode(proposal.transport),
            "ends": store_array(proposal.ends),
        }

    def decode(self, priors: Sequence[Priors]) -> Proposal:
        mixture = self.mixture.decode()
        if self.transport is None or self.ends is None:
            return mixture
        return ProbingProposal(mixture, self.transport.decode(priors), self.ends.decode())


class _StoredBatch(CheckpointFields):
    proposal: _StoredProposal | Annotated[int, Field(ge=0)] = Field(alias="proposal")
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
        proposal = batch.proposal
        return {
            "proposal": proposal if isinstance(proposal, int) else _StoredProposal.encode(proposal),
            "mass_in_cube": batch.mass_in_cube,
            "points": store_array(batch.points),
            "first_number": batch.first_number,
            "losses": store_array(batch.losses),
        }

    def decode(self, priors: Sequence[Priors]) -> ImportanceBatch:
        proposal = self.proposal
        return ImportanceBatch(
            proposal=proposal if isinstance(proposal, int) else proposal.decode(priors),
            mass_in_cube=self.mass_in_cube,
            points=self.points.decode(),
            first_number=self.first_number,
            losses=self.losses.decode(),
        )


class _StoredSampler(CheckpointFields):
    searches_left: int = Field(alias="searches_left", ge=0)
    proposal: _StoredProposal | None = Field(alias="proposal")
    batches: list[_StoredBatch] = Field(alias="batches")
    mode_batches: list[_StoredBatch] = Field(alias="mode_batches")
    batches_drawn: int = Field(alias="batches_drawn", ge=0)
    inverse_temperature: float = Field(alias="inverse_temperature")

    def decode(self, priors: Sequence[Priors]) -> ImportanceState:
        return ImportanceState(
            searches_left=self.searches_left,
            proposal=self.proposal.decode(priors) if self.proposal else None,
            batches=[batch.decode(priors) for batch in self.batches],
            mode_batches=[batch.decode(priors) for batch in self.mode_batches],
            batches_drawn=self.batches_drawn,
            inverse_temperature=self.inverse_temperature,
        )


class ImportanceCheckpoint(CheckpointFields):
    """The fields that `bayes` by filters adds to the checkpoint."""

    sampler: _StoredSampler = Field(alias="importance_sampler")
    filter_particles: int = Field(alias="filter_particles", ge=1)
    replicate_gaps: list[float] = Field(alias="replicate_gaps")
    particle_days: int = Field(alias="particle_days")

    @staticmethod
    def encode(
        state: ImportanceState,
        filter_particles: int,
        replicate_gaps: list[float],
        particle_days: int,
    ) -> Json:
        """Return the fields, ready for JSON."""
        return {
            "importance_sampler": {
                "searches_left": state.searches_left,
                "proposal": _StoredProposal.encode(state.proposal) if state.proposal else None,
                "batches": [_StoredBatch.encode(batch) for batch in state.batches],
                "mode_batches": [_StoredBatch.encode(batch) for batch in state.mode_batches],
                "batches_drawn": state.batches_drawn,
                "inverse_temperature": state.inverse_temperature,
            },
            "filter_particles": filter_particles,
            "replicate_gaps": replicate_gaps,
            "particle_days": particle_days,
        }
