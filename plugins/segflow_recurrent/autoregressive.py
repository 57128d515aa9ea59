"""GRUs that predict each row from those before it."""

import torch
from torch import Tensor, nn

from segflow_recurrent.base import WIDTH, Batch, NeuralBaseline, two_layers

# Scheduled sampling: the share of observed inputs replaced by the network's own prediction.
SAMPLED_SHARE = 0.25
# The head predicts the change from the row before, in units of this many standard deviations.
STEP_SCALE = 0.3
# ODE time per mean gap between rows, and a cap in mean gaps. Both keep one Euler step stable.
FLOW_PER_GAP = 0.1
LONGEST_GAP = 10.0


class _Network(nn.Module):
    def __init__(self, channels: int, reads_gaps: bool, flows: bool) -> None:
        super().__init__()
        self.reads_gaps = reads_gaps
        self.cell = nn.GRUCell(2 * channels + reads_gaps, WIDTH)
        self.flow = two_layers(WIDTH, WIDTH, WIDTH) if flows else None
        self.head = two_layers(WIDTH, WIDTH, channels)

    def forward(self, batch: Batch) -> Tensor:
        given = batch.given
        if self.training:
            given = given & (torch.rand_like(batch.times) > SAMPLED_SHARE)[:, :, None]
        gaps = batch.times.diff(dim=1).clamp(max=LONGEST_GAP)[:, :, None]
        state = batch.values.new_zeros(len(given), WIDTH)
        predictions = [batch.values[:, 0] * batch.given[:, 0]]
        rows = zip(batch.values.unbind(1), given.unbind(1), gaps.unbind(1), strict=False)
        for values, is_given, gap in rows:
            latest = torch.where(is_given, values, predictions[-1])
            inputs = [latest, is_given.to(latest.dtype), *[gap - 1] * self.reads_gaps]
            state = self.cell(torch.cat(inputs, dim=1), state)
            if self.flow is not None:
                state = state + FLOW_PER_GAP * gap * self.flow(state)
            predictions.append(latest + STEP_SCALE * self.head(state))
        return torch.stack(predictions, dim=1)


class Gru(NeuralBaseline):
    """An autoregressive GRU that ignores the times."""

    def build(self, channels: int) -> nn.Module:
        return _Network(channels, reads_gaps=False, flows=False)


class GruDt(NeuralBaseline):
    """An autoregressive GRU that also reads the gap to the next row."""

    def build(self, channels: int) -> nn.Module:
        return _Network(channels, reads_gaps=True, flows=False)


class GruOde(NeuralBaseline):
    """An autoregressive GRU whose state follows an ODE between rows, by one Euler step."""

    def build(self, channels: int) -> nn.Module:
        return _Network(channels, reads_gaps=False, flows=True)
