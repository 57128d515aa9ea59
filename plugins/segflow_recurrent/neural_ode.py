"""An ODE in data space, solved from the first row."""

from torch import Tensor, nn

from segflow.variational import solve_at
from segflow_recurrent.base import WIDTH, Batch, NeuralBaseline, two_layers

# One RK4 step spans several rows, which keeps solves short.
GAPS_PER_STEP = 5.0
# The ODE time of that step. A field of order 1 is then well resolved.
STEP = 0.25


class _Network(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.field = two_layers(channels, WIDTH, channels)

    def forward(self, batch: Batch) -> Tensor:
        start = (batch.values * batch.given)[:, :1]
        return solve_at(self.field, start, batch.times / GAPS_PER_STEP, STEP)[:, 0]


class NeuralOde(NeuralBaseline):
    """A Neural ODE in data space, which sees only a trajectory's first row."""

    rows = 400
    crops = False

    def build(self, channels: int) -> nn.Module:
        return _Network(channels)
