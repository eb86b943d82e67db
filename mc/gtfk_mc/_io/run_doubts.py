"""Parts of a run that are each valid, but do not fit together."""

from pathlib import Path

from gtfk import InputError
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io.run_schema import RunFile
from gtfk_mc._market.market import Market, curve_of, curves_of
from gtfk_mc._market.quoted import quotes_of
from gtfk_mc._products.trade import NettingSet

# A recent fixing this far above every curve has probably lost its %.
_FAR_ABOVE, _RECENT_DAYS = 0.03, 366


def check_projections(market: Market, book: list[NettingSet], run: RunFile, path: Path) -> None:
    """A curve that no leg names may be a spare one, or its index may be misspelt."""
    if not market.projections:
        return
    trades = (part for each in book for trade in each.trades for part in trade._scheduled())
    indices = {index for trade in trades for index in trade._indices(market)}
    uses = sorted({(index.curve, index.currency) for index in indices if index.curve})
    quoted = filter(None, map(quotes_of, curves_of(market).values()))
    built_on = {id(other) for each in quoted for other in each.others}
    spare = {name for name, curve in market.projections.items() if id(curve) not in built_on}
    for name in sorted(spare - dict(uses).keys()):
        used = sorted({index.name for index in indices})
        warn(f"no trade uses the projection {name}; the book's indices are {', '.join(used)}")
    for name, currency in uses:
        block = run.projections.get(name)
        unstated = (
            block is not None
            and block.currency is None
            and not block.discount
            and currency != run.currency
        )
        if unstated and quotes_of(market.projections[name]):
            raise InputError(
                f"{path}: projections.{name}: its quotes would be discounted in {run.currency}, "
                f'but a {currency} leg uses it: set currency = "{currency}"'
            )


def warn_of_high_fixings(market: Market) -> None:
    curves = *map(curve_of, market.rates.values()), *market.projections.values()
    highest = max(float(curve.forward(0.0)) for curve in curves)
    for index, rates in market.fixings.items():
        if market._is_pair(index):
            continue
        recent = [date for date in rates if 0 <= (market._today - date).days <= _RECENT_DAYS]
        if recent and (rate := rates[max(recent)]) > highest + _FAR_ABOVE:
            warn(
                f"the {index} fixing of {max(recent)} is {rate:.2%}, but no curve starts above "
                f"{highest:.2%}: if the fixings are in percent, name their column 'rate (%)'"
            )
