"""Cases whose right figures come from QuantLib and from closed forms."""

import datetime

import numpy as np
import QuantLib as ql

import gtfk_mc as mc
from sweeps import gaussian, peer
from sweeps.case import Case, years_of
from sweeps.markets import THEM, US, World
from sweeps.options import Option, options

_GAUSSIAN = "hull_white", "fixed"
# By the sign of a value: whose default it is exposed to, and the figures that it makes.
_SIDES = {1: (THEM, "epe", "cva", "fca"), -1: (US, "ene", "dva", "fba")}


def _monthly(last: float) -> list[ql.Date]:
    """The default exposure dates, up to a time in years."""
    return [peer.today() + ql.Period(k, ql.Months) for k in range(1, int(12 * last) + 3)]


def linear_trades(case: Case) -> None:
    """Under any model, E[D(t) V(t)] is today's value of the flows after t."""
    desk = case.desk()
    for name, curve in desk.world.curves.items():
        quoted, repriced = np.reshape(curve.repriced, (-1, 2)).T
        case.compare("QuantLib: a curve's quotes", name, repriced, quoted, floor=1e-7)
    deals = desk.linear_deals()
    sets = {deal.trade.id: [deal] for deal in deals[:4]} | {"the rest": deals[4:]}
    trades = {name: [deal.trade for deal in members] for name, members in sets.items()}
    for name, result in case.value(desk.world.market, trades).items():
        for deal in sets[name]:
            found = result.trade_npv[deal.trade.id]
            case.compare("QuantLib: today's value", deal.trade.id, found, deal.npv)
        flows = [flow for deal in sets[name] for flow in deal.flows]
        right = peer.remaining(flows, years_of(result.dates))
        right[0] = sum(deal.npv for deal in sets[name])
        error = result.epe_error + result.ene_error
        case.compare("QuantLib: EPE − ENE", name, result.epe - result.ene, right, error)


def receivables(case: Case) -> None:
    """Known flows of one sign have a known exposure under any model, and so known adjustments."""
    desk, first = case.desk(wrong_way_models=()), case.draws.chance(0.3)
    market, deals = desk.world.market, [desk.cashflow(), desk.bond(receivable=True)]
    deals = [x for x in deals if len({flow.value > 0 for flow in x.flows}) == 1]
    sets = {deal.trade.id: [deal.trade] for deal in deals}
    results = case.value(market, sets, first_to_default=first).values()
    for deal, result in zip(deals, results, strict=True):
        t = years_of(result.dates)
        value = peer.remaining(deal.flows, t)
        alive = {party: desk.world.curves[party].ours.value(t) for party in (THEM, US)}
        discount = desk.world.curves[f"IR:{market.currency}"].ours.value(t)
        for side, (party, profile, default, funding) in _SIDES.items():
            exposure, other = np.maximum(side * value, 0), alive[_SIDES[-side][0]]
            case.compare_figure("known flows: EPE, ENE", result, profile, exposure)
            chances = -np.diff(alive[party]) * ((other[1:] + other[:-1]) / 2 if first else 1)
            loss = (1 - desk.world.credit(party).recovery) * chances @ exposure[1:]
            case.compare_figure("known flows: CVA, DVA, FVA", result, default, loss)
            spread = market.funding.borrow_spread if side > 0 else market.funding.lend_spread
            funded = (alive[THEM] * alive[US] * discount)[:-1] / discount[1:] * exposure[1:]
            cost = funded @ np.expm1(spread * np.diff(t))
            case.compare_figure("known flows: CVA, DVA, FVA", result, funding, cost)


