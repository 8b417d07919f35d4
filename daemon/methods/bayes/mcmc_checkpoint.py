"""Reads and writes the checkpoint's contents for `bayes` by Markov chains.

The stored keys must never change. Arrays are stored exactly, so that a fit
that is resumed makes the very moves that it would have made.
"""

from pydantic import Field

from ..base import CheckpointFields
from .annealing import AnnealedPopulation
from .chains import Chains, RoundSummary
from .mcmc import FinishedPopulation, MarkovSampler, MarkovState
from .moves import Kernel, Population
from .stored import Json, StoredArray, StoredMap, StoredMixture, store_array


class _StoredPopulation(CheckpointFields):
    points: StoredArray = Field(alias="points")
    log_likelihoods: StoredArray = Field(alias="log_likelihoods")
    images: StoredArray = Field(alias="images")
    log_jacobians: StoredArray = Field(alias="log_jacobians")

    @staticmethod
    def encode(population: Population) -> Json:
        return {
            "points": store_array(population.points),
            "log_likelihoods": store_array(population.log_likelihoods),
            "images": store_array(population.images),
            "log_jacobians": store_array(population.log_jacobians),
        }

    def decode(self) -> Population:
        return Population(
            points=self.points.decode(),
            log_likelihoods=self.log_likelihoods.decode(),
            images=self.images.decode(),
            log_jacobians=self.log_jacobians.decode(),
        )


class _StoredKernel(CheckpointFields):
    transport: StoredMap = Field(alias="map")
    mixture: StoredMixture = Field(alias="mixture")
    archive: StoredArray = Field(alias="archive")
    step_sizes: StoredArray = Field(alias="step_sizes")

    @staticmethod
    def encode(kernel: Kernel) -> Json:
        return {
            "map": StoredMap.encode(kernel.transport),
            "mixture": StoredMixture.encode(kernel.mixture),
            "archive": store_array(kernel.archive),
            "step_sizes": store_array(kernel.step_sizes),
        }

    def decode(self, sampler: MarkovSampler) -> Kernel:
        transport = self.transport.decode(sampler.marginal_priors)
        return Kernel(
            transport, self.mixture.decode(), self.archive.decode(), self.step_sizes.decode()
        )


class _StoredFinished(CheckpointFields):
    points: StoredArray = Field(alias="points")
    log_likelihoods: StoredArray = Field(alias="log_likelihoods")
    log_evidence: float = Field(alias="log_evidence")

    @staticmethod
    def encode(finished: FinishedPopulation) -> Json:
        return {
            "points": store_array(finished.points),
            "log_likelihoods": store_array(finished.log_likelihoods),
            "log_evidence": finished.log_evidence,
        }

    def decode(self) -> FinishedPopulation:
        points, log_likelihoods = self.points.decode(), self.log_likelihoods.decode()
        return FinishedPopulation(points, log_likelihoods, self.log_evidence)


class _StoredAnnealed(CheckpointFields):
    population: _StoredPopulation = Field(alias="population")
    kernel: _StoredKernel = Field(alias="kernel")
    counts: StoredArray = Field(alias="counts")
    inverse_temperature: float = Field(alias="inverse_temperature", ge=0)
    log_evidence: float = Field(alias="log_evidence")
    temperatures: int = Field(alias="temperatures", ge=0)
    sweeps: int = Field(alias="sweeps", ge=0)

    @staticmethod
    def encode(annealed: AnnealedPopulation) -> Json:
        return {
            "population": _StoredPopulation.encode(annealed.population),
            "kernel": _StoredKernel.encode(annealed.kernel),
            "counts": store_array(annealed.counts),
            "inverse_temperature": annealed.inverse_temperature,
            "log_evidence": annealed.log_evidence,
            "temperatures": annealed.temperatures,
            "sweeps": annealed.sweeps,
        }

    def decode(self, sampler: MarkovSampler, number: int) -> AnnealedPopulation:
        return AnnealedPopulation(
            prior=sampler.prior,
            marginal_priors=sampler.marginal_priors,
            initial=sampler.initial_proposals[number],
            population=self.population.decode(),
            kernel=self.kernel.decode(sampler),
            counts=self.counts.decode(),
            inverse_temperature=self.inverse_temperature,
            log_evidence=self.log_evidence,
            temperatures=self.temperatures,
            sweeps=self.sweeps,
        )


