import shutil
import subprocess

import pytest
from support.servers import bucket, s3, web  # noqa: F401

from vs30scale.config.dem import PUBLIC_DEMS


@pytest.fixture(autouse=True)
def _no_outside(tmp_path_factory, monkeypatch):
    """No test writes to the user's cache, or can reach the public buckets."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    for product in PUBLIC_DEMS:
        monkeypatch.setitem(PUBLIC_DEMS, product, "none://no-public-bucket-in-tests")


@pytest.fixture
def program(tmp_path):
    """Run an external program in the test's folder, or skip the test if it is not installed."""

    def run(name, *words):
        if shutil.which(name) is None:
            pytest.skip(f"{name} is not installed")
        subprocess.run([name, *map(str, words)], cwd=tmp_path, check=True, capture_output=True)

    return run
