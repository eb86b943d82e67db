"""Warnings about a run that is valued as defined, but may well not be what the user is after."""

import numpy as np

from gtfk import Curve, FittedModel
from gtfk_kernels import Ints
from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.days import date_of, day_of
from gtfk_mc._market.factors import OWN, Intensity
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._products.claims import CompoundedCaplets
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._products.trades.price_options import PriceOption
from gtfk_mc._results.valuation import XvaResult
from gtfk_mc._saccr.deltas import follows_a_price
from gtfk_mc._saccr.projection import charge_of, contracts_of
from gtfk_mc._valuation.routine_checks import warn_of_failures
from gtfk_mc._valuation.summary import Valued

# A listed last date may miss the last flow by a roll or a lag.
_SLACK_DAYS = 31
# A default that takes this share of a 99% margin's tail would raise that margin by 4%.
_SHARE_OF_TAIL = 0.25
# A handful of paths is plainly rough. A far quantile needs more than a user may think.
_LEAST_IN_TAIL, _FAR_TAIL = 3, 0.02
_ROUGH_ERRORS = 1.75
# So many compounded periods are within 1%; or more, where σ times a period's years is over this.
_FEW_PERIODS, _WIDE_PERIOD = 2.2, 0.2
# Options on prices are within 1% up to this `_skew_of_rates`: see bench/fx_option_error.py.
_MOST_SKEW = 0.19
# Of the gross add-on, with each delta taken as 1.
_OPTION_SHARE = 0.05


def warn_of_book(market: Market, sets: list[ResolvedSet], days: Ints) -> None:
    """`days` are today and the exposure dates."""
    _warn_of_dates(days, sets)
    _warn_of_lone_compounding(market, sets)
    _warn_of_long_price_options(market, sets)
    _warn_of_price_options_sets(market, sets)
    _warn_of_unmargined_defaults(market, sets)
    check_capital(market, sets)


def check_capital(market: Market, sets: list[ResolvedSet]) -> None:
    """Raise for a term that KVA lacks, and warn where rate options weigh much."""
    today = np.array([day_of(market._today)])
    is_undiversified = market._hurdle_rate and market.capital and market.capital.cva_share == 1
    if is_undiversified and len({each.counterparty for each in sets}) > 1:
        warn(
            "KVA adds up each counterparty's stand-alone CVA capital, which is more than the "
            "book's: set cva_share, from 0.5 for many like counterparties to below 1 for few"
        )
    for each in sets if market._hurdle_rate else ():
        charge_of(market, each)
        contracts = contracts_of(market, each)
        is_option = np.array(
            [bool(part.right and not follows_a_price(part)) for part in contracts.parts], bool
        )
        if not is_option.any():
            continue
        sizes = np.concatenate(
            [(x.amounts * x.durations)[:, 0] for x in contracts.notionals(today)]
        )
        spots = market._spots
        factors = [x.risk.factor * spots[market._rate(x.unit)] for x in contracts.cells]
        sizes *= np.array(factors)[contracts.cell_of] * ~contracts.is_life
        if sizes[is_option].sum() > _OPTION_SHARE * sizes.sum():
            warn(
                f"rate options make up much of the add-on of {each.name}. Its KVA takes their "
                "expected deltas, not each path's, so it and its risk can be several percent off"
            )


def _warn_of_dates(days: Ints, sets: list[ResolvedSet]) -> None:
    if (last := max(each.last_day for each in sets)) <= days[0]:
        warn("nothing in the book is left to pay, so every figure is 0: check asof")
    elif sets[0].grid is None and last > days[-1] + _SLACK_DAYS:
        warn(
            f"the adjustments stop at the last exposure date, {date_of(days[-1])}, and the "
            f"book runs to {date_of(last)}: add later dates"
        )


def _warn_of_lone_compounding(market: Market, sets: list[ResolvedSet]) -> None:
    """Under a positive model, a compounded rate's law is matched to its skew and no further.

    That shows in a caplet whose period has all but begun, unless later flows outweigh it.
    """
    today = day_of(market._today)
    for each in sets:
        strips = [(k, x) for k, x in each.flows.claims if isinstance(x, CompoundedCaplets)]
        horizon = (each.last_day - today) / 365 if strips else 0.0
        for number, claim in strips:
            model = market._sources[claim.rate]
            if isinstance(model, Curve) or not model.is_scaled:
                continue
            starts, ends = claim.periods(today)
            noise, years = RateNoise.of(model, ends[0]), (ends - starts).max()
            sigma = np.sqrt(noise.variance(noise.mean_sigmas(ends[0])))
            if sigma and horizon < _FEW_PERIODS * years * max(sigma * years / _WIDE_PERIOD, 1.0):
                warn(
                    f"trade {each.trade_ids[number - each.first_trade]} has few compounded periods "
                    "to come, whose law is approximate under a positive model: out of the money, "
                    "its value can be 5% off and its exposure 15%. Hull-White values it exactly"
                )
                return


