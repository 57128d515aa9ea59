"""A family that also sees its rows' known inputs and missing values."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from torch import Tensor

from segflow.common.arrays import FloatArray
from segflow.variational.families.family import Family, Observation
from segflow.variational.families.rows import RowBatch


class JointTerms(NamedTuple):
    """The log prior (B, P) and the likelihood of some rows.

    `weights` (B, P, R, C) says how many times each value counts, if not once. The log likelihood
    already allows for it.
    """

    log_prior: Tensor
    observation: Observation
    weights: Tensor | None = None


class Predictive(NamedTuple):
    """The posterior predictive distribution: P particles at T times.

    Attributes:
        centre: (P, T, C)
        spread: (P, T, C) Of a new observation about the centre.
        states: (P, T, D) The hidden state, if there is one.
        draw: Gives (count, P, T, C) new observations, NaN where a particle has blown up. None
            stands for a normal distribution.
    """

    centre: Tensor
    spread: Tensor
    states: Tensor | None = None
    draw: Callable[[int], Tensor] | None = None


# It takes times, counted from a segment's origin.
Predictor = Callable[[FloatArray], Predictive]


class SeriesFamily(Family):
    """A `Family` that receives a `RowBatch`, and so the known inputs.

    Attributes:
        is_pointwise: Whether a row depends on its time alone, not on the rows before it.
        runs_backwards: Whether rows may come in falling order, on to before the segment's start.
        priors_read_segment: Whether the priors depend on all its rows, and not only the first.
        row_cost: The work of a row, where a plain formula's is 1.
        prefers_cpu: Whether the device "auto" means the CPU, even beside a GPU.
        common_size: How many of the first latent values all the segments have in common.
        common_names: The parameters that those decide.
        start_names: The parameters that only say where a segment starts.
        angle_names: The parameters that are angles, so that a whole turn is no move.
        angle_channels: The channels whose residuals count round the circle, in radians.
        rounding_steps: Per channel, the step to which its values were rounded, which then bounds
            their fitted noise from below. 0 for counts, or where the noise is known.
    """

    is_pointwise: bool = True
    runs_backwards: bool = True
    priors_read_segment: bool = False
    row_cost: float = 1.0
    prefers_cpu: bool = False
    common_size: int = 0
    common_names: Sequence[str] = ()
    start_names: Sequence[str] = ()
    angle_names: Sequence[str] = ()
    angle_channels: Sequence[int] = ()
    rounding_steps: Sequence[float] = ()

    @abstractmethod
    def evaluate_rows(self, latent: Tensor, rows: RowBatch) -> JointTerms:
        """In place of `evaluate`, for latent vectors (B, P, L)."""

    def evaluate(self, latent: Tensor, times: Tensor, values: Tensor) -> tuple[Tensor, Observation]:
        return self.evaluate_rows(latent, RowBatch.plain(times, values))[:2]

    def parameters_on(self, latent: Tensor, rows: RowBatch) -> dict[str, Tensor]:
        """`parameters`, for a family whose priors may depend on one segment's first `rows`."""
        return self.parameters(latent)

    def predictor(self, particles: Tensor, rows: RowBatch) -> Predictor:
        """The posterior predictive of `particles` (P, L) fitted to one segment's `rows`."""
        return partial(self._predict, particles, rows)

    def common_log_prior(self, common: Tensor) -> Tensor:
        """(B, P, S) to (B, P): the part of the log prior that belongs to the common values."""
        raise NotImplementedError

    def diagnostics(self, peak: Tensor, rows: RowBatch) -> list[str]:
        """Warnings about one segment's fit at `peak` (L,), beyond the size of its residuals."""
        return []

    def _predict(self, particles: Tensor, rows: RowBatch, times: FloatArray) -> Predictive:
        found = self.evaluate_rows(particles[None], rows.unseen_at(times)).observation
        return Predictive(found.centre[0], found.spread[0])


class _Plain(SeriesFamily):
    def __init__(self, family: Family) -> None:
        self._family, self.size = family, family.size

    def evaluate_rows(self, latent: Tensor, rows: RowBatch) -> JointTerms:
        return JointTerms(*self._family.evaluate(latent, rows.times, rows.values))

    def parameters(self, latent: Tensor) -> dict[str, Tensor]:
        return self._family.parameters(latent)

    def shared(self) -> Tensor | None:
        return self._family.shared()


def as_series_family(family: Family) -> SeriesFamily:
    return family if isinstance(family, SeriesFamily) else _Plain(family)
