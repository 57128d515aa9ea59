"""A state-space family, whose state can be continuous from one segment to the next."""

from abc import abstractmethod
from typing import NamedTuple

from torch import Tensor

from segflow.variational.families.family import Observation
from segflow.variational.families.rows import RowBatch
from segflow.variational.families.series_family import JointTerms, Predictor, SeriesFamily


class PathSpec(NamedTuple):
    """What determines a state's path through M segments.

    Attributes:
        dynamics: (B, P, M, L - D) Each segment's latent values, without those of the start.
        start: (B, P, D) The state at time zero, in its own units.
        switches: (B, P, M - 1) The times at which each later segment takes over.
    """

    dynamics: Tensor
    start: Tensor
    switches: Tensor


class StatePath(NamedTuple):
    """The likelihood, the states (B, P, R, D), and the last one's covariance (B, P, D, D)."""

    observation: Observation
    states: Tensor
    covariance: Tensor


class StateFamily(SeriesFamily):
    """A state-space family. Latents are the common values, a segment's own, then its start's D.

    Attributes:
        start_names: What each state variable's value at a segment's start is reported as.
        is_positive: Per state variable, whether its start is known to be positive.
        is_continuous: Whether the state carries on across a change.
    """

    start_names: list[str]
    is_positive: list[bool]
    is_continuous: bool
    is_pointwise = False

    @property
    def dynamic_size(self) -> int:
        """The latent values before those of the start."""
        return self.size - len(self.start_names)

    @abstractmethod
    def log_priors(self, latent: Tensor) -> Tensor:
        """(..., L) The priors are independent, so each latent value has a term of its own."""

    @abstractmethod
    def start(self, latent: Tensor) -> Tensor:
        """Latent vectors (..., L) to the state at time zero (..., D)."""

    @abstractmethod
    def solve_path(self, spec: PathSpec, rows: RowBatch) -> StatePath:
        """The state at `rows`, carried across the switches, and the likelihood of their values."""

    @abstractmethod
    def path_predictor(self, spec: PathSpec, rows: RowBatch) -> Predictor:
        """The posterior predictive of the particles in `spec`, for a batch of one."""

    def path_diagnostics(self, spec: PathSpec, rows: RowBatch) -> list[str]:
        """As `diagnostics`, for a batch of one with one particle."""
        return []

    def diagnostics(self, peak: Tensor, rows: RowBatch) -> list[str]:
        return self.path_diagnostics(self.path_spec(peak[None, None]), rows)

    def path_spec(self, latent: Tensor) -> PathSpec:
        """For latent vectors (B, P, L) of a single segment, so with no switches."""
        dynamics = latent[:, :, None, : self.dynamic_size]
        return PathSpec(dynamics, self.start(latent), latent[:, :, :0])

    def evaluate_rows(self, latent: Tensor, rows: RowBatch) -> JointTerms:
        observation = self.solve_path(self.path_spec(latent), rows).observation
        return JointTerms(self.log_priors(latent).sum(-1), observation)

    def predictor(self, particles: Tensor, rows: RowBatch) -> Predictor:
        return self.path_predictor(self.path_spec(particles[None]), rows)

    def common_log_prior(self, common: Tensor) -> Tensor:
        latent = common.new_zeros(*common.shape[:-1], self.size)
        latent[..., : self.common_size] = common
        return self.log_priors(latent)[..., : self.common_size].sum(-1)
