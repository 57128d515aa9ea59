import numpy as np
import pytest
import torch

import segflow
from segflow.variational import Schedule
from segflow_recurrent import base
from segflow_recurrent.event_ode import _Network


def decay(seed):
    times = np.linspace(0, 3, 24)
    return segflow.Example(
        times, np.random.default_rng(seed).uniform(-9, 9) * np.exp(-times)[:, None]
    )


@pytest.mark.parametrize("name", ["gru", "gru-dt", "gru-ode", "neural-ode", "neural-event-ode"])
def test_training_learns_a_decay_and_the_weights_travel(name, monkeypatch):
    monkeypatch.setattr(base, "Schedule", lambda seconds: Schedule(seconds, 1e-2, updates=150))
    examples = list(map(decay, range(41)))
    arrays = segflow.create("baseline", name).fit(
        examples[:30], examples[30:40], segflow.TrainingRun()
    )
    (fresh := segflow.create("baseline", name)).load(arrays)
    case = segflow.hide_rows(examples[40], np.random.default_rng(0))
    predicted = fresh.run(case.example.times, case.visible, segflow.Hint(0)).values
    assert np.mean((predicted - case.example.values) ** 2) < 0.1 * case.example.values.var()


def test_an_event_fires_where_its_function_crosses_zero():
    network = _Network(1)
    network.field.forward = torch.ones_like
    network.event.forward = lambda state: state - 1.02
    network.jump.forward = lambda state: -5 * torch.ones_like(state)
    values, afters = network.solve(torch.zeros(1), torch.arange(40.0))
    times = np.arange(40) * 0.05
    assert values[:, 0].detach().numpy() == pytest.approx(times - 5 * (times > 1.02), abs=1e-3)
    assert [int((~after).sum()) for after in afters] == [21]


def test_a_baseline_stays_on_the_cpu_beside_a_gpu(monkeypatch):
    monkeypatch.setattr(base, "Schedule", lambda seconds: Schedule(seconds, updates=1))
    baseline, example = segflow.create("baseline", "gru:device=cpu"), decay(0)
    arrays = baseline.fit([example], [example], segflow.TrainingRun())
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    baseline.load(arrays)
    assert {weights.device.type for weights in baseline.network.parameters()} == {"cpu"}
