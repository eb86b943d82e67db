"""From results to HTML. Templates escape every value, and no user's text reaches a script."""

import base64
import functools
import hashlib
import importlib.resources
from typing import Any

import jinja2
import numpy as np

from gtfk_mc._results.charts import profiles_of
from gtfk_mc._results.checks import CHECK_KINDS, checks_view, closeness, verdict
from gtfk_mc._results.figures import LINES
from gtfk_mc._results.page.sections import contributions_view, effect_view, headline
from gtfk_mc._results.views import View, adjustments_view, sensitivities_view


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )


def notebook_html(views: list[View]) -> str:
    return _templates().get_template("notebook.html").render(views=views)


def report_html(result: Any, risk: Any) -> str:
    from plotly.offline import get_plotlyjs

    assets = importlib.resources.files(__package__) / "assets"
    scripts = [get_plotlyjs(), (assets / "report.js").read_text("utf-8")]
    parties, sets = (
        dict(sorted(parts.items(), key=lambda each: -each[1].cva))
        for parts in (result.counterparties, result.netting_sets)
    )
    page = _templates().get_template("report.html")
    return page.render(
        result=result,
        source=result._source,
        headline=headline(result),
        counterparties=adjustments_view("", "counterparty", parties, result),
        netting_sets=adjustments_view("", "netting set", sets, result, result.pfe_quantile),
        ranked_sets=[result.netting_sets[name] for name in sets],
        chart=_chart_data(result, list(sets)),
        contributions=contributions_view(result),
        effect_view=effect_view,
        checked=_checked(result),
        risk=risk,
        sensitivities=risk and sensitivities_view("", risk.sensitivities),
        scenarios=risk and adjustments_view("", "scenario", risk.scenarios),
        style=(assets / "report.css").read_text("utf-8"),
        scripts=scripts,
        script_hashes=[_encoded(hashlib.sha256(x.encode()).digest()) for x in scripts],
    )


def capital_html(result: Any) -> str:
    assets = importlib.resources.files(__package__) / "assets"
    script = (assets / "report.js").read_text("utf-8")
    return (
        _templates()
        .get_template("capital.html")
        .render(
            result=result,
            headline=result._headline(),
            views=result._page_views(),
            style=(assets / "report.css").read_text("utf-8"),
            script=script,
            script_hash=_encoded(hashlib.sha256(script.encode()).digest()),
        )
    )


def _checked(result: Any) -> dict[str, Any] | None:
    if not (every := (result.explanation or result).checks):
        return None
    ranked = sorted(every, key=closeness, reverse=True)
    kinds = [[check for check in ranked if check.kind == kind] for kind in CHECK_KINDS]
    # The rows that show at first hold every failure, and the worst of each kind.
    checks = [x for part in (slice(4), slice(4, None)) for kind in kinds for x in kind[part]]
    checks.sort(key=lambda check: check.passed)
    return {
        "verdict": verdict(every),
        "passed": all(check.passed for check in checks),
        "kinds": [of_kind[0].kind for of_kind in kinds if of_kind],
        "checks": checks_view("", checks),
    }


def _chart_data(result: Any, names: list[str]) -> dict[str, Any]:
    """Profiles are single-precision numbers in base 64, which keeps a large book's page small."""
    lines = LINES | {"pfe": (f"PFE at {100 * result.pfe_quantile:g}%", LINES["pfe"][1])}
    sets = [
        {
            line: _encoded(values.astype(np.dtype("<f4")).tobytes())
            for line, values in profiles_of(result.netting_sets[name], result).items()
        }
        for name in names
    ]
    dates = [date.isoformat() for date in result.dates]
    return {"dates": dates, "lines": list(lines.items()), "sets": sets}


def _encoded(raw: bytes) -> str:
    return base64.b64encode(raw).decode()
