"""Checks of what a `SeriesFamily` or a `StateFamily` claims. Imports torch."""

import torch

from segflow.conformance.failure import CheckSkipped, require
from segflow.data.trajectory import Trajectory
from segflow.variational import FamilyModel, SeriesFamily, StateFamily, scoring_mode
from segflow.variational.families.rows import RowSource

# The length of the test segment: short, so that a solve from the prior's centre does not blow up.
ROWS = 8


@scoring_mode()
def check_family(model: FamilyModel, trajectory: Trajectory) -> None:
    family = model.family(trajectory)
    if not isinstance(family, SeriesFamily):
        require(not model.accepts_inputs, "It claims accepts_inputs. Derive from SeriesFamily.")
        raise CheckSkipped("it is a plain Family, which the checks of its scores cover.")
    rows = RowSource(trajectory, torch.device("cpu")).segment(0, ROWS)
    latent = rows.times.new_full((1, 1, family.size), 0.1)
    terms = family.evaluate_rows(latent, rows).observation.log_likelihood
    require(terms.shape == rows.values[:, None].shape, "Give an Observation of shape (B, P, R, C).")
    if family.is_pointwise:
        flipped = family.evaluate_rows(latent, rows.take(torch.arange(ROWS).flip(0))).observation
        require(
            torch.allclose(flipped.log_likelihood.flip(2), terms, equal_nan=True),
            "A row's likelihood depends on the rows' order. Set is_pointwise = False.",
        )
    if isinstance(family, StateFamily):
        whole, middle = family.path_spec(latent), rows.times[None, :, ROWS // 2, None]
        halves = whole._replace(dynamics=whole.dynamics.repeat(1, 1, 2, 1), switches=middle)
        one, other = (family.solve_path(x, rows).states for x in (whole, halves))
        require(
            torch.allclose(one, other, rtol=1e-3, atol=1e-6, equal_nan=True),
            "A switch to the same dynamics moves the state. Make solve_path() carry it across.",
        )
