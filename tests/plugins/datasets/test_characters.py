import http.server
import io
import threading
import time
import zipfile

import numpy as np
import pytest
import scipy.io

import segflow
from segflow_datasets import letters


def mat_file(**others):
    stored = np.empty((1, 40), dtype=object)
    for number in range(40):
        stored[0, number] = np.pad(np.full((3, 30 + number), 10.0 * (number + 1)), ((0, 0), (4, 6)))
    scipy.io.savemat(buffer := io.BytesIO(), {"mixout": stored, **others})
    return buffer.getvalue()


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("trajectories.names", "notes")
        archive.writestr(f"folder/{letters.MAT_NAME}", content)
    return buffer.getvalue()


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A local stand-in for the archive, and an empty cache."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            local.requests += 1
            time.sleep(local.delay)
            self.send_response(local.status)
            self.send_header("Content-Length", str(len(local.body) + local.shortfall))
            self.end_headers()
            self.wfile.write(local.body)

        def log_message(self, *details):
            pass

    local = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    vars(local).update(requests=0, delay=0, status=200, shortfall=0, body=zipped(mat_file()))
    threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(letters, "URL", f"http://127.0.0.1:{local.server_port}/letters.zip")
    monkeypatch.setattr(letters.platformdirs, "user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.delenv(letters.PATH_VARIABLE, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield local
    local.shutdown()
    local.server_close()


@pytest.mark.parametrize(
    "content",
    [mat_file(), mat_file(consts={"dt": 0.005}), zipped(mat_file())],
    ids=["mat", "consts", "zip"],
)
def test_every_form_of_the_file_is_read_and_trimmed(tmp_path, monkeypatch, server, content):
    (tmp_path / "letters").write_bytes(content)
    monkeypatch.setenv(letters.PATH_VARIABLE, str(tmp_path / "letters"))
    assert [x.shape for x in letters.load_letters()] == [(30 + n, 3) for n in range(40)]
    assert server.requests == 0


def test_the_archive_is_downloaded_once(server):
    assert len(letters.load_letters()) == len(letters.load_letters()) == 40
    assert server.requests == 1


@pytest.mark.parametrize(
    "fault", [{"status": 404}, {"shortfall": 9}, {"body": b"<html>log in</html>"}, {"delay": 0.5}]
)
def test_a_failed_download_says_what_to_do_and_caches_nothing(server, tmp_path, monkeypatch, fault):
    vars(server).update(fault)
    monkeypatch.setattr(letters, "TIMEOUT_SECONDS", 0.2)
    with pytest.raises(segflow.SegflowError, match=r"letters\.zip and save it as .*cache"):
        letters.load_letters()
    assert not list(tmp_path.glob("cache/*"))


def test_no_letter_is_in_two_splits():
    dataset = segflow.create("dataset", "characters-xy")
    train, validation, test = (
        {len(p.trajectory) for x in dataset.examples(split, 200, seed) for p in x.pieces()}
        for seed, split in enumerate(("train", "validation", "test"))
    )
    assert (len(train), len(validation), len(test), len(train | validation | test)) == (
        36,
        2,
        2,
        40,
    )
    assert np.isnan(dataset.examples("test", 1)[0].values).all(axis=0).tolist() == [0, 0, 1]
