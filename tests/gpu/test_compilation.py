"""NVIDIA's compiler accepts every kernel, and keeps the arithmetic that the emulator runs."""

import re
from importlib import metadata

import pytest
from support.cuda import emulator, nvrtc

from vs30scale.config.terrain import TerrainSettings
from vs30scale.kernels.gpu import launch


@pytest.fixture(scope="module", params=nvrtc.WHEELS, ids="cuda{}".format)
def compiler(request):
    try:
        return nvrtc.Nvrtc(request.param)
    except metadata.PackageNotFoundError:
        pytest.skip(f"pip install {nvrtc.WHEELS[request.param]}")


@pytest.mark.parametrize("program", nvrtc.PROGRAMS, ids=lambda each: "-".join([each[0], *each[1]]))
def test_every_kernel_compiles_for_every_architecture(compiler, program):
    architectures = compiler.architectures()
    assert architectures[0] == 75 and architectures[-1] >= 120
    for architecture in architectures:
        log, ptx = compiler.compile(program, architecture)
        assert "warning" not in log
        used = nvrtc.resources(log)
        assert used.keys() == emulator.kernels_in(program.source, program.options).keys()
        assert all(registers and not spilled for registers, _, spilled in used.values())
        # Only an operation marked .rn is rounded correctly and safe from being fused later.
        operations = re.findall(r"\b(?:fma|mad|add|sub|mul|div|rcp|sqrt)\.\S*f(?:32|64)", ptx)
        assert operations
        assert all(re.match(r"(?!fma|mad)\w+\.rn\.", each) for each in operations), set(operations)


def test_the_widest_disc_fits_in_shared_memory(compiler):
    widest = TerrainSettings.model_json_schema()["properties"]["radius"]["maximum"]
    log, _ = compiler.compile(launch.disc_program(widest), 75)
    assert 0 < nvrtc.resources(log)["disc_shares"][1] <= 48 * 1024


def test_no_source_file_is_left_out():
    files = {path.name for path in launch.resources.files(launch.__package__).iterdir()}
    assert {name for name in files if name.endswith(".cu")} == {p.file for p in nvrtc.PROGRAMS}
