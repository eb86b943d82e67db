"""Where a valuation's figures come from, and why they can be trusted."""

from dataclasses import dataclass, field
from typing import Any

from gtfk_kernels import Floats
from gtfk_mc._results.adjustments import Change, changes_sheet
from gtfk_mc._results.base import Result, Sheet
from gtfk_mc._results.checks import CHECKS, Check, checks_view, closeness, verdict
from gtfk_mc._results.figures import ADJUSTMENTS
from gtfk_mc._results.views import View


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation(Result):
    """`wrong_way` is the book less the same with no correlation on either party's credit, and
    `collateral` the book less the same with no CSA. Each is None if the book has no such thing.

    `contributions[netting set][trade id]` holds a trade's part of each adjustment. They come from
    the first `contribution_paths` paths, and in a large book cover some netting sets only.
    """

    wrong_way: Change | None
    collateral: Change | None
    uncollateralised_epe: dict[str, Floats] = field(repr=False)
    contributions: dict[str, dict[str, dict[str, float]]] = field(repr=False)
    contribution_paths: int
    checks: tuple[Check, ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {
            "wrong_way": self.wrong_way and self.wrong_way.to_dict(),
            "collateral": self.collateral and self.collateral.to_dict(),
            "uncollateralised_epe": {k: x.tolist() for k, x in self.uncollateralised_epe.items()},
            "contributions": {name: dict(own) for name, own in self.contributions.items()},
            "contribution_paths": self.contribution_paths,
            "checks": [check._asdict() for check in self.checks],
        }

    def _sheets(self) -> dict[str, Sheet]:
        effects = {"wrong_way": self.wrong_way, "collateral": self.collateral}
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
        effects = {"wrong-way risk": self.wrong_way, "collateral": self.collateral}
        views = [x._views(f"What {name} changes")[0] for name, x in effects.items() if x]
        worst = {check.kind: check for check in sorted(self.checks, key=closeness)}
        return [*views, checks_view(verdict(self.checks), [worst[k] for k in CHECKS if k in worst])]
