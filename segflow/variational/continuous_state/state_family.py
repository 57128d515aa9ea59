"""A family whose segments have a state that can be carried from one to the next. Internal."""

from abc import abstractmethod
from typing import NamedTuple

from torch import Tensor

from segflow.variational.families.family import Observation
from segflow.variational.families.rows import Rows
from segflow.variational.families.series_family import Outlook, Reading, SeriesFamily


class Course(NamedTuple):
    """One state's way through M segments.

    Attributes:
        dynamics: (B, P, M, L - D) Each segment's latent values, without those of the start.
        start: (B, P, D) The state at time zero, in its own units.
        switches: (B, P, M - 1) The times at which each later segment takes over.
    """

    dynamics: Tensor
    start: Tensor
    switches: Tensor


class Path(NamedTuple):
    """The likelihood, the states (B, P, R, D), and the last one's covariance (B, P, D, D)."""

    observation: Observation
    states: Tensor
    covariance: Tensor


class StateFamily(SeriesFamily):
    """Latent vectors hold the common values, the segment's own, and last the D of its start.

    Attributes:
        start_names: What each state variable's value at a segment's start is reported as.
        is_positive: Per state variable, whether its start is known to be positive.
        is_continuous: Whether the state carries on across a change.
    """

    start_names: list[str]
    is_positive: list[bool]
    is_continuous: bool

    @property
    def dynamic_size(self) -> int:
        """The latent values before those of the start."""
        return self.size - len(self.start_names)

    @abstractmethod
    def log_priors(self, latent: Tensor) -> Tensor:
        """(..., L) The priors are independent, so each latent value has a term of its own."""

    @abstractmethod
    def start(self, latent: Tensor) -> Tensor:
        """(..., L) to (..., D)."""

    @abstractmethod
    def follow(self, course: Course, rows: Rows) -> Path: ...

    @abstractmethod
    def outlook_along(self, course: Course, rows: Rows) -> Outlook:
        """For a batch of one."""

    @abstractmethod
    def doubts_along(self, course: Course, rows: Rows) -> list[str]:
        """For a batch of one, with one particle."""

    def doubts(self, peak: Tensor, rows: Rows) -> list[str]:
        return self.doubts_along(self.course(peak[None, None]), rows)

    def course(self, latent: Tensor) -> Course:
        """Of a single segment."""
        dynamics = latent[:, :, None, : self.dynamic_size]
        return Course(dynamics, self.start(latent), latent[:, :, :0])

    def read(self, latent: Tensor, rows: Rows) -> Reading:
        observation = self.follow(self.course(latent), rows).observation
        return Reading(self.log_priors(latent).sum(-1), observation)

    def outlook(self, particles: Tensor, rows: Rows) -> Outlook:
        return self.outlook_along(self.course(particles[None]), rows)

    def common_log_prior(self, common: Tensor) -> Tensor:
        latent = common.new_zeros(*common.shape[:-1], self.size)
        latent[..., : self.common_size] = common
        return self.log_priors(latent)[..., : self.common_size].sum(-1)