def _skew_of_rates(market: Market, option: PriceOption) -> float:
    """Σ over positive rates: the bond's share of the forward's variance × the state's variance."""
    years = (option.expiry - day_of(market._today)) / 365
    own = PriceNoise.of(market, option.unit, option.rate).variance_to(np.array([years]))[0]
    left, variance, skew = np.linspace(0.0, years, 17), float(own), 0.0
    for model in (market._sources[x] for x in (option.unit, option.rate)):
        if not isinstance(model, Curve) and model.is_scaled:
            noise = RateNoise.of(model, years)
            level = model.shift - float(model.curve.log_value(years)) / years
            vols = level * noise.mean_sigmas(years)[:, None] * noise.durations(left)
            bond = float(np.mean(noise.variance(vols))) * years
            states = np.array(
                [x.deviation(years, x.mean_scale(0.0, years)) for x in noise.processes]
            )
            variance, skew = variance + bond, skew + bond * float(noise.variance(states))
    return skew and skew / variance


def _warn_of_long_price_options(market: Market, sets: list[ResolvedSet]) -> None:
    """A forward price's law is matched to its skew and no further. The last expiry is the worst."""
    options = (x for each in sets for _, x in each.flows.claims if isinstance(x, PriceOption))
    last = {(x.unit, x.rate): x for x in sorted(options, key=lambda x: x.expiry)}
    for option in last.values():
        if option.expiry > day_of(market._today) and _skew_of_rates(market, option) > _MOST_SKEW:
            warn(
                f"an option on {option.unit.name} in {option.rate.name} runs to "
                f"{date_of(option.expiry)}, when volatile positive rates move its forward much: "
                "its value is approximate, and can be 1% to 15% high. Hull-White values it exactly"
            )


def _warn_of_price_options_sets(market: Market, sets: list[ResolvedSet]) -> None:
    for each in sets:
        pairs = {(x.unit, x.rate) for _, x in each.flows.claims if isinstance(x, PriceOption)}
        for unit, paid in sorted(pairs, key=str):
            jumps = (market._jumps[name] for name in each.jumping)
            if any(x.get(unit) != x.get(paid) for x in jumps):
                warn(
                    f"options on {unit.name} in {paid.name} are valued at its volatility alone. "
                    "Exposure takes in the jump at a default, but their price leaves out its chance"
                )
            if (
                each.csa
                and each.csa.initial_margin_quantile
                and len(market._states(unit, paid)) > 2
            ):
                warn(
                    f"the initial margin of long options on {unit.name} in {paid.name} can be 2% "
                    "off, since a rate of the two has two factors"
                )


def _warn_of_unmargined_defaults(market: Market, sets: list[ResolvedSet]) -> None:
    likely: dict[str, float] = {}
    for each in sets:
        if each.csa and (quantile := each.csa.initial_margin_quantile):
            for name in each.references:
                curve = curve_of(market._sources[name])
                chance = 1 - float(curve.value(each.csa.mpor_days / 365))
                if chance > _SHARE_OF_TAIL * (1 - quantile):
                    likely.setdefault(name.name, chance)
    if likely:
        worst = max(likely, key=likely.__getitem__)
        warn(
            f"initial margin leaves out a reference name's default, whose chance in one margin "
            f"period is {likely[worst]:.2%} for {worst}: expect more breaches than its "
            "quantile says"
        )


def warn_of_valuation(valued: Valued) -> None:
    warn_of_failures(valued.checks)
    factors = {name: max(both) for name, both in valued.error_factors.items() if name}
    if heavy := [name for name, factor in factors.items() if factor > _ROUGH_ERRORS]:
        warn(
            f"the discounted exposure of {', '.join(heavy[:5])} has a heavy tail, as long flows "
            "have under a Gaussian rate or a volatile currency, and most seeds come out low. Its "
            f"standard errors are widened {max(factors.values()):.1f} times for that, and are "
            "still rough: add paths"
        )


def warn_of_result(market: Market, result: XvaResult) -> None:
    for name, part in result.netting_sets.items():
        models = (market._sources.get(x) for x in (Intensity(part.counterparty), OWN))
        is_gaussian = any(isinstance(x, FittedModel) and not x.is_scaled for x in models)
        if is_gaussian and min(part.cva, part.dva) < -1e-9 * (part.epe.max() + part.ene.max()):
            warn(
                f"{name} has a negative CVA or DVA, because a Gaussian intensity goes below "
                "0. Black-Karasinski and GARCH keep it positive"
            )
    tail = min(result.pfe_quantile, 1 - result.pfe_quantile)
    is_random = any(part.pfe_error.any() for part in result.netting_sets.values())
    if is_random and tail < min(_LEAST_IN_TAIL / result.paths, _FAR_TAIL):
        warn(
            f"fewer than {_LEAST_IN_TAIL} paths lie beyond the PFE at {result.pfe_quantile:g}, so "
            f"neither it nor its error is reliable: use {_LEAST_IN_TAIL / tail:,.0f} paths or more"
        )
