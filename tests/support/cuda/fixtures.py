"""Fixtures that put an emulated GPU, or a real one if there is one, behind ``import cupy``."""

import shutil
import sys

import pytest
from xarray.namedarray import pycompat

from support.cuda import strict_cupy
from vs30scale.kernels import backends
from vs30scale.kernels.gpu.backend import GpuBackend
from vs30scale.kernels.gpu.device import NoDevice, load_cupy


@pytest.fixture
def unchosen():
    """The test chooses its back ends afresh, and later tests do not inherit its choice."""
    backends._load.cache_clear()
    yield
    backends._load.cache_clear()


@pytest.fixture
def emulated(monkeypatch, unchosen):
    """The stand-in's `Device`."""
    if not shutil.which("g++") or sys.platform != "linux":
        pytest.skip("the GPU emulator needs g++ on Linux")
    monkeypatch.setitem(sys.modules, "cupy", strict_cupy)
    monkeypatch.setattr(strict_cupy, "device", strict_cupy.Device())
    # xarray remembers whether it found CuPy.
    monkeypatch.setattr(pycompat, "_cached_duck_array_modules", {})
    return strict_cupy.device


def cupy_of(request, kind):
    if kind == "emulated-gpu":
        request.getfixturevalue("emulated")
    try:
        return load_cupy()
    except NoDevice:
        pytest.skip("no real GPU")


@pytest.fixture(params=["emulated-gpu", "real-gpu"])
def cupy(request):
    return cupy_of(request, request.param)


@pytest.fixture(params=["cpu", "emulated-gpu", "real-gpu"])
def backend(request):
    """Each back end that the reference judges."""
    if request.param == "cpu":
        return backends.get_backend("cpu")
    return GpuBackend(cupy_of(request, request.param))
