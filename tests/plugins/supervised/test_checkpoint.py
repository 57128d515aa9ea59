"""`supervised` resumes from the networks that it had trained."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import segflow
from segflow.common.stored_file import read_model_file, write_model_file
from segflow_supervised.training import networks

# Written by a run that was killed after its first network.
FIXTURE = (
    Path(__file__).parents[2] / "fixtures" / "format-3" / "supervised-checkpoint-1.safetensors"
)


def recordings(marks=(16, 32)):
    """Exact in binary, so that the checkpoint's fingerprint is the same on every machine."""
    rows = np.arange(48.0)
    values = (8 * (rows // 16 == 1) + (rows * (rows + 3 * k) % 7) / 8 for k in range(2))
    return [segflow.Example(rows, x, marks) for x in values]


def train(out, data=None, model="supervised"):
    """On a budget so short that every network gets the least updates, whatever the clock says."""
    return segflow.train(data or recordings(), model=model, minutes=1e-6, out=out)


class KilledError(BaseException):
    pass


@pytest.fixture
def trainings(monkeypatch):
    """Counts the networks that are trained, and kills the run at its `limit`."""
    seen, minimise = [], networks._minimise

    def counted(*arguments):
        if len(seen) == counted.limit:
            raise KilledError
        seen.append(minimise(*arguments))

    counted.limit, counted.seen = None, seen
    monkeypatch.setattr(networks, "_minimise", counted)
    monkeypatch.setattr("segflow.training.run.assess_recordings", lambda *_: None)
    monkeypatch.setattr("segflow_supervised.training.fitting.ENSEMBLE", 2)
    return counted


def test_a_killed_run_trains_only_the_rest_and_gives_the_same_model(tmp_path, trainings):
    whole, count = train(None), len(trainings.seen)
    trainings.limit = 2 * count - 2
    with pytest.raises(KilledError):
        train(tmp_path / "m")
    trainings.limit = None
    with pytest.raises(segflow.SegflowError, match="other data or settings"):
        train(tmp_path / "m", recordings(marks=(16, 33)))
    np.testing.assert_equal(train(tmp_path / "m").state(), whole.state())
    assert len(trainings.seen) == 2 * count
    assert [path.name for path in tmp_path.iterdir()] == ["m"]


def test_the_default_resumes_a_version_1_checkpoint_with_no_pilot(tmp_path, trainings, monkeypatch):
    monkeypatch.setattr("segflow_latent_ode.model.LatentOde.fit", None)
    checkpoint = shutil.copy(FIXTURE, tmp_path / "m.recordings.checkpoint")
    trainings.limit = 1
    with pytest.raises(KilledError):
        train(tmp_path / "m", model="latent-ode")
    old, new = (read_model_file(x, "checkpoint")[1] for x in (FIXTURE, checkpoint))
    assert {name.partition("/")[0] for name in new.keys() - old.keys()} == {"fold1"}
    np.testing.assert_equal({name: new[name] for name in old}, old)


def test_a_later_version_is_refused(tmp_path):
    header = read_model_file(FIXTURE, "checkpoint")[0] | {"progress": {"version": 2}}
    write_model_file(tmp_path / "m.recordings.checkpoint", "checkpoint", header, {})
    with pytest.raises(segflow.SegflowError, match="A later segflow wrote the checkpoint"):
        train(tmp_path / "m")
