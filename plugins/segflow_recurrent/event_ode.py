"""A Neural ODE with learned events and jumps (Chen, Amos and Nickel, 2021)."""

from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torchdiffeq import odeint_event

import segflow
from segflow import FloatArray
from segflow.variational import scoring_mode, solve_at, torch_defaults
from segflow_recurrent.base import WIDTH, Batch, NeuralBaseline, two_layers
from segflow_recurrent.neural_ode import GAPS_PER_STEP, STEP

# The most events in a solve, as an untrained one may fire endlessly. Benchmarks default to 0 to 2.
MAX_EVENTS = 3
# The tolerance of an event's time, in ODE time: a small part of the gap between rows.
EVENT_TOLERANCE = 1e-3


class _Network(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.field = two_layers(channels, WIDTH, channels)
        self.event = two_layers(channels, WIDTH, 1)
        self.jump = two_layers(channels, WIDTH, channels)

    def forward(self, batch: Batch) -> Tensor:
        starts = (batch.values * batch.given)[:, 0]
        return torch.stack([self.solve(*pair)[0] for pair in zip(starts, batch.times, strict=True)])

    def solve(self, state: Tensor, gaps: Tensor) -> tuple[Tensor, list[Tensor]]:
        """One trajectory's values at its rows, and for each event which rows come after it."""
        times = gaps * (STEP / GAPS_PER_STEP)
        now, end = times[0], times[-1]
        values, afters = self._flow(state, times), []

        for _ in range(MAX_EVENTS):
            now, states = odeint_event(
                lambda time, state: self.field(state),
                state,
                now,
                event_fn=partial(self._crossing, self.event(state)[0].detach(), end),
                method="rk4",
                atol=EVENT_TOLERANCE,
                options={"step_size": STEP},
            )
            if not now < end:
                break
            state = states[-1] + self.jump(states[-1])
            afters.append(times >= now)
            values = torch.where(afters[-1][:, None], self._flow(state, times - now), values)
        return values, afters

    def _crossing(self, at_start: Tensor, end: Tensor, time: Tensor, state: Tensor) -> Tensor:
        """The learned event function, made to change sign past the last row so the solve ends."""
        flipped = end - time if at_start > 0 else time
        return torch.where(time > end + STEP, flipped, self.event(state)[0])

    def _flow(self, state: Tensor, elapsed: Tensor) -> Tensor:
        positions = elapsed.clamp(min=0)[None] / STEP
        return solve_at(self.field, state[None, None], positions, STEP)[0, 0]


class NeuralEventOde(NeuralBaseline):
    """A Neural Event ODE in data space: learned events end a piece, and a network restarts it."""

    # Events fall at different times, so trajectories are solved one by one.
    batch_size = 4
    rows = 400
    crops = False
    network: _Network

    def build(self, channels: int) -> nn.Module:
        return _Network(channels)

    @torch_defaults()
    def run(self, times: FloatArray, values: FloatArray, hint: segflow.Hint) -> segflow.Prediction:
        batch = self.batch([times], [values], [values])
        with scoring_mode():
            predicted, afters = self.network.solve(batch.values[0, 0], batch.times[0])
        rows = np.unique([int((~after).sum()) for after in afters]).astype(int)
        return segflow.Prediction(rows[rows > 0].tolist(), self.unscale(predicted))
