import numpy as np
import pytest
from scipy.integrate import solve_ivp

import segflow


def test_sine_follows_its_definition():
    examples = segflow.create("dataset", "sine").examples("test")
    assert np.bincount([len(x.changepoints) for x in examples]).tolist() == [50, 50, 50]
    for piece in (piece for example in examples[:30] for piece in example.pieces()):
        times, values = piece.trajectory.times, piece.trajectory.values[:, 0]
        angles = piece.parameters["frequency"] * times
        weights, squares, *_ = np.linalg.lstsq(np.c_[np.sin(angles), np.cos(angles)], values)
        assert 50 <= len(times) <= 150 and 2.5 < np.ptp(times) < 5
        assert np.hypot(*weights) == pytest.approx(piece.parameters["amplitude"], abs=0.03)
        assert np.sqrt(squares[0] / len(times)) == pytest.approx(0.025, rel=0.4)


@pytest.mark.parametrize("name", ["lv-jump", "lv-switch"])
def test_lotka_volterra_follows_its_equations(name):
    dataset = segflow.create("dataset", name)
    dataset.noise = 0.0
    first, second = dataset.examples("test", 2)[1].pieces()
    old, new = (np.array(list(piece.parameters.values())) for piece in (first, second))
    alpha, beta, delta, gamma = old
    times, values = first.trajectory.times, first.trajectory.values
    solved = solve_ivp(
        lambda t, z: [z[0] * (alpha - beta * z[1]), z[1] * (delta * z[0] - gamma)],
        (times[0], second.trajectory.times[0]),
        values[0],
        t_eval=[*times, second.trajectory.times[0]],
        rtol=1e-9,
        atol=1e-12,
    ).y.T
    assert solved[:-1] == pytest.approx(values, abs=1e-3)
    assert np.linalg.norm(old - new) >= 0.6
    carries_on = np.allclose(solved[-1], second.trajectory.values[0], rtol=0.25)
    assert carries_on == (name == "lv-switch")


@pytest.mark.parametrize(("changepoints", "tail"), [([], 40), ([170], 15)])
def test_the_protocol_hides_a_tail_and_a_quarter(changepoints, tail):
    example = segflow.Example(np.arange(200.0), np.zeros(200), changepoints)
    case = segflow.hide_rows(example, np.random.default_rng(0))
    assert case.tail.tolist() == [False] * (200 - tail) + [True] * tail
    assert case.inner.sum() == 50 and not case.inner[0]
    assert np.isnan(case.visible).sum() == 50 + tail
