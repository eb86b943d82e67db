"""Results as data frames, text, notebook tables and charts; and what they keep of their inputs."""

import dataclasses
import hashlib
import json
import shlex

import matplotlib
import pandas
import pytest
from matplotlib import pyplot

import gtfk
import gtfk_mc as mc
from support import edit

matplotlib.use("agg")
NAME = r"<b>$\x$</b>"


@pytest.fixture
def risk(demo):
    edit(demo / "trades.csv", "RSH-01,RadioShack,RadioShack", f"RSH-01,RadioShack,{NAME}")
    yield mc.load_run(demo).risk(kinds=["hazard"], explain=True)
    pyplot.close("all")


def test_data_frames_are_the_csv_files(risk, tmp_path):
    risk.save(tmp_path)
    tables = dict.fromkeys(["adjustments", "exposures", "trade_values"], risk.xva)
    for table, result in (tables | {"sensitivities": risk, "scenarios": risk}).items():
        saved = pandas.read_csv(tmp_path / f"{table}.csv")
        if "level" in saved:
            saved = saved[saved.pop("level") == "netting_set"]
        frame = result.to_pandas(table).replace("", None)
        assert frame.shape == saved.shape
        if "date" in saved:
            frame["date"] = frame["date"].dt.strftime("%Y-%m-%d")
        for column in saved:
            assert frame[column].dropna().tolist() == pytest.approx(saved[column].dropna().tolist())
    part = risk.xva.netting_sets[NAME]
    assert part.to_pandas().epe.tolist() == part.epe.tolist()
    for level in ("netting_set", "counterparty", "total"):
        assert risk.xva.to_pandas(level=level).cva.sum() == pytest.approx(risk.xva.cva)
    assert risk.xva.to_pandas("trade_values").cva.sum() == pytest.approx(risk.xva.cva)
    assert risk.xva.explanation.to_pandas("checks").passed.all()
    with pytest.raises(gtfk.InputError, match="did you mean 'exposures'"):
        risk.xva.to_pandas("exposure")


def test_every_result_prints(risk):
    result = risk.xva
    for each, figure in [
        (result, result.cva),
        (result.netting_sets[NAME], result.netting_sets[NAME].cva),
        (result.counterparties["Pfizer"], result.counterparties["Pfizer"].cva),
        (result.explanation, result.explanation.collateral.cva),
        (risk.scenarios["credit crisis"], risk.scenarios["credit crisis"].cva),
        (risk, risk.sensitivities[0].dva),
    ]:
        assert f"{figure:,.0f}" in str(each)
        assert f"{figure:,.0f}" in each._repr_html_()
        assert "<b>" not in each._repr_html_()
    assert NAME in str(result)
    assert r"&lt;b&gt;$\x$&lt;/b&gt;" in result._repr_html_()


def test_charts_draw_the_figures_and_any_name(risk):
    part, axes = risk.xva.netting_sets[NAME], risk.xva.plot(NAME)
    axes.figure.canvas.draw()
    assert axes.get_title() == NAME
    drawn = [line.get_ydata().max() for line in axes.lines]
    assert drawn == [part.epe.max(), part.ene.max(), part.pfe.max()]
    assert len(risk.xva.plot("Pfizer-legacy").lines) == 4
    assert part.plot(ax=axes) is axes
    bars = risk.plot("hazard", "CR:Pfizer").patches
    assert [x.get_width() for x in bars] == [x.cva for x in risk.select("hazard", "CR:Pfizer")]


@pytest.mark.parametrize(
    "words",
    ["xva --seed 5 --dates 2Y --allocate --sampler pseudo", "risk --kinds hazard recovery"],
)
def test_the_stated_command_repeats_the_run(command, demo, monkeypatch, words):
    monkeypatch.chdir(demo)
    job, *options = words.split()
    command(job, demo / "run.toml", *options, "--out", "first")
    page = (demo / "first" / "report.html").read_text("utf-8")
    command(*shlex.split(page.split('<pre id="repeat">gtfk ')[1].split("</pre>")[0]))
    for file in (demo / "first").iterdir():
        assert (demo / "again" / file.name).read_bytes() == file.read_bytes()
    inputs = json.loads((demo / "first" / "result.json").read_text())["inputs"]
    assert len(inputs) == 6
    for name, digest in inputs.items():
        assert digest == hashlib.sha256((demo / name).read_bytes()).hexdigest()


def test_a_changed_run_does_not_claim_the_files(demo, monkeypatch):
    monkeypatch.chdir(demo)
    run = mc.load_run("run.toml")
    run.settings["first_to_default"] = True
    result = run.xva(dates=["1Y", "3Y"])
    assert eval(result._source.repeat, {"gtfk_mc": mc}).cva == result.cva
    assert not dataclasses.replace(run, book=run.book[:1]).xva().inputs
    with pytest.raises(TypeError, match="cannot be changed"):
        run.market.counterparties["Pfizer"] = run.market.own
    run.book.pop()
    assert not run.xva().inputs


def test_results_spare_inputs_and_name_stale_files(command, demo, caplog):
    command("risk", demo, "--kinds", "none", "--no-explain", "--out", demo / "out")
    command("xva", demo, "--no-explain", "--out", demo / "out")
    assert "from an earlier run" in caplog.text
    book = (demo / "trades.csv").rename(demo / "trade_values.csv").read_bytes()
    edit(demo / "run.toml", '"trades.csv"', '"trade_values.csv"')
    for folder, message in ((demo, "is an input of this run"), ("", "2")):
        with pytest.raises(SystemExit, match=message):
            command("xva", demo, "--no-explain", "--out", folder)
    assert (demo / "trade_values.csv").read_bytes() == book
    assert not (demo / "result.json").exists()


def test_short_dates_and_a_finished_book_get_warnings(demo):
    run = mc.load_run(demo)
    assert not run.xva(dates=["1Y", "30Y"]).warnings
    assert "the book runs to 2044-05-31" in run.xva(dates=["1Y", "2Y"]).warnings[0]
    paid = mc.NettingSet("set", "Pfizer", [mc.Cashflow(id="C", amount=1, date="2010-01-01")])
    assert "nothing in the book is left to pay" in mc.xva(run.market, paid, paths=2).warnings[0]
