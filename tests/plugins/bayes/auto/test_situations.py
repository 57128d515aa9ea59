"""The benchmark's situations, on two seeds each. Every run stands alone."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import segflow

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
SITUATIONS = {
    **runpy.run_path(BENCHMARKS / "situations.py")["SITUATIONS"],
    **runpy.run_path(BENCHMARKS / "field_situations.py")["SITUATIONS"],
}
WANDERING = [name for name in SITUATIONS if name.startswith("wandering")]
SEEDS = (500, 501)
# Runs that the default gets wrong, with no warning. One that comes right fails until removed.
KNOWN_MISSES = {
    ("counts/kink", 500): "the kink is placed 35 rows late",
    ("dynamics/uneven tones", 500): "a few rows are cut out as a segment",
    ("bursts/beside a larger cycle", 501): "it goes to recurrence, which cuts at a burst",
    ("noise/heavier rain", 501): "the evidence falls just short of the penalty",
}


def run(name, seed):
    made = SITUATIONS[name][2](np.random.default_rng(seed))
    values, known = made if isinstance(made, tuple) else (made, None)
    return segflow.segment(values, **known if isinstance(known, dict) else {"times": known})


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", [name for name in SITUATIONS if name not in WANDERING])
def test_the_default_finds_every_change_and_no_other(name, seed, request):
    if reason := KNOWN_MISSES.get((name, seed)):
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    true, tolerance, _ = SITUATIONS[name]
    assert run(name, seed).changepoints == pytest.approx(true, abs=tolerance)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", WANDERING)
def test_false_changes_in_a_wandering_series_come_with_a_warning(name, seed):
    result = run(name, seed)
    assert not result.changepoints or "chance alone" in " ".join(result.warnings)
