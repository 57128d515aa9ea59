"""A base model from a right-hand side and priors."""

from collections.abc import Mapping, Sequence

import numba
import torch
from torch import Tensor
from torch.distributions import Distribution

import segflow
from segflow.variational import Family, FamilyModel, Observation
from segflow_known_ode.priors import Priors
from segflow_known_ode.solvers import Rates, solve_compiled, solve_in_torch

# Horizons beyond which the solution is held at its last value, which bounds a solve.
FURTHEST = 32
# Every particle takes every step, so a mistyped step would seem to hang.
MAX_STEPS_PER_HORIZON = 20_000


class KnownOde(FamilyModel):
    """Known equations, with unknown parameters and start state in every segment.

    Segments of one mode share their parameters and noise, but not their start.

    Args:
        rates: `rates(time, state, parameters)` returns a tuple of derivatives. `state` and
            `parameters` are indexed in the order of `start` and `parameters`; each item is a
            tensor of many particles. `time` counts from the segment's start.
        parameters: Each parameter's name and prior.
        start: Each state variable's name, and the prior of its value at the segment's start.
        noise: The measurement error's standard deviation, or a prior for it.
        step: The RK4 step, in the data's time unit. Halve it to see whether results move.
        horizon: The duration of a long segment.
        observed: The state variables that the channels measure. The default is all, in order.
        compiled: On the CPU, compile `rates` with numba in place of solving with torchdiffeq.
            It must then use only arithmetic and indexing, and return floats.
        samples: Importance samples per segment.
        guesses: Starting points tried each time a window grows.
        cells: Screening boundaries per horizon.
        min_size: The fewest rows in a segment.
    """

    def __init__(
        self,
        rates: Rates,
        *,
        parameters: Mapping[str, Distribution],
        start: Mapping[str, Distribution],
        noise: float | Distribution,
        step: float,
        horizon: float,
        observed: Sequence[str] | None = None,
        compiled: bool = False,
        samples: int = 33,
        guesses: int = 16,
        cells: int = 12,
        min_size: int = 8,
    ) -> None:
        super().__init__(horizon, samples, guesses, cells, min_size)
        if not (step > 0 and horizon / step <= MAX_STEPS_PER_HORIZON):
            raise segflow.SegflowError(
                f"step is {step}. Give at least horizon / {MAX_STEPS_PER_HORIZON}."
            )
        if not (isinstance(noise, Distribution) or noise > 0):
            raise segflow.SegflowError(f"noise is {noise}. Give a positive number or a prior.")
        observed = list(start if observed is None else observed)
        if unknown := [name for name in observed if name not in start]:
            raise segflow.SegflowError(f"observed names {unknown}. Choose from {list(start)}.")
        self.channels = len(observed)
        self._family = _OdeFamily(
            rates, parameters, start, noise, observed, step, horizon, compiled
        )

    def family(self, trajectory: segflow.Trajectory) -> Family:
        return self._family


class _OdeFamily(Family):
    def __init__(
        self,
        rates: Rates,
        parameters: Mapping[str, Distribution],
        start: Mapping[str, Distribution],
        noise: float | Distribution,
        observed: list[str],
        step: float,
        horizon: float,
        compiled: bool,
    ) -> None:
        self._rates, self._noise, self._step, self._compiled = rates, noise, step, compiled
        self._limit = FURTHEST * horizon / step
        self._counts = (len(parameters), len(start))
        self._observed = [list(start).index(name) for name in observed]
        priors = {**parameters, **{f"{name}(0)": prior for name, prior in start.items()}}
        if isinstance(noise, Distribution):
            priors["noise(sd)"] = noise
        self._priors, self.size = Priors(priors), len(priors)
        self._check_rates()

    def evaluate(self, latent: Tensor, times: Tensor, values: Tensor) -> tuple[Tensor, Observation]:
        natural, log_prior = self._priors.constrain(latent)
        parameters, start = natural[..., : sum(self._counts)].split(self._counts, dim=-1)
        is_compiled = self._compiled and latent.device.type == "cpu"
        solve = solve_compiled if is_compiled else solve_in_torch
        positions = (times / self._step).clamp(-self._limit, self._limit)
        try:
            states = solve(self._rates, start, parameters, positions.clamp(min=0), self._step)
        except numba.core.errors.NumbaError as error:
            raise segflow.SegflowError(
                "numba cannot compile the right-hand side. Use only arithmetic and indexing in it "
                "and return a tuple of floats, or pass compiled=False."
            ) from error
        if positions.min() < 0:
            earlier = solve(self._rates, start, parameters, (-positions).clamp(min=0), -self._step)
            states = torch.where(positions[:, None, :, None] < 0, earlier, states)
        if self._observed != list(range(states.shape[-1])):
            states = states[..., self._observed]
        noise = natural[..., -1:, None] if isinstance(self._noise, Distribution) else self._noise
        return log_prior, Observation.normal(states, noise, values[:, None])

    def parameters(self, latent: Tensor) -> dict[str, Tensor]:
        return dict(
            zip(self._priors.names, self._priors.constrain(latent)[0].unbind(-1), strict=True)
        )

    def shared(self) -> Tensor:
        start = range(self._counts[0], sum(self._counts))
        return self._priors.whitening.rows([number not in start for number in range(self.size)])

    def _check_rates(self) -> None:
        natural = self._priors.constrain(torch.zeros(2, self.size, dtype=torch.float64))[0]
        parameters, start = natural[:, : sum(self._counts)].split(self._counts, dim=-1)
        try:
            count = len(self._rates(natural[:, 0] * 0, start.unbind(-1), parameters.unbind(-1)))
        except (TypeError, ValueError, IndexError, RuntimeError) as error:
            raise segflow.SegflowError(
                f"The right-hand side failed ({error}). It must take (time, state, parameters), "
                "whose items are tensors, and return a tuple of derivatives."
            ) from error
        if count != self._counts[1]:
            raise segflow.SegflowError(
                f"The right-hand side returns {count} derivative(s) for {self._counts[1]} state "
                "variable(s). Return one for each entry of `start`."
            )
