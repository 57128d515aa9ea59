"""Everything about a trained model except its weights."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

# The longest segment, in time scales, that screening scores and that merging can make. The first is
# a little past the longest training pieces. Merging goes much further, as it solves few segments.
HORIZON = 1.25
REACH = 10.0
# In prior deviations: the random effect by which a regime's constants differ between windows.
CONSTANT_ERROR = 0.01


@dataclass(frozen=True)
class Architecture:
    """Sizes. `steps` and `bins` are per time scale, the duration of a long training piece."""

    channels: int
    state: int
    constants: int
    width: int
    encoder_width: int
    steps: int
    bins: int
    solver: str = "compiled"
    inputs: int = 0

    @property
    def latent(self) -> int:
        return self.state + self.constants

    @property
    def bin_steps(self) -> float:
        return self.steps / self.bins


@dataclass(frozen=True)
class Scaling:
    """Per channel, `(asinh(x / knee) - centre) / spread`; a knee of 0 leaves out the asinh.

    Known inputs are only standardised.
    """

    time_scale: float
    knees: list[float]
    centres: list[float]
    spreads: list[float]
    input_centres: list[float] = field(default_factory=list)
    input_spreads: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class ResidualModel:
    """Per channel, in scaled units: white noise plus an Ornstein-Uhlenbeck process.

    `white` is constant after the asinh, and `sensor` before it. The process has deviation `drift`
    and correlation time `memory`, in grid steps. Innovations are Student-t, or normal with no
    `freedom`.
    """

    white: list[float]
    sensor: list[float]
    drift: list[float]
    memory: list[float]
    freedom: float | None

    @property
    def outlier_limit(self) -> float:
        """In deviations: an innovation beyond this is an outlier. Stored models have none."""
        return math.inf

    @classmethod
    def uncorrelated(
        cls, white: list[float], sensor: list[float], freedom: float | None
    ) -> "ResidualModel":
        return cls(white, sensor, [0.0] * len(white), [1.0] * len(white), freedom)


@dataclass(frozen=True)
class Validity:
    """What training saw: durations in time scales, scaled values, and a high residual."""

    shortest: float
    longest: float
    lowest: list[float]
    highest: list[float]
    residual: float


@dataclass(frozen=True)
class Population:
    """The training pieces' latent vectors, as Gaussians with their precisions' Cholesky factors."""

    weights: list[float]
    means: list[list[float]]
    roots: list[list[list[float]]]


@dataclass(frozen=True)
class Config:
    """`plain` is the ELBO's white noise; `coarse` serves screening and `fine` refinement.

    `is_forgiving` is the default for restarts and outliers. Format 1 was scored with neither.
    """

    architecture: Architecture
    scaling: Scaling
    plain: ResidualModel
    coarse: ResidualModel
    fine: ResidualModel
    validity: Validity
    segment_cost: float = 0.0
    min_size: int = 5
    parameter_names: list[str] = field(default_factory=list)
    training: dict[str, Any] = field(default_factory=dict)
    population: Population | None = None
    constant_error: float = CONSTANT_ERROR
    is_forgiving: bool = True

    @property
    def starts_anywhere(self) -> bool:
        """Whether training cropped starts, so that the prior holds any state along a piece."""
        return bool(self.training.get("truncated_starts"))

    def to_json(self) -> dict[str, Any]:
        """Without inputs it has no key for them, so that releases which know none can read it."""
        stored = asdict(self)
        if not self.architecture.inputs:
            del stored["architecture"]["inputs"]
            del stored["scaling"]["input_centres"], stored["scaling"]["input_spreads"]
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Config":
        parts = {
            "architecture": Architecture(**stored["architecture"]),
            "scaling": Scaling(**stored["scaling"]),
            "validity": Validity(**stored["validity"]),
            **{name: ResidualModel(**stored[name]) for name in ("plain", "coarse", "fine")},
        }
        # Format 1 has no population, and then extrapolates under the standard normal.
        if stored.get("population") is not None:
            parts["population"] = Population(**stored["population"])
        return cls(**{"is_forgiving": "population" in stored, **stored, **parts})
