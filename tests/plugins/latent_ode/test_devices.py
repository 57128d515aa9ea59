"""No GPU is needed to see a tensor that was made on the wrong device."""

import copy
import json

import numpy as np
import pytest
import torch

import segflow
from segflow.variational import Laplace, Windows, evidence_by_end
from segflow.variational.numerics import hermite
from segflow_latent_ode.inputs.rows import ScaledSeries, _indexed_sums, _scattered_sums
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.map_fit import likelihood

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA GPU is present")


def test_tensors_follow_the_model_to_the_meta_device(sine_model, monkeypatch):
    """Meta tensors have no values, so the steps that read values are given fixed answers."""

    def euler(field, start, grid, **options):
        assert grid.device == start.device
        return torch.stack([start + time * field(time, start) for time in grid])

    def forwards_only(network, latent, positions, lengths, solver, forcing):
        return network.dynamics.curve(latent, positions, lengths, solver, steps=3)

    monkeypatch.setattr(hermite.torchdiffeq, "odeint", euler)
    monkeypatch.setattr(likelihood, "curves_at", forwards_only)
    config, meta = sine_model.trained.config, torch.device("meta")
    network = sine_model.trained.on(meta).network
    series = ScaledSeries.of(segflow.Trajectory(np.arange(6.0), np.ones(6)), config.scaling, 3)
    rows = series.cut(Windows.forwards(np.array([0, 2]), np.array([6, 5])), meta)
    mean, _ = network.encoder(rows)
    target = likelihood.CurveTarget(network, rows, config.fine)
    quadratic = target.linearise(mean)
    particles, density = Laplace(mean, quadratic.curvature).draw(mean.new_zeros(4, mean.shape[1]))
    outputs = [*quadratic, target.log_joint(particles), evidence_by_end(target, particles, density)]
    assert {tensor.device for tensor in outputs} == {meta}
    assert sine_model.trained.network.device.type == "cpu"


def test_no_tensor_is_made_on_the_default_device(sine_model, sine_cases):
    """With meta as the default, any tensor that does not follow the model's device breaks."""
    case, model = sine_cases[1], copy.deepcopy(sine_model)
    expected = segflow.segment(case.visible, case.example.times, model=model, device="cpu")
    with torch.device("meta"):
        result = segflow.segment(case.visible, case.example.times, model=model, device="cpu")
        assert result.intervals(0.9) == expected.intervals(0.9)
        assert result.deviation() == pytest.approx(expected.deviation())
        assert result.segments[0].parameters == expected.segments[0].parameters


def test_the_gpus_way_of_pooling_gives_the_cpus_sums():
    terms = torch.arange(24.0).reshape(2, 4, 3)
    slots = torch.tensor([[0, 0, 1, 2], [0, 2, 2, 2]])
    sums = [way(torch.zeros(2, 3, 3), slots, terms) for way in (_indexed_sums, _scattered_sums)]
    assert torch.equal(*sums)


def test_the_whole_trajectory_baseline_stays_on_the_cpu_beside_a_gpu(sine_model, monkeypatch):
    config, arrays = sine_model.state()
    baseline = segflow.create("baseline", "latent-ode-whole:device=cpu")
    baseline.load(arrays | {"config": np.frombuffer(json.dumps(config).encode(), np.uint8)})
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(Trained, "on", lambda self, device: devices.append(device.type) or self)
    devices, times = [], np.arange(30) / 15
    baseline.run(times, np.sin(3 * times)[:, None], segflow.Hint(0))
    assert devices == ["cpu"]


@needs_cuda
@pytest.mark.parametrize("scorer", ["importance", "importance-direct"])
def test_cuda_finds_the_same_changes(sine_model, sine_cases, scorer):
    case = sine_cases[1]
    on_cpu, on_gpu = (
        segflow.segment(case.visible, case.example.times, model=sine_model, scorer=scorer, device=x)
        for x in ("cpu", "cuda")
    )
    assert on_gpu.changepoints == on_cpu.changepoints


@needs_cuda
def test_cuda_trains_a_model_that_opens_on_the_cpu(tmp_path):
    segflow.train("sine", minutes=0.2, device="cuda", out=tmp_path / "m.safetensors")
    assert segflow.load_model(tmp_path / "m.safetensors").trained.network.device.type == "cpu"
