import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import jobs, sabotage
from support.servers import bucket, s3, web  # noqa: F401

from vs30scale.cli.app import run_command_line


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """The words of a small run, without --out, and what it gives when nothing disturbs it."""
    folder = tmp_path_factory.mktemp("job")
    inputs = jobs.write_inputs(folder)
    words = ["run", *inputs, *jobs.job_flags()]
    out = folder / "undisturbed"
    assert run_command_line([*map(str, words), "--out", str(out)]) == 0
    return SimpleNamespace(
        words=words, inputs=inputs, folder=folder, out=out, layers=jobs.read_layers(out)
    )


@pytest.fixture
def stopped():
    """Run a command in a process that sends itself a signal at a chosen write."""

    def run(words, signal_name, pattern, allowed):
        process = subprocess.run(
            [sys.executable, sabotage.__file__, *map(str, words)],
            env={**os.environ, "SABOTAGE": f"{signal_name},{pattern},{allowed}"},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert process.returncode == {"SIGKILL": -9, "SIGINT": 130}[signal_name], process.stderr
        assert "Traceback" not in process.stderr

    return run
