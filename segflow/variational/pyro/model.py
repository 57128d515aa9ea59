"""Any Pyro function for one segment, as a base model."""

from collections.abc import Callable, Sequence
from typing import Any

from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory
from segflow.variational.families.family import Family
from segflow.variational.model import FamilyModel
from segflow.variational.numerics.arguments import count_arguments
from segflow.variational.pyro.family import PyroFamily


class PyroModel(FamilyModel):
    """A base model from a Pyro function for one segment.

    The function takes `times`, of shape (rows,) and counted from the segment's start, and `values`,
    of shape (rows,) for one channel or else (rows, channels). A third argument gets the known
    inputs, shaped likewise. It samples continuous priors, and observes the values or a function
    of them: at one site with `obs=values`, or each channel at one of several, as in
    `obs=values[:, 0]`. segflow vectorises it over segments and particles.

    Args:
        function: The Pyro function.
        channels: The number of channels that it describes, if fixed.
        start: The sites that say where a segment starts, such as a phase or an initial value.
            Segments of one mode may differ in these, and share all the others.
        shared: The sites that have one value in all the segments of a series.
        horizon: The duration of a long segment. The default is 512 rows.
        samples: Importance samples per segment.
        guesses: Starting points tried each time a window grows; more for many peaks.
        cells: Screening boundaries per horizon; more finds shorter segments.
        min_size: The fewest rows in a segment.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        channels: int | None = None,
        start: Sequence[str] = (),
        shared: Sequence[str] = (),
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
        self._shared = [shared] if isinstance(shared, str) else list(shared)
        least, most = count_arguments(function)
        self._needs_inputs, self.accepts_inputs = least > 2, most > 2

    def family(self, trajectory: Trajectory) -> Family:
        if self._needs_inputs and trajectory.inputs is None:
            raise SegflowError(
                "The Pyro model takes (times, values, inputs), but no inputs were given. Pass "
                "inputs=, or --inputs on the command line."
            )
        return PyroFamily(self.function, trajectory, self._start, self._shared)
