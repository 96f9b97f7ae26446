from pathlib import Path

import pytest

from vs30scale.config import Settings
from vs30scale.config.load import load_settings
from vs30scale.errors import Vs30Error

ROOT = Path(__file__).parents[2]
TEXT = '# Überlingen\ndem = ["tiles/*.tif", "s3://b/d.zarr"]\nsites = "../örte.csv"\nchunk = 64\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_paths_start_from_the_file_in_any_saved_form(tmp_path, encoding, line_end):
    path = tmp_path / "job.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    settings = load_settings(Settings, path)
    assert settings.dem == (str(tmp_path / "tiles/*.tif"), "s3://b/d.zarr")
    assert settings.sites == str(tmp_path.parent / "örte.csv")
    assert settings.chunk == 64


@pytest.mark.parametrize("key", ["out", "model", "thresholds", "water", "geology", "tls_key"])
def test_every_kind_of_path_starts_from_the_file(tmp_path, key):
    (tmp_path / "job.toml").write_text(f'{key} = "old/model.json"')
    settings = load_settings(Settings, tmp_path / "job.toml")
    assert getattr(settings, key) == str(tmp_path / "old/model.json")


def test_flags_override_the_file_and_start_from_the_working_folder(tmp_path):
    (tmp_path / "job.toml").write_text('out = "a"\nchunk = 64\nregion_field = "name"')
    settings = load_settings(Settings, tmp_path / "job.toml", out="b", chunk=None, regions="r.shp")
    assert (settings.out, settings.chunk) == (str(Path("b").absolute()), 64)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('residual = "idw"', "'residual'. The nearest is 'residuals'"),
        ('region-field = "a"', "The nearest is 'region_field'"),
        ('[run]\ndem = "a"', "top level"),
        ("classes = 7", "`classes` cannot be 7"),
        ('layers = ["vs3"]', "`layers` cannot be 'vs3'"),
        ("chunk = 0", "`chunk` cannot be 0"),
        ("tolerance_m = nan", "`tolerance_m` cannot be nan"),
        ("vs30_bounds = [900, 100]", "the lower one first"),
        ('dem = "C:\\data\\dem.tif"', "single quotes"),
        ('dem = "C:\\temp\\new.tif"', "single quotes"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, told):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(Vs30Error, match=r"job\.toml") as error:
        load_settings(Settings, tmp_path / "job.toml")
    assert told in str(error.value)


def test_the_examples_load():
    examples = sorted((ROOT / "configs").glob("*.toml"))
    assert len(examples) >= 4
    for path in examples:
        settings = load_settings(Settings, path)
        assert settings.dem
        assert settings.out
