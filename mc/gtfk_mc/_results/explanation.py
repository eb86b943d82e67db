"""Where a valuation's figures come from, and why they can be trusted."""

from dataclasses import dataclass, field, fields
from typing import Any

from gtfk_kernels import Floats
from gtfk_mc._results.adjustments import Change, changes_sheet
from gtfk_mc._results.base import Result, Sheet
from gtfk_mc._results.checks import CHECK_KINDS, Check, checks_view, closeness, verdict
from gtfk_mc._results.figures import ADJUSTMENTS
from gtfk_mc._results.views import View


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation(Result):
    """Where a valuation's figures come from, and the checks of its run.

    The tables of `to_pandas` are "effects", "contributions" and "checks".

    Attributes
    ----------
    wrong_way
        The book less the same with no correlation on either party's credit. None if the book has
        no such correlation.
    jumps
        The book less the same with no currency that jumps at a default. None if it has none.
    collateral
        The book less the same with no CSA. None if the book has no CSA.
    uncollateralised_epe
        The EPE that each netting set with a CSA would have without it, by name.
    contributions
        `contributions[netting set][trade id]` holds a trade's part of each adjustment.
    contribution_paths
        The number of paths behind the contributions, which is the run's.
    checks
        The checks that every run makes, and those of an explained one.
    """

    wrong_way: Change | None
    jumps: Change | None = None
    collateral: Change | None
    uncollateralised_epe: dict[str, Floats] = field(repr=False)
    contributions: dict[str, dict[str, dict[str, float]]] = field(repr=False)
    contribution_paths: int
    checks: tuple[Check, ...] = field(repr=False)

    def _entries(self) -> dict[str, Any]:
        return self._named(*(each.name for each in fields(self)))

    def _sheets(self) -> dict[str, Sheet]:
        effects = self._named("wrong_way", "jumps", "collateral")
        contributions = (
            (name, trade, *map(parts.get, ADJUSTMENTS))
            for name, trades in self.contributions.items()
            for trade, parts in trades.items()
        )
        return {
            "effects": changes_sheet("effect", {k: x for k, x in effects.items() if x}),
            "contributions": Sheet(("netting_set", "id", *ADJUSTMENTS), contributions),
            "checks": Sheet(Check._fields, self.checks),
        }

    def _views(self) -> list[View]:
        effects = {
            "wrong-way risk": self.wrong_way,
            "a jump at default": self.jumps,
            "collateral": self.collateral,
        }
        views = [x._views(f"What {name} changes")[0] for name, x in effects.items() if x]
        worst = {check.kind: check for check in sorted(self.checks, key=closeness)}
        shown = [worst[kind] for kind in CHECK_KINDS if kind in worst]
        return [*views, checks_view(verdict(self.checks), shown)]
