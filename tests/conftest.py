import os

import pytest
from hypothesis import settings

# Tests run in a process for each core, where BLAS threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def estimated_norms(monkeypatch):
    """Treat a small linear operator as a large one, which is never multiplied out."""
    monkeypatch.setattr("bmp_cli.core.operators.FEW_PRODUCTS", 0)
