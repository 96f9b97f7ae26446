"""The docs' commands run, their links lead somewhere, and their settings are the real ones."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import jobs

import vs30scale
from vs30scale.config import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def code_blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.MULTILINE | re.DOTALL)


def run_commands(cli, blocks):
    lines = [line for block in blocks for line in block.splitlines()]
    return [cli(*shlex.split(line, True)[1:]) for line in lines if line.startswith("vs30scale")]


def test_tutorial(cli, real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(real_data / "california" / "CA_topo.grd", tmp_path)
    shutil.copy(next(real_data.glob("california/NGA_West2*.csv")), "stations.csv")
    Path("california.toml").write_text(*code_blocks("docs/tutorial.md", "toml"))
    Path("towns.csv").write_text(*code_blocks("docs/tutorial.md", "csv"))
    results = run_commands(cli, code_blocks("docs/tutorial.md", "sh"))
    names = {}
    exec(*code_blocks("docs/tutorial.md", "python"), names)
    in_los_angeles = float(names["layers"].vs30.sel(x=-118.24, y=34.05, method="nearest"))
    assert 250 < in_los_angeles < 550
    assert float(results[3].out.splitlines()[1].split(",")[3]) == pytest.approx(
        in_los_angeles, 1e-3
    )


def test_python_page_and_readme(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jobs.write_inputs(tmp_path)
    names = {}
    for block in code_blocks("docs/python.md", "python"):
        exec(block, names)
    assert Path("vs30.tif").exists()
    assert run_commands(cli, code_blocks("README.md", "sh"))


def test_every_setting_and_public_name_is_documented():
    rows = re.findall(r"^\| `(\w+)` \|.*\| (.*) \|$", text_of("docs/settings.md"), re.MULTILINE)
    assert {name for name, _ in rows} == set(Settings.model_fields)
    for name, meaning in rows:
        assert meaning.startswith(Settings.model_fields[name].description)
    for name in set(vs30scale.__all__) - {"__version__"}:
        assert f"`{name}" in text_of("docs/python.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{target}#{anchor}"
