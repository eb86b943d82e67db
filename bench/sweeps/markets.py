"""A random market in two currencies, for us and for QuantLib."""

import datetime
import itertools
from dataclasses import dataclass

import numpy as np
import QuantLib as ql

import gtfk_mc as mc
from sweeps import curves, peer
from sweeps.conventions import CALENDAR_OF, DOLLAR_PRICES, INDICES, calendar_of, is_overnight
from sweeps.draws import Draws
from sweeps.models import EVERY_MODEL, Model, model

THEM, US, REFERENCE = "CR:them", "CR:own", "CR:reference"
# Trades end before a Hull-White path's log discount has this standard deviation. It allows 30
# years at a = 0 and 150 bp, and 15 at a = −0.05 and 300 bp.
_WIDEST_DISCOUNT = 1.5


@dataclass(frozen=True)
class World:
    """`curves` and `models` go by factor. No trade runs for longer than `horizon`, in years."""

    market: mc.Market
    curves: dict[str, curves.Twin]
    models: dict[str, Model]
    indices: dict[str, ql.IborIndex]
    horizon: int

    @property
    def currencies(self) -> list[str]:
        """The base currency, and the other."""
        return list(self.market.rates)

    def spot(self, currency: str) -> float:
        return self.market.fx[currency].spot if currency in self.market.fx else 1.0

    def credit(self, factor: str) -> mc.Credit:
        market, name = self.market, factor.removeprefix("CR:")
        found = market.own if factor == US else {**market.counterparties, **market.references}[name]
        assert found is not None
        return found

    def pricer(self, currency: str) -> peer.Pricer:
        return peer.Pricer(currency, self.curves[f"IR:{currency}"].theirs, self.spot(currency))

    def __str__(self) -> str:
        market = self.market
        lines = [f"{market.asof:%a %Y-%m-%d}, {dict(market.fx)}, {dict(market.correlations)}"]
        for name, each in self.models.items():
            short, long = self.curves[name].ours.forward([0, 20])
            lines.append(f"{name}: {short:.2%} to {long:.2%}, {each.label}")
        return "\n".join(lines)


def _asof(draws: Draws, currency: str) -> ql.Date:
    date = ql.Date(1, 1, 2020) + draws.randrange(8 * 365)
    holidays = calendar_of(CALENDAR_OF[currency]).holidayList(date, date + 500)
    return draws.choice([date, date, ql.Date.endOfMonth(date), draws.choice(holidays)])


def _publish(draws: Draws, index: ql.IborIndex, level: float) -> dict[datetime.date, float]:
    """Fixings of the last 400 days. Today's may be out already."""
    days = [peer.today() - back for back in range(int(draws.chance(0.7)), 400)]
    days = [day for day in days if index.isValidFixingDate(day)]
    rates = (level + np.cumsum([draws.gauss(0, 0.0003) for _ in days])).round(5).tolist()
    index.addFixings(days, rates)
    return {day.to_date(): rate for day, rate in zip(days, rates, strict=True)}


def _correlations(draws: Draws, pairs: list[tuple[str, str]]) -> dict[tuple[str, str], float]:
    names = sorted({name for pair in pairs for name in pair})
    matrix = np.zeros((len(names) + 1,) * 2)
    for pair in pairs:
        i, j = map(names.index, pair)
        matrix[i, j] = matrix[j, i] = draws.uniform(-0.7, 0.7) * draws.chance(0.7)
    matrix *= 0.9 / max(-np.linalg.eigvalsh(matrix)[0], 0.9)
    found = {(x, y): round(float(matrix[names.index(x), names.index(y)]), 3) for x, y in pairs}
    return {pair: value for pair, value in found.items() if value}


def _horizon(draws: Draws, rates: list[Model]) -> int:
    longest = draws.choice([2, 5, 10, 10, 20, 30])
    for exact in filter(None, (each.closed_form for each in rates)):
        while exact.discount_deviation(longest) > _WIDEST_DISCOUNT:
            longest -= 1
    return longest


def world(
    draws: Draws,
    rate_models: tuple[str, ...] = EVERY_MODEL,
    wrong_way_models: tuple[str, ...] = EVERY_MODEL,
) -> World:
    """It sets QuantLib's date and fixings.

    A party's intensity is correlated with the rates if its model is among `wrong_way_models`. None
    is with the exchange rate, so that survival curves hold in either currency's measure. A CDS's
    reference is with the counterparty alone: docs/accuracy.md has the error if it is with a rate.
    """
    base, foreign = draws.sample(["EUR", "USD", "GBP", "JPY"], 2)
    ql.Settings.instance().evaluationDate = _asof(draws, base)
    twins, models, indices, projections, fixings = {}, {}, {}, {}, {}
    for currency in (base, foreign):
        name = f"IR:{currency}"
        twins[name] = discount = curves.discount_curve(draws, currency)
        kinds = [*rate_models, *(kind for kind in rate_models if kind != "fixed")]
        models[name] = model(draws, discount.ours, draws.choice(kinds), credit=False)
        for index, make in INDICES[currency].items():
            curve = discount
            if draws.chance(0.2 if is_overnight(make(discount.theirs)) else 0.7):
                curve = curves.projection_curve(draws, discount)
                projections[index] = curve.ours
            indices[index] = make(curve.theirs)
            fixings[index] = _publish(draws, indices[index], float(curve.ours.forward(0)))

    rates = [name for name, each in models.items() if each.is_random]
    pairs = list(itertools.combinations([*rates, f"FX:{foreign}"], 2))
    horizon, credits = _horizon(draws, list(models.values())), {}
    for name in (THEM, US, REFERENCE):
        recovery, kind = draws.choice([0.2, 0.25, 0.4, 0.4, 0.6]), draws.choice(EVERY_MODEL)
        twins[name] = curves.survival_curve(draws, recovery, twins[f"IR:{base}"])
        models[name] = model(draws, twins[name].ours, kind, credit=True)
        credits[name] = mc.Credit(models[name].source, recovery)
        if models[name].is_random and name != REFERENCE and kind in wrong_way_models:
            pairs += [(rate, name) for rate in rates]
    if models[THEM].is_random and models[REFERENCE].is_random:
        pairs.append((THEM, REFERENCE))

    spot = DOLLAR_PRICES[foreign] / DOLLAR_PRICES[base] * draws.uniform(0.8, 1.2)
    market = mc.Market(
        asof=peer.today().to_date(),
        currency=base,
        rates={currency: models[f"IR:{currency}"].source for currency in (base, foreign)},
        fx={foreign: mc.Fx(spot, draws.log_uniform(0.03, 0.25))},
        counterparties={"them": credits[THEM]},
        own=credits[US],
        references={"reference": credits[REFERENCE]},
        correlations=_correlations(draws, pairs),
        funding=mc.Funding(draws.uniform(0, 0.02), draws.uniform(0, 0.01)),
        fixings=fixings,
        projections=projections,
    )
    return World(market, twins, models, indices, horizon)
