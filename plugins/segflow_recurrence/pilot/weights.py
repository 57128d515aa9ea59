"""Each channel's weight in the score, from what its pilot segmentation gained."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import segflow
from segflow import FloatArray, IntArray
from segflow_recurrence.graph.edges import build_graphs
from segflow_recurrence.pilot.segmentation import Pilot, run_pilot
from segflow_recurrence.preprocessing.channels import ResampledChannel

# A channel's weight is its pilot's gain to this power, so that one informative channel outweighs
# many uninformative ones. IDLE_GAIN is added first, so that tiny gains weigh alike.
GAIN_POWER = 6.0
IDLE_GAIN = 0.1
# Channels with less than this share of the best one's weight are not worth scoring.
LEAST_WEIGHT = 0.01


class WeightedPilot(NamedTuple):
    """A channel's pilot and its weight, `share`. The shares of all channels sum to 1."""

    pilot: Pilot
    share: float


def run_pilots(
    channels: Sequence[ResampledChannel], rng: np.random.Generator
) -> list[WeightedPilot]:
    pilots = []
    with segflow.progress_bar("Linking", len(channels), unit="channel") as bar:
        for channel in channels:
            pilots.append(run_pilot(channel, build_graphs(channel, rng)))
            bar.update()
    weights = np.array([(pilot.gain + IDLE_GAIN) ** GAIN_POWER for pilot in pilots])
    weights[weights < LEAST_WEIGHT * weights.max(initial=0.0)] = 0.0
    return list(map(WeightedPilot, pilots, weights / weights.sum()))


def log_ratios(channels: Sequence[WeightedPilot], starts: IntArray, ends: IntArray) -> FloatArray:
    """Segments' log ratios without pooling by mode, as a weighted mean over the channels."""
    return sum((share * pilot(starts, ends) for pilot, share in channels), np.zeros(len(starts)))
