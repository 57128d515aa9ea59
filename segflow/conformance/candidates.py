"""What a candidate owes beyond a model's checks: scores that compare with other models'."""

import numpy as np

from segflow.common.errors import SegflowError
from segflow.conformance.failure import Checks, CheckSkipped, require
from segflow.conformance.scorers import MORE_ROWS, ROWS, sample_trajectory
from segflow.data.trajectory import Trajectory
from segflow.interfaces.model import BaseModel

# Large enough for the shift to dwarf what a search does differently, and exact in binary.
SCALE = 128.0
# The share by which the shift may be off: flat priors and initial states use up a few values.
TOLERANCE = 0.1


def checks(model: BaseModel) -> Checks:
    channels = model.channels or 1

    def suits() -> None:
        answers = [model.suits(sample_trajectory(channels)) for _ in range(2)]
        require(isinstance(answers[0], bool | np.bool_), "Make suits() return True or False.")
        require(answers[0] == answers[1], "A repeat of suits() gave another answer. Make it pure.")

    def normalised() -> None:
        require(model.scorer().is_evidence, "A candidate is chosen by evidence. Score with that.")
        for rows in (ROWS, MORE_ROWS):
            plain = sample_trajectory(channels, rows=rows)
            try:
                before = _whole_score(model, plain)
                break
            except SegflowError as error:
                refusal = error
        else:
            raise CheckSkipped(f"it refuses real values, which alone have a unit. {refusal}")
        shift = _whole_score(model, Trajectory(plain.times, SCALE * plain.values)) - before
        wanted = -plain.values.size * np.log(SCALE)
        require(
            abs(shift - wanted) <= TOLERANCE * abs(wanted),
            f"Scaling {plain.values.size} values by {SCALE:g} moved the whole series' score by "
            f"{shift:.1f}, not {wanted:.1f}. Return a normalised log density in the user's units: "
            "keep every constant, scale the priors with the data, and subtract log(scale) per "
            "value if you standardise.",
        )

    yield "suits", suits
    yield "normalised evidence", normalised


def _whole_score(model: BaseModel, trajectory: Trajectory) -> float:
    score = model.scorer().with_runtime(0, "auto").for_trajectory(trajectory).prepare(trajectory)
    return float(score(np.array([0]), np.array([len(trajectory)]))[0])
