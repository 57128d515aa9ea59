"""The models that need no training, which a trained one has to beat."""

import warnings
from collections.abc import Mapping

from segflow.common.arrays import FloatArray
from segflow.common.errors import MisfitWarning, SegflowError
from segflow.interfaces.model import BaseModel
from segflow.segmenting.pipeline import segment

RIVALS = ("auto", "gp")
# The budget's share for comparing with them on recordings. They always run on at least one.
RIVAL_SHARE = 0.15
# The least lead in F1 that shows training helped. Less is sampling error on a few held-out cases.
CLEAR_LEAD = 0.02


def changes_found(
    model: str | BaseModel, values: FloatArray, times: FloatArray, seed: int, device: str = "auto"
) -> list[int]:
    """None are found in a series that the model refuses, such as one that is too short."""
    try:
        with warnings.catch_warnings(action="ignore", category=MisfitWarning):
            return segment(values, times, model=model, seed=seed, device=device).changepoints
    except SegflowError:
        return []


def verdict(f1: float, rivals: Mapping[str, float]) -> list[str]:
    """There are no rivals where the labels are a model's, since those cannot judge models."""
    if not rivals:
        return []
    lines = ["With no training: " + ", ".join(f"{name} {x:.3f}" for name, x in rivals.items())]
    best = max(rivals, key=rivals.__getitem__)
    if f1 < rivals[best] + CLEAR_LEAD:
        lines.append(f"Training did not help here: the model {best!r} finds the changes as well.")
    return lines
