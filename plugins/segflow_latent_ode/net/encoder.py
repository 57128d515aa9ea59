"""The GRU-ODE encoder, which reads bins backwards in time."""

import numpy as np
import torch
from torch import Tensor, nn

from segflow_latent_ode.config import Architecture
from segflow_latent_ode.inputs.forcing import LOOKS
from segflow_latent_ode.inputs.rows import ScaledRows
from segflow_latent_ode.net import encoder_kernels

# Gaps are capped at this many bins, since one Euler step cannot bridge more.
LONGEST_GAP = 8.0
# Stored weights were trained with the constants below, so none can change without retraining.
# Scaled values are clipped here, so that an outlier cannot saturate the GRU.
LARGEST_VALUE = 10
# The ODE time of one bin: short, so that one Euler step moves the state only a little.
FLOW_PER_BIN = 0.2
# The posterior's deviation is never zero, nor much above the prior's, and starts well below it.
LEAST_DEVIATION = 1e-4
DEVIATION_RANGE = 1.5
DEVIATION_SHIFT = 2


class Encoder(nn.Module):
    """Reading bins, not rows, makes its cost and its answer independent of the sampling rate."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        width = architecture.encoder_width
        self.bin_steps = architecture.bin_steps
        self.flow = nn.Linear(width, width)
        self.cell = nn.GRUCell(2 * architecture.channels + 1 + architecture.inputs, width)
        self.hidden = nn.Linear(width + 1, width)
        self.head = nn.Linear(2 * width, 2 * architecture.latent)

    def forward(self, bins: ScaledRows) -> tuple[Tensor, Tensor]:
        """The mean and deviation (B, L) of each latent vector, as precise as the positions."""
        return self.posterior(self.sweep(bins)[:, 0], bins.positions[:, 0])

    def sweep(self, bins: ScaledRows) -> Tensor:
        """(B, R, width): at r, the state after reading each segment from its end back to bin r."""
        gaps = bins.positions.diff(dim=1, append=bins.positions[:, -1:]) / self.bin_steps
        numbers = torch.arange(gaps.shape[1], device=gaps.device)
        gaps = gaps.clamp(0, LONGEST_GAP) * (numbers + 1 < bins.lengths[:, None])
        real = (numbers < bins.lengths[:, None]).to(gaps.dtype)[:, :, None]
        values = bins.values.clamp(-LARGEST_VALUE, LARGEST_VALUE)
        inputs = torch.cat([values, bins.seen, gaps[:, :, None] - 1, _known_inputs(bins)], dim=2)
        durations = FLOW_PER_BIN * gaps[:, :, None]
        if inputs.device.type == "cpu" and not torch.is_grad_enabled():
            return self._compiled_sweep(inputs, durations[:, :, 0], bins.lengths)
        state = inputs.new_zeros(len(inputs), self.cell.hidden_size)
        states = []
        steps = zip(inputs.unbind(1), durations.unbind(1), real.unbind(1), strict=True)
        # The weights are used directly: calling the modules would double the time, in overhead.
        flow = (self.flow.bias.to(inputs.dtype), self.flow.weight.to(inputs.dtype).T)
        cell = [weights.to(inputs.dtype) for weights in self.cell.parameters()]
        for features, gap, is_real in reversed(list(steps)):
            state = torch.addcmul(state, gap, torch.addmm(flow[0], state, flow[1]).tanh())
            state = torch.gru_cell(features, state, *cell) * is_real
            states.append(state)
        return torch.stack(states[::-1], dim=1)

    def _compiled_sweep(self, inputs: Tensor, durations: Tensor, lengths: Tensor) -> Tensor:
        cell = self.cell
        layers = [(self.flow.weight, self.flow.bias)]
        layers += [(cell.weight_ih, cell.bias_ih), (cell.weight_hh, cell.bias_hh)]
        states = encoder_kernels.sweep(
            *(x.float().contiguous().numpy() for x in (inputs, durations)),
            lengths.contiguous().numpy(),
            *(_stacked(*layer) for layer in layers),
        )
        return torch.from_numpy(states).to(inputs.dtype)

    def posterior(self, states: Tensor, leads: Tensor) -> tuple[Tensor, Tensor]:
        """`leads` is how many grid steps the last bin read lies after the segment's start."""
        features = torch.cat([states, 2 * leads[..., None] / self.bin_steps], dim=-1)
        hidden = nn.functional.silu(_linear(self.hidden, features))
        mean, raw = _linear(self.head, torch.cat([states, hidden], dim=-1)).chunk(2, dim=-1)
        return mean, LEAST_DEVIATION + DEVIATION_RANGE * torch.sigmoid(raw - DEVIATION_SHIFT)


def _known_inputs(bins: ScaledRows) -> Tensor:
    """(B, R, inputs): their mean over the step after each bin's time."""
    forcing = bins.forcing[:, 0].to(bins.positions.dtype)
    if not forcing.shape[-1]:
        return forcing.new_zeros(*bins.positions.shape, 0)
    looks = (LOOKS * bins.positions).long()[:, :, None] + torch.arange(LOOKS, device=forcing.device)
    segments = torch.arange(len(forcing), device=forcing.device)[:, None, None]
    return forcing[segments, looks].mean(2).clamp(-LARGEST_VALUE, LARGEST_VALUE)


def _stacked(weight: Tensor, bias: Tensor) -> np.ndarray:
    return np.ascontiguousarray(np.vstack([weight.detach().numpy().T, bias.detach().numpy()]))


def _linear(layer: nn.Linear, inputs: Tensor) -> Tensor:
    return nn.functional.linear(inputs, layer.weight.to(inputs.dtype), layer.bias.to(inputs.dtype))
