import pytest

import xret


@pytest.fixture
def read(tmp_path):
    """Open text, or bytes, as the file index.txt."""

    def read(content, filename="index.txt", **options):
        path = tmp_path / filename
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return xret.open_dataset(path, **options)

    return read
