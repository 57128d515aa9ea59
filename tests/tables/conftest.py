import io

import pytest

from segflow.tables import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Read text, bytes, or whatever a function writes to the buffer that it is given."""

    def run(content, channels=None, **options):
        if callable(content):
            content(buffer := io.BytesIO())
            content = buffer.getvalue()
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(str(tmp_path / "table"), ReadOptions(**options), channels)

    return run
