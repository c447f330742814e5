import pytest


@pytest.fixture
def path(tmp_path):
    """A name with no suffix, so that only the contents can choose the reader."""
    return tmp_path / "data"