class _StoredSummary(CheckpointFields):
    """The single figures are arrays too, since they may be infinite."""

    r_hat: StoredArray = Field(alias="r_hat")
    bulk_ess: StoredArray = Field(alias="bulk_ess")
    tail_ess: StoredArray = Field(alias="tail_ess")
    drift: StoredArray = Field(alias="drift")
    likelihood_r_hat: StoredArray = Field(alias="likelihood_r_hat")
    log_evidence: StoredArray = Field(alias="log_evidence")

    @staticmethod
    def encode(summary: RoundSummary) -> Json:
        return {
            "r_hat": store_array(summary.r_hat),
            "bulk_ess": store_array(summary.bulk_ess),
            "tail_ess": store_array(summary.tail_ess),
            "drift": store_array(summary.drift),
            "likelihood_r_hat": store_array(summary.likelihood_r_hat),
            "log_evidence": store_array(summary.log_evidence),
        }

    def decode(self) -> RoundSummary:
        return RoundSummary(
            r_hat=self.r_hat.decode(),
            bulk_ess=self.bulk_ess.decode(),
            tail_ess=self.tail_ess.decode(),
            drift=self.drift.decode(),
            likelihood_r_hat=float(self.likelihood_r_hat.decode()),
            log_evidence=float(self.log_evidence.decode()),
        )


class _StoredChains(CheckpointFields):
    population: _StoredPopulation = Field(alias="population")
    kernel: _StoredKernel = Field(alias="kernel")
    counts: StoredArray = Field(alias="counts")
    earlier_tails: StoredArray = Field(alias="earlier_tails")
    independence_moves: int = Field(alias="independence_moves", ge=1)
    rounds: int = Field(alias="rounds", ge=0)
    sweeps: int = Field(alias="sweeps", ge=0)
    kept: StoredArray = Field(alias="kept")
    summary: _StoredSummary | None = Field(alias="summary")

    @staticmethod
    def encode(chains: Chains) -> Json:
        return {
            "population": _StoredPopulation.encode(chains.population),
            "kernel": _StoredKernel.encode(chains.kernel),
            "counts": store_array(chains.counts),
            "earlier_tails": store_array(chains.earlier_tails),
            "independence_moves": chains.independence_moves,
            "rounds": chains.rounds,
            "sweeps": chains.sweeps,
            "kept": store_array(chains.kept),
            "summary": _StoredSummary.encode(chains.summary) if chains.summary else None,
        }

    def decode(self, sampler: MarkovSampler) -> Chains:
        return Chains(
            prior=sampler.prior,
            marginal_priors=sampler.marginal_priors,
            population=self.population.decode(),
            kernel=self.kernel.decode(sampler),
            counts=self.counts.decode(),
            earlier_tails=self.earlier_tails.decode(),
            independence_moves=self.independence_moves,
            rounds=self.rounds,
            sweeps=self.sweeps,
            kept=list(self.kept.decode()),
            summary=self.summary.decode() if self.summary else None,
        )


class MarkovCheckpoint(CheckpointFields):
    """The fields that `bayes` by Markov chains adds to the checkpoint."""

    finished: list[_StoredFinished] = Field(alias="finished_populations")
    annealed: _StoredAnnealed | None = Field(alias="annealed_population")
    chains: _StoredChains | None = Field(alias="chains")

    @staticmethod
    def encode(state: MarkovState) -> Json:
        """Return the fields, ready for JSON."""
        annealed, chains = state.annealed, state.chains
        return {
            "finished_populations": list(map(_StoredFinished.encode, state.finished)),
            "annealed_population": _StoredAnnealed.encode(annealed) if annealed else None,
            "chains": _StoredChains.encode(chains) if chains else None,
        }

    def decode(self, sampler: MarkovSampler) -> MarkovState:
        """Return the state, with the priors of the sampler that is to go on from it."""
        annealed, chains = self.annealed, self.chains
        return MarkovState(
            finished=[population.decode() for population in self.finished],
            annealed=annealed.decode(sampler, len(self.finished)) if annealed else None,
            chains=chains.decode(sampler) if chains else None,
        )
