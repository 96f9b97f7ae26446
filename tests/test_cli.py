import os
import subprocess
import sys

import pytest
from support import jobs

from vs30scale.cli.app import COMMANDS


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from vs30scale.cli.app import run_command_line; run_command_line(['--help']);"
        "assert not {'numpy', 'pandas', 'dask', 'pydantic'} & set(sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert all(name.encode() in printed for name in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(cli, command):
    assert "Usage" in cli(command, "--help").out


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["--out", "x"], "--dem"),
        (["--dem", "absent.tif"], "--out"),
        (["--dem", "absent.tif", "--out", "x"], "absent.tif"),
        (["absent.toml"], "absent.toml"),
        (["--dem", "a", "--out", "x", "--model", "clases"], "classes"),
        (["--dem", "a", "--out", "x", "--sea", "none"], "flat-zero"),
        (["--dem", "a", "--out", "x", "--bbox", "1,2,3"], "bbox"),
        (["--dem", "a", "--out", "x", "--layers", "vs30,sigma"], "sigma_ln"),
    ],
)
def test_a_mistake_is_one_message_and_leaves_nothing(cli, tmp_path, monkeypatch, words, told):
    monkeypatch.chdir(tmp_path)
    result = cli("run", *words, status=2)
    assert told in result.err
    assert len(result.err.splitlines()) == 1
    assert not result.out
    assert not any(tmp_path.iterdir())


def test_a_terminal_without_unicode_is_no_error(tmp_path):
    words = ["run", *jobs.write_inputs(tmp_path), "--dry-run"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    printed = subprocess.check_output([sys.executable, "-m", "vs30scale", *words], env=environment)
    assert b"28,500" in printed


def test_demo_says_what_is_synthetic_and_leaves_settings_that_run(cli, tmp_path):
    assert "synthetic" in cli("demo", "--out", tmp_path).out
    assert "boreholes are synthetic" in (tmp_path / "report.html").read_text(encoding="utf-8")
    layers = jobs.read_layers(tmp_path)
    # The truth is smooth in slope, so the model must beat the sites' own spread of about 0.35.
    assert jobs.read_json(tmp_path / "run.json")["scores"]["blocked"]["rmse_ln"] < 0.25
    cli("run", tmp_path / "demo.toml", "--overwrite", "--no-report")
    jobs.assert_same_bits(tmp_path, layers)

    (tmp_path / "demo.toml").write_text("# mine now")
    assert "would be lost" in cli("demo", "--out", tmp_path, "--overwrite", status=2).err
    assert (tmp_path / "demo.toml").read_text() == "# mine now"
