"""Any Pyro function for one segment, as a base model."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory
from segflow.variational.families.family import Family, Observation, Whitening
from segflow.variational.families.model import FamilyModel
from segflow.variational.families.pyro_sites import Sites, site_error, unchecked_float64
from segflow.variational.numerics.runtime import seeded

# Each draw runs the function once, and the scaling that they give need only be rough.
PRIOR_DRAWS = 400
# Every step of a fit costs an evaluation per latent value, and a dense solve.
MAX_LATENTS = 64
# Two lengths that no parameter's shape is likely to have.
PROBE_ROWS = (67, 71)
# Probes span about one unit of time, where few curves overflow.
PROBE_GAP = 1 / 64
# Off the prior's centre, where a slope of zero would hide what a row depends on.
PROBE_LATENT = 0.3


class PyroModel(FamilyModel):
    """A base model from a Pyro function for one segment.

    The function takes `times`, of shape (rows,) and counted from the segment's start, and `values`,
    of shape (rows,) for one channel or else (rows, channels). It samples continuous priors and
    has one site with `obs=values`. segflow vectorises it over segments and particles.

    Args:
        function: The Pyro function.
        channels: The number of channels that it describes, if fixed.
        start: The sites that say where a segment starts, such as a phase or an initial value.
            Segments of one mode may differ in these, and share all the others.
        horizon: The duration of a long segment. The default is 512 rows.
        samples: Importance samples per segment.
        guesses: Starting points tried each time a window grows; more for many modes.
        cells: Screening boundaries per horizon; more finds shorter segments.
        min_size: The fewest rows in a segment.
    """

    def __init__(
        self,
        function: Callable[[Tensor, Tensor], Any],
        *,
        channels: int | None = None,
        start: Sequence[str] = (),
        horizon: float | None = None,
        samples: int = 257,
        guesses: int = 24,
        cells: int = 32,
        min_size: int = 5,
    ) -> None:
        super().__init__(horizon, samples, guesses, cells, min_size)
        if not callable(function):
            raise SegflowError("PyroModel needs a function of (times, values). Pass it uncalled.")
        self.function, self.channels = function, channels
        self._start = [start] if isinstance(start, str) else list(start)
        self._families: dict[int, _PyroFamily] = {}

    def family(self, trajectory: Trajectory) -> Family:
        if trajectory.channels not in self._families:
            self._families[trajectory.channels] = _PyroFamily(
                self.function, trajectory.channels, self._start
            )
        family = self._families[trajectory.channels]
        family.check_support(trajectory.values)
        return family


class _PyroFamily(Family):
    def __init__(
        self, function: Callable[[Tensor, Tensor], Any], channels: int, start: list[str]
    ) -> None:
        self._function, self._channels, self._start = function, channels, start
        with unchecked_float64(), seeded(0), torch.no_grad():
            first, second = (self._run(None, *self._probe(rows)) for rows in PROBE_ROWS)
            self._shapes = {name: free.shape for name, free in first.unconstrained.items()}
            self.size = sum(shape.numel() for shape in self._shapes.values())
            self._check_structure(first, second)
            runs = (self._run(None, *self._probe(PROBE_ROWS[0])) for _ in range(PRIOR_DRAWS))
            draws = torch.stack([self._flatten(run) for run in runs])
        self._whitening = Whitening(draws.nan_to_num())
        self._check_rows_are_separate()

    def evaluate(self, latent: Tensor, times: Tensor, values: Tensor) -> tuple[Tensor, Observation]:
        def one(free: Tensor, times: Tensor, values: Tensor) -> tuple[Tensor, Observation]:
            sites = self._run(free, times, values)
            return torch.as_tensor(sites.log_prior), self._observation(sites, values)

        with unchecked_float64(), warnings.catch_warnings():
            # An operation with no batching rule is looped over, which is slower but right.
            warnings.filterwarnings("ignore", "There is a performance drop")
            every = torch.vmap(torch.vmap(one, in_dims=(0, None, None)))
            log_prior, observation = every(self._whitening(latent), times, values)
        return log_prior + self._whitening.log_determinant, observation

    def parameters(self, latent: Tensor) -> dict[str, Tensor]:
        probe = [tensor.to(latent.device) for tensor in self._probe(PROBE_ROWS[0])]

        def one(free: Tensor) -> dict[str, Tensor]:
            sites = self._run(free, *probe)
            derived = {k: v for k, v in sites.deterministic.items() if PROBE_ROWS[0] not in v.shape}
            return sites.latents | derived

        with unchecked_float64():
            return torch.vmap(one)(self._whitening(latent))

    def shared(self) -> Tensor:
        sites = [name for name, shape in self._shapes.items() for _ in range(shape.numel())]
        return self._whitening.rows([name not in self._start for name in sites])

    def check_support(self, values: np.ndarray) -> None:
        seen = torch.tensor(values[~np.isnan(values)])
        # A support that depends on the parameters rules out no value for all of them.
        if not any(isinstance(bound, Tensor) for bound in vars(self._support).values()):
            outside = seen[~self._support.check(seen)]
            if len(outside):
                raise site_error(
                    self._observed,
                    f"cannot give the value {float(outside[0]):g}: its support is "
                    f"{self._support}. Correct the data or choose another distribution.",
                )

    def _probe(self, rows: int) -> tuple[Tensor, Tensor]:
        times = torch.arange(rows, dtype=torch.float64) * PROBE_GAP
        return times, times.new_ones(rows, self._channels)

    def _run(self, free: Tensor | None, times: Tensor, values: Tensor) -> Sites:
        given = None
        if free is not None:
            parts = free.split([shape.numel() for shape in self._shapes.values()])
            given = {k: x.reshape(s) for (k, s), x in zip(self._shapes.items(), parts, strict=True)}
        return Sites(given).run(
            self._function, times, values[:, 0] if self._channels == 1 else values
        )

    def _flatten(self, sites: Sites) -> Tensor:
        for name in sites.unconstrained.keys() ^ self._shapes.keys():
            raise site_error(name, "appears in only some runs. Sample every site every time.")
        return torch.cat([sites.unconstrained[name].flatten() for name in self._shapes])

    def _observation(self, sites: Sites, values: Tensor) -> Observation:
        assert sites.observed is not None, "checked on the first run"
        name, distribution = sites.observed
        shape = distribution.batch_shape
        is_flat = self._channels == 1 and len(shape) < 2
        given = values[:, 0] if is_flat else values
        sizes = zip(reversed(shape), reversed(given.shape), strict=False)
        if len(shape) > given.ndim or any(own not in (1, wanted) for own, wanted in sizes):
            raise site_error(
                name,
                f"has shape {tuple(shape)}, but the values have {tuple(given.shape)}. Give its "
                "mean the shape (rows,) for one channel, or else (rows, channels).",
            )
        try:
            found = Observation.of(distribution, given)
        except NotImplementedError:
            raise site_error(
                name,
                "has a distribution with no mean or variance. Use Normal, Poisson or the like.",
            ) from None
        return Observation(*(part[:, None] for part in found)) if is_flat else found

    def _check_structure(self, first: Sites, second: Sites) -> None:
        for name, free in second.unconstrained.items():
            if self._shapes.get(name) != free.shape:
                raise site_error(
                    name,
                    "has a value for every row. Latent sites need a fixed size; if this is the "
                    "observation, pass obs=values.",
                )
        if first.observed is None:
            raise SegflowError("The Pyro model has no observation site. Add one with obs=values.")
        if not 1 <= self.size <= MAX_LATENTS:
            raise SegflowError(
                f"The Pyro model's sites {list(self._shapes)} hold {self.size} latent values. "
                f"Give it from 1 to {MAX_LATENTS}."
            )
        if unknown := [name for name in self._start if name not in self._shapes]:
            raise SegflowError(
                f"start names {unknown}, which the Pyro model does not sample. "
                f"Choose from {list(self._shapes)}."
            )
        self._observed = first.observed[0]
        self._support = first.observed[1].support or torch.distributions.constraints.real

    def _check_rows_are_separate(self) -> None:
        """Segments are padded and extended, so no row may depend on later ones."""
        latent = torch.full((1, 1, self.size), PROBE_LATENT, dtype=torch.float64)
        with torch.no_grad():
            short, long = (
                self.evaluate(latent, *(tensor[None] for tensor in self._probe(rows)))[1]
                for rows in PROBE_ROWS
            )
        shared = long.log_likelihood[:, :, : PROBE_ROWS[0]]
        if not torch.allclose(short.log_likelihood, shared, equal_nan=True):
            raise site_error(
                self._observed,
                "depends on the segment's length or its later rows. Compute each row's mean from "
                "that row's time alone, without len(times), times[-1] or times.mean().",
            )
