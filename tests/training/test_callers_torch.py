"""Training does not depend on how the caller has set torch up, and leaves that as it was."""

from contextlib import contextmanager

import numpy as np
import torch

import segflow
from segflow.study import run_study

TIMES = np.linspace(0, 2, 12)


@contextmanager
def unusual_torch():
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode():
            yield
            assert torch.is_inference_mode_enabled() and torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


def in_unusual_torch(*arguments, **options):
    with unusual_torch():
        return segflow.train(*arguments, seed=np.int64(1), **options)


def test_pieces():
    pieces = [(TIMES, size * np.sin(3 * TIMES)) for size in np.linspace(1, 2, 8)]
    model = in_unusual_torch(pieces, model="latent-ode:updates=2,width=8", minutes=0.1)
    assert {str(weights.dtype) for weights in model.state()[1].values()} == {"float32"}
    assert np.isfinite(segflow.segment(pieces[0][1], TIMES, model=model).predict()).all()


def test_recordings():
    times = np.arange(400.0)
    values = np.sin(times / np.where(times // 100 % 2, 1, 4))[:, None]
    recording = segflow.Example(times, values, [100, 200, 300])
    model = in_unusual_torch([recording], model="latent-ode:process_noise=true", minutes=0.01)
    usual = segflow.train([recording], model="latent-ode:process_noise=true", minutes=0.01, seed=1)
    # The markers are left out, since the clock decides how many of their variants are tried.
    own, usual = (
        {k: v for k, v in x.state()[1].items() if "markers" not in k} for x in (model, usual)
    )
    assert own
    np.testing.assert_equal(own, usual)
    assert np.isfinite(segflow.segment(values, model=model).predict()).all()


def test_the_neural_baselines(tmp_path):
    methods = ["gru", "gru-ode", "neural-event-ode"]
    study = {
        "datasets": ["sine"],
        "methods": methods,
        "count": 1,
        "minutes": 0.001,
        "train_count": 8,
    }
    with unusual_torch():
        assert run_study(study, tmp_path).frame["error"].tolist() == [""] * len(methods)
