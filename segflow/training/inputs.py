"""Known inputs in training: they reach a model that takes them, and no model drops them unsaid."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory
from segflow.interfaces.model import BaseModel, TrainableModel


def check_inputs(model: TrainableModel, inputs: Iterable[FloatArray | None]) -> bool:
    """Whether the items have inputs, once it is known that `model` does not rule them out."""
    given = {item is not None for item in inputs}
    if True in given and model.accepts_inputs is False:
        raise SegflowError(
            f"The training data has inputs, but the model {model.family!r} takes none, so it "
            "would ignore them. Leave them out, or add them to the values as further channels."
        )
    if len(given) > 1:
        raise SegflowError("Only some training items have inputs. Give them to all or to none.")
    return True in given


def warn_if_ignored(trained: TrainableModel) -> None:
    """Too late to refuse: the model did not say beforehand, and its training must not be lost."""
    if not trained.scorer().accepts_inputs:
        warnings.warn(
            "The training data has inputs, but the trained model's scorer takes none. Set "
            "accepts_inputs = True on the scorer if it uses them, or else leave them out.",
            stacklevel=3,
        )


def inputs_for(model: BaseModel, inputs: FloatArray | None) -> FloatArray | None:
    return inputs if model.scorer().accepts_inputs else None


def as_taken_by(model: BaseModel, trajectory: Trajectory) -> Trajectory:
    """Without its inputs, if `model` would refuse them."""
    if model.scorer().accepts_inputs or trajectory.inputs is None:
        return trajectory
    return replace(trajectory, schedule=None)