def hull_white_exposures(case: Case) -> None:
    desk = case.desk(rate_models=_GAUSSIAN, wrong_way_models=_GAUSSIAN)
    world, quantile = desk.world, case.draws.choice([0.95, 0.95, 0.975, 0.99])
    deals = desk.swap(world.currencies[0]), desk.fx_forward()
    last = max(flow.paid for deal in deals for flow in deal.flows)
    # For a day or two around a reset, a lag leaves two coupons running. No closed form has those.
    dates = [x for x in _monthly(last) if len(gaussian.running(deals[0].flows, peer.years(x))) < 2]
    results = case.value(
        world.market,
        {deal.trade.id: [deal.trade] for deal in deals},
        dates=[date.to_date() for date in dates],
        pfe_quantile=quantile,
    )
    for deal, result in zip(deals, results.values(), strict=True):
        t = years_of(result.dates)
        laws = [gaussian.Exposure(world, deal.flows, *pair) for pair in zip(t[1:], t, strict=False)]
        for side, (party, profile, default, _) in _SIDES.items():
            right = [max(side * deal.npv, 0), *(law.expected(side) for law in laws)]
            case.compare_figure("Hull-White: EPE, ENE", result, profile, right)
            loss = (1 - world.credit(party).recovery) * sum(law.lost(side, party) for law in laws)
            case.compare_figure("Hull-White: CVA, DVA", result, default, loss)
        right = [max(deal.npv, 0), *(law.pfe(quantile) for law in laws)]
        case.compare_figure("Hull-White: PFE", result, "pfe", right)


def hull_white_collateral(case: Case) -> None:
    """Under a full CSA, what is exposed is the move over the margin period."""
    desk, days = case.desk(rate_models=_GAUSSIAN), case.draws.choice([7, 14, 14, 28])
    deal, csa = desk.cashflow(), mc.Csa(mpor_days=days, mpor_flows="stopped")
    (result,) = case.value(desk.world.market, {"cashflow": [deal.trade]}, csa).values()
    (flow,), calls = deal.flows, years_of(result.dates)[1:]
    calls = calls[calls + (days + 0.5) / 365 < flow.paid]
    for side, (_, name, _, _) in _SIDES.items():
        moves = (
            gaussian.margined_exposure(desk.world, flow, t, t + days / 365, side) for t in calls
        )
        case.compare_figure("Hull-White: under a CSA", result, name, [0.0, *moves])


def _value_options(
    case: Case, world: World, held: list[Option]
) -> list[tuple[Option, mc.NettingSetResult]]:
    """On monthly dates, and in the last days before each first exercise or payment."""
    today = peer.today().to_date()
    ends = [today + datetime.timedelta(round(365 * option.first_event)) for option in held]
    last_days = [end - datetime.timedelta(days) for end in ends for days in (1, 3)]
    last = (max(option.trade.end for option in held) - today).days / 365
    dates = [date.to_date() for date in _monthly(last)] + [x for x in last_days if x > today]
    results = case.value(world.market, {x.trade.id: [x.trade] for x in held}, dates=dates)
    return list(zip(held, results.values(), strict=True))


def _compare_option(
    case: Case, kind: str, option: Option, result: mc.NettingSetResult, price: np.ndarray
) -> None:
    """A bought option is an asset worth its price, and never a debt. A sold one is the reverse."""
    own, other = ("epe", "ene")[:: option.side]
    case.compare_figure(f"{kind}: an option's exposure", result, own, price)
    becomes_swap = getattr(option.trade, "settlement", None) == "physical"
    nothing = np.zeros(price.size if becomes_swap else len(result.dates))
    case.compare_figure(f"{kind}: an option's other side", result, other, nothing)


def hull_white_options(case: Case) -> None:
    desk = case.desk(rate_models=("hull_white",))
    for option, result in _value_options(case, desk.world, options(desk)):
        t = years_of(result.dates)
        price = peer.remaining(option.flows, t)
        found = option.side * result.npv
        case.compare("Hull-White: an option's price", result.name, found, price[0])
        if isinstance(option.trade, mc.Swaption):
            price = price[t < option.first_event]
        _compare_option(case, "Hull-White", option, result, price)


def options_under_any_model(case: Case) -> None:
    desk = case.desk()
    for option, result in _value_options(case, desk.world, options(desk)):
        before = np.count_nonzero(years_of(result.dates) < option.first_event)
        _compare_option(
            case, "any model", option, result, np.full(before, option.side * result.npv)
        )
