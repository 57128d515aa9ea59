"""A base model from a right-hand side and priors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch

import segflow
from segflow.variational import Family, FamilyModel
from segflow_known_ode.equations import Diffusion, Equations
from segflow_known_ode.family import OdeFamily
from segflow_known_ode.priors import Prior
from segflow_known_ode.system import System

# Every particle takes every step, so a mistyped step would seem to hang.
MAX_STEPS_PER_HORIZON = 20_000


class KnownOde(FamilyModel):
    """Known equations, with unknown parameters and start state in every segment.

    Segments of one mode share their parameters and noise, but not their start.

    Args:
        rates: `rates(time, state, parameters)` returns a tuple of derivatives. `state` and
            `parameters` are indexed in the order of `start` and `parameters`; each item is a
            tensor of many particles. A fourth argument gets the known inputs, indexed likewise.
            `time` counts from the segment's start, or with `continuous` from the series'.
        parameters: Each parameter's name and prior, or its value if that is known.
        start: Each state variable's name, and the prior of its value at the segment's start.
        noise: The measurement error's standard deviation, or a prior for it.
        step: The solver's longest step, in the data's time unit. Halve it to see whether results
            move.
        horizon: The duration of a long segment.
        observed: The state variables that the channels measure. The default is all, in order.
        observe: In place of `noise` and `observed`: `observe(state, parameters)` returns the Pyro
            distribution of a channel, or a tuple of them. A third argument gets the inputs.
        continuous: Whether the state carries on across a change. `start` is then the series'.
        shared: The parameters that have one value in all segments; also "noise" and "diffusion".
        diffusion: Process noise per root unit of time: a number or a prior, or one per state
            variable. A filter then follows the state, as chaos and long regimes need.
        solver: "auto" compiles the equations on the CPU where it can. "torch" never does.
        compiled: The same as the solver "auto".
        samples: Importance samples per segment.
        guesses: Starting points tried each time a window grows.
        cells: Screening boundaries per horizon.
        min_size: The fewest rows in a segment.
    """

    def __init__(
        self,
        rates: Callable[..., Sequence[Any]],
        *,
        parameters: Mapping[str, Prior],
        start: Mapping[str, Prior],
        noise: Prior | None = None,
        step: float,
        horizon: float,
        observed: Sequence[str] | None = None,
        observe: Callable[..., Any] | None = None,
        continuous: bool = False,
        shared: Sequence[str] = (),
        diffusion: Diffusion = None,
        solver: str = "auto",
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
        if solver not in ("auto", "torch"):
            raise segflow.SegflowError(f"solver is {solver!r}. Use auto or torch.")
        shared = [shared] if isinstance(shared, str) else shared
        equations = Equations(rates, parameters, start, noise, observed, observe, shared, diffusion)
        self.function, self._equations = rates, equations
        if continuous and len(equations.common_names) == equations.dynamic_size:
            raise segflow.SegflowError(
                "With continuous=True, only parameters can change, and here all are shared or "
                "known. Give one a prior of its own in each segment."
            )
        self._settings = (step, horizon, "auto" if compiled else solver)
        self._is_continuous = continuous
        self.accepts_inputs = equations.takes_inputs
        if not equations.needs_inputs:
            self.channels = equations.observer(torch.empty(0, dtype=torch.float64)).channels
        elif equations.has_plain_noise:
            self.channels = len(equations.observed)

    def family(self, trajectory: segflow.Trajectory) -> Family:
        if self._equations.needs_inputs and trajectory.inputs is None:
            raise segflow.SegflowError(
                "The equations take inputs, but none were given. Pass inputs=, or --inputs on the "
                "command line."
            )
        system = System(self._equations, trajectory, *self._settings, self._is_continuous)
        return OdeFamily(system, trajectory)
