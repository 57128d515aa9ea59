"""Training does not depend on how the caller has set torch up, and leaves that as it was."""

import numpy as np
import torch

import segflow

TIMES = np.linspace(0, 2, 12)


def in_unusual_torch(*arguments, **options):
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode():
            model = segflow.train(*arguments, seed=np.int64(1), **options)
            assert torch.is_inference_mode_enabled() and torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    return model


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
    assert np.isfinite(segflow.segment(values, model=model).predict()).all()
