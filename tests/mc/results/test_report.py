"""report.html in headless Chromium, with no network."""

import contextlib
import dataclasses
import json
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import gtfk_mc as mc
from support import HAZARDS, edit, market, swap

QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
BOLD, SCRIPT = "<b>x</b>", "</script><script>document.title=1</script> & 'é' {{7}}"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
    if path is None and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@contextlib.contextmanager
def opened(browser, folder, **options):
    """The page must load nothing else, and log no error."""
    address, requests, errors = (folder / "report.html").as_uri(), [], []
    with browser.new_context(offline=True, **options) as context:
        page = context.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.goto(address)
        yield page
    assert (requests, errors) == ([address], [])


def cells(page, table, column=1, rows="tbody tr"):
    return page.locator(f"#{table} {rows}:visible > :nth-child({column})").all_inner_texts()


def lines(page):
    return dict(page.evaluate("chart.data.map((line) => [line.name, line.y])"))


def test_the_page_shows_the_result(browser, command, demo):
    command("risk", demo, "--kinds", "hazard", "--out", demo / "out")
    result, risk = (
        json.loads((demo / "out" / f"{x}.json").read_text()) for x in ("result", "risk")
    )
    found = result["explanation"]

    def written(part):
        return [f"{part['cva']:z,.0f}", f"±{part['cva_error']:,.0f}"]

    with opened(browser, demo / "out") as page:
        assert page.locator(".headline dd").nth(1).inner_text().split() == written(result)
        for table, parts, column in [
            ("by-counterparty", result["counterparties"], 3),
            ("by-netting-set", result["netting_sets"], 3),
            ("wrong-way-table", found["wrong_way"]["netting_sets"], 4),
            ("collateral-table", found["collateral"]["netting_sets"], 4),
            ("scenarios", risk["scenarios"], 3),
        ]:
            shown = zip(cells(page, table), map(str.split, cells(page, table, column)), strict=True)
            assert dict(shown) == {name: written(part) for name, part in parts.items()}
        trades = {k: x["cva"] for own in found["contributions"].values() for k, x in own.items()}
        assert cells(page, "contributions") == sorted(trades, key=lambda k: -abs(trades[k]))[:12]
        risky = [row for row in risk["sensitivities"] if row["cva"] or row["dva"] or row["fva"]]
        assert list(map(str.split, cells(page, "sensitivities", 5))) == list(map(written, risky))
        assert set(cells(page, "checks-table")) == {"quotes", "curve", "table", "martingale"}
        assert page.locator(".badge").inner_text() == "All 14 checks passed"

        page.click("#by-netting-set a:text('Pfizer-legacy')")
        part, drawn = result["netting_sets"]["Pfizer-legacy"], lines(page)
        for title, name in {"EPE": "epe", "ENE": "ene", "PFE at 95%": "pfe"}.items():
            assert drawn[title] == pytest.approx(part[name][: len(drawn[title])], rel=1e-6)
        assert max(drawn["EPE without collateral"]) > max(drawn["EPE"])
        page.hover("#chart .nsewdrag", force=True)
        page.wait_for_selector("#chart .hoverlayer :text('PFE')")


def test_names_appear_as_typed(browser, command, demo):
    edit(demo / "trades.csv", "RSH-04,RadioShack,RadioShack", f"{BOLD},RadioShack,{SCRIPT}")
    edit(demo / "run.toml", "# A book of", f"# </pre>{BOLD} A book of")
    edit(demo / "run.toml", '"credit crisis"', f'"{BOLD}"')
    command("risk", demo, "--kinds", "none", "--out", demo / "out")
    with opened(browser, demo / "out") as page:
        assert BOLD in cells(page, "contributions")
        assert BOLD in cells(page, "scenarios")
        assert SCRIPT in cells(page, "by-netting-set")
        page.select_option("#picker select", label=SCRIPT)
        assert (page.locator("b").count(), page.locator("script").count()) == (0, 3)


def test_a_thousand_netting_sets(browser, tmp_path):
    names = [f"set {k}" for k in range(1000)]
    world = dataclasses.replace(
        market(), counterparties=dict.fromkeys(names, mc.Credit(HAZARDS, 0))
    )
    book = [
        mc.NettingSet(name, name, [swap(name, notional=1e6 + 1e4 * k, fixed_rate=0.0, end="2Y")])
        for k, name in enumerate(names)
    ]
    result = mc.xva(world, book, paths=2, dates="1Y")
    result.save(tmp_path)
    with opened(browser, tmp_path, viewport={"width": 390, "height": 800}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert cells(page, "by-netting-set") == names[:-13:-1]
        page.click("#by-netting-set th:has-text('peak PFE')", click_count=2)
        assert cells(page, "by-netting-set") == names[:12]
        page.click("#by-netting-set .more")
        assert len(cells(page, "by-netting-set")) == 1000
        page.fill("#by-netting-set input", "SET 437")
        page.click("#by-netting-set a")
        assert lines(page)["EPE"][0] == pytest.approx(result.netting_sets["set 437"].npv)
    assert "first 30 of 1,000 rows" in result._repr_html_()


def test_warnings_and_failed_checks_show_even_without_scripts(browser, demo):
    edit(demo / "run.toml", 'default_time = "dates"', "")
    result = mc.load_run(demo).xva(explain=True)
    *others, last = result.explanation.checks
    found = dataclasses.replace(result.explanation, checks=(*others, last._replace(passed=False)))
    dataclasses.replace(result, explanation=found).save(demo / "out")
    with opened(browser, demo / "out", java_script_enabled=False) as page:
        assert "fall on the given dates only" in page.locator(".warning").inner_text()
        assert page.locator(".badge.bad").inner_text() == "1 of 14 checks failed"
        assert cells(page, "checks-table", 4)[0] == "FAILED"
        assert len(cells(page, "contributions")) == 20
