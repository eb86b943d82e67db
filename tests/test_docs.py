"""The examples, and the code in the README and the manual, run as written."""

import re
import runpy

import pytest

import gtfk_mc
from gtfk_mc._commands import cli
from support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cli.example(tmp_path / "demo")
    capsys.readouterr()
    return tmp_path / "demo"


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/calibration.md"])
def test_python_blocks(demo, page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["result"].cva > 0


def test_the_readme_shows_the_real_output(demo, capsys):
    cli.xva(demo / "run.toml")
    assert capsys.readouterr().out.split() == blocks("README.md", "text")[0].split()


def test_the_manuals_run_file(demo):
    (demo / "run.toml").write_text(blocks("docs/run-file.md", "toml")[0])
    assert list(gtfk_mc.load_run(demo).xva(paths=99).counterparties) == ["RadioShack", "Pfizer"]


def test_the_swap_book_example():
    result = runpy.run_path(str(ROOT / "examples" / "swap_book.py"))["result"]
    assert result.cva > 50 * result.cva_error > 0


def test_the_own_simulator_example():
    names = runpy.run_path(str(ROOT / "examples" / "own_simulator.py"))
    # The standard error is 2.5e-4.
    assert names["bond"] == pytest.approx(names["curve"].value(10), abs=1e-3)
