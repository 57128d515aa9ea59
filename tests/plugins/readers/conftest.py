import io
from types import SimpleNamespace

import pytest

from segflow.tables import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    """The first series of text, bytes, or whatever a function writes to the buffer it is given."""

    def run(content, **options):
        if callable(content):
            content(buffer := io.BytesIO())
            content = buffer.getvalue()
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(str(tmp_path / "file"), ReadOptions(**options))
        assert table.caveat is None
        first = table.series[0]
        return SimpleNamespace(
            times=first.frame.index.tolist(),
            channels=first.frame.to_dict("list"),
            frame=first.frame,
            summary=table.summary,
            series=table.series,
        )

    return run
