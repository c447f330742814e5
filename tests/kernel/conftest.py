from importlib import import_module

import pytest

from bmp_cli.core import kernel

BUILDS = ["portable", "avx2", "avx512"]


@pytest.fixture(params=BUILDS[: BUILDS.index(kernel.INSTRUCTIONS) + 1])
def build(request, monkeypatch):
    """Each build of the kernel that this processor can run."""
    monkeypatch.setattr(kernel, "native", import_module(f"bmp_kernel.{request.param}"))
    return kernel.native
