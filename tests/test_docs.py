"""The examples of the README and the manual run as written, and their links lead somewhere."""

import contextlib
import datetime
import io
import itertools
import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import gtfk
import gtfk_mc
from support import ROOT, TESTS, day, edit, market, swap, value

matplotlib.use("agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Installing, testing and benchmarking have their own runs, and a fixture starts the cluster.
NOT_RUN = {"python3", "pip", "pytest", "dask"}
ADDRESS = "tcp://HOST:8786"


def write_history(name, first, days, level):
    """A stand-in for a file that the reader downloads."""
    logs = [0.0]
    for shock in np.random.default_rng(0).normal(0, 0.04, len(days) - 1):
        logs.append(0.97 * logs[-1] + shock)
    pairs = zip(days, level * np.exp(logs), strict=True)
    rows = [f"{first + datetime.timedelta(day)},{value:.4f}\n" for day, value in pairs]
    Path(name).write_text("DATE,VALUE\n" + "".join(rows))


def words_of(text):
    """A fitted parameter's last digits depend on the processor."""
    return [float(x) if re.fullmatch(r"\d\.\d+", x) else x for x in text.split()]


def run_lines(command, code):
    printed = ""
    for line in re.split(r"&&|\n", code.strip()):
        program, *words = shlex.split(line, comments=True)
        if Path(program).name not in NOT_RUN:
            assert Path(program).name == "gtfk"
            printed = command(*words)
    return printed


def run_python(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def run_c(code):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    Path("main.c").write_text(code)
    subprocess.run(["cc", "-I", gtfk.get_include(), "main.c", "-o", "main", "-lm"], check=True)
    return subprocess.run(["./main"], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, command, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    command("example", "demo")
    if page.name != "README.md":
        edit(Path("demo/run.toml"), "paths = 16_384", "paths = 2_048")
    write_history("FEDFUNDS.csv", datetime.date(1963, 1, 1), range(0, 9000, 7), 5)
    write_history("spreads.csv", datetime.date(2012, 1, 1), range(800), 30)
    text, names, printed = page.read_text("utf-8"), {}, ""
    if ADDRESS in text:
        text = text.replace(ADDRESS, request.getfixturevalue("client").scheduler.address)
    for marks, code in re.findall(r"^```(.*?)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE):
        match marks.split():
            case ["diagram"]:
                pass
            case ["python"]:
                printed = run_python(code, names) or printed
            case ["c"]:
                printed = run_c(code)
            case ["sh"]:
                printed = run_lines(command, code) or printed
            case ["text"]:
                shown, cut, _ = code.partition("…")
                expected = words_of(shown)
                found = words_of(printed)[: len(expected) if cut else None]
                assert found == pytest.approx(expected)
            case [_, *append, name]:
                with open(name, "a" if append else "w", encoding="utf-8") as file:
                    file.write(code)
                if name == "demo/run.toml":
                    gtfk_mc.load_run(name).risk(kinds=[], paths=2, dates="5Y")
            case _:
                pytest.fail(f"nothing runs this block:\n{code}")


@pytest.mark.parametrize(
    "page", [*PAGES, TESTS / "cases" / "README.md"], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("package", [gtfk, gtfk_mc], ids=lambda package: package.__name__)
def test_the_reference_has_every_public_name(package):
    public_names = runpy.run_path(str(ROOT / "docs" / "site_hooks.py"))["public_names"]
    assert sorted(public_names(package.__name__)) == sorted(package.__all__)
    page = ROOT / "docs" / f"api-{package.__name__.replace('_', '-')}.md"
    assert f"<!-- public names of {package.__name__} -->" in page.read_text("utf-8")


def test_the_swap_book_example():
    result = runpy.run_path(str(ROOT / "examples" / "swap_book.py"))["result"]
    assert result.cva > 50 * result.cva_error > 0


def test_the_manuals_simulator_gives_the_cva_of_ours():
    file = ROOT / "examples" / "own_simulator.py"
    code = file.read_text("utf-8").split("\n", 2)[2]
    assert code in (ROOT / "docs" / "embedding.md").read_text("utf-8")
    names, dates = runpy.run_path(str(file)), [day(91 * k) for k in range(41)]
    periods = [
        swap(f"S{k}", start=start, end=end, notional=1e7, fixed_rate=0.028)
        for k, (start, end) in enumerate(itertools.pairwise(dates))
    ]

    def cva(correlation):
        pair = {("IR:EUR", "CR:A"): correlation}
        world = market(names["rate_model"], names["credit_model"], correlations=pair)
        return value(world, periods, dates=dates, paths=2**16).cva

    assert names["cva"] == pytest.approx(cva(0.5), abs=3 * names["error"])
    assert names["error"] < 0.007 * names["cva"] < 0.02 * (names["cva"] - cva(0.0))
