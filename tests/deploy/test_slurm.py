"""The batch script on a real SLURM of one node, which lives only as long as the test."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.jobs import assert_same_bits, job_flags, read_layers, write_inputs

SCRIPT = Path(__file__).parents[2] / "deploy" / "slurm.sbatch"
PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "ip", "openssl")


@pytest.fixture
def submit(tmp_path):
    if not all(map(shutil.which, PROGRAMS)) or os.geteuid() != 0:
        pytest.skip(f"needs root and {', '.join(PROGRAMS)}")
    if subprocess.run(["unshare", "--net", "--pid", "--fork", "true"]).returncode:
        pytest.skip("this kernel gives no namespaces")

    def submit(*arguments):
        cluster = Path(__file__).with_name("one_node_slurm.sh")
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        status = subprocess.run(
            ["bash", cluster, "--ntasks=2", SCRIPT, *arguments],
            cwd=tmp_path,
            env={**os.environ, "PATH": path},
            timeout=400,
        ).returncode
        return status, (tmp_path / "job.log").read_text()

    return submit


def test_a_slurm_job_gives_the_same_map_as_a_local_run(tmp_path, submit, cli):
    cli("run", *write_inputs(tmp_path), *job_flags(), "--out", tmp_path / "local")
    (tmp_path / "my run.toml").write_text('dem = "dem.tif"\nsites = "sites.csv"\nout = "slurm"\n')

    status, log = submit("my run.toml", *map(str, job_flags()))

    assert status == 0, log
    assert "tls://127.0.0." in log
    assert "tcp://" not in log
    assert not list(tmp_path.glob(".vs30scale-job-*")), "the job's key was left behind"
    assert_same_bits(tmp_path / "slurm", read_layers(tmp_path / "local"))
