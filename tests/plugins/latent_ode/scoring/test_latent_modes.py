import numpy as np
import pytest
from scipy.integrate import odeint

import segflow

PATTERN = [0, 1, 0, 2, 1]


@pytest.mark.parametrize("scorer", [None, "importance:refine=false"])
def test_a_sine_returns_at_any_phase_and_its_amplitude_is_no_start(sine_model, scorer):
    rng, times = np.random.default_rng(0), np.arange(100) / 25
    waves = [(3, 2.5, 0.2), (6, 2.5, 1.0), (3, 2.5, 4.0), (3, 3.5, 0.2), (6, 2.5, 4.5)]
    values = np.concatenate([rng.normal(a * np.sin(w * times + p), 0.025) for a, w, p in waves])
    result = segflow.segment(values, np.arange(500) / 25, model=sine_model, scorer=scorer)
    assert result.modes == PATTERN


def test_populations_return_on_another_orbit():
    def rates(state, time, alpha, beta, delta, gamma):
        return state * [alpha - beta * state[1], delta * state[0] - gamma]

    regimes = [(1.2, 0.7, 1.7, 0.8), (0.7, 1.2, 2.2, 1.2), (1.3, 1.3, 2.3, 0.7)]
    starts = [(1.6, 1.4), (2.0, 1.0), (2.4, 0.6), (1.8, 0.8), (1.5, 0.6)]
    times = np.arange(1000) * 0.075
    paths = [
        odeint(rates, x, times[:200], regimes[m]) for x, m in zip(starts, PATTERN, strict=True)
    ]
    values = np.random.default_rng(0).normal(np.concatenate(paths), 0.01)
    assert segflow.segment(values, times, model="lotka-volterra").modes == PATTERN
