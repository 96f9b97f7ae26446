import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# No test may find real credentials, or ask a cloud's metadata service for some.
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing-secret",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real DEMs and sites."""
    folder = os.environ.get("VS30SCALE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set VS30SCALE_DATA to the folder of real data")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys):
    """Run a command in this process; the result has its `status`, `out` and `err`."""
    from vs30scale.cli.app import run_command_line

    def run(*words, status=0):
        capsys.readouterr()
        found = run_command_line([str(word) for word in words])
        out, err = capsys.readouterr()
        assert status is None or found == status, err
        return SimpleNamespace(status=found, out=out, err=err)

    return run
