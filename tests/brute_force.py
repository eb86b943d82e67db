"""A slow, obvious simulator: short Euler steps, and every coupon valued alone."""

import numpy as np

import gtfk
from gtfk_mc._dates.days import day_of
from gtfk_mc._dates.schedule import Rules, periods
from support import TODAY


class Process:
    """A fitted model's state and path discount. Its bonds come from a BondTable."""

    def __init__(self, fitted, horizon, paths):
        self.table = gtfk.BondTable.from_fitted(fitted, horizon, outside="clamp", tol=1e-6)
        self.model, self.y, self.discount = fitted.model, np.full(paths, fitted.y0), np.ones(paths)

    def step(self, start, end, z):
        a, b, sigma, dt = self.model.a, self.model.b, self.model.sigma, end - start
        if self.table.vol_scale:
            sigma *= self.table.vol_scale(0.5 * (start + end))
        opening = self.table.rate(start, self.y)
        keep = np.exp(-a * dt / 2)
        noise = sigma * np.sqrt(dt) * z
        if isinstance(self.model, gtfk.Vasicek):
            self.y = keep * (keep * self.y + noise)
        elif isinstance(self.model, gtfk.BlackKarasinski):
            self.y = np.exp(keep * (keep * np.log(self.y) + noise))
        else:
            grown = (b + keep * (self.y - b)) * np.exp(noise - sigma**2 * dt / 2)
            self.y = b + keep * (grown - b)
        self.discount *= np.exp(-dt * (opening + self.table.rate(end - 1e-9, self.y)) / 2)


def _coupons(swaps):
    """Days from today and amounts of the fixed flows, then the floating coupons."""
    fixed, floating = [], []
    for swap in swaps:
        size = swap.notional if swap.side == "payer" else -swap.notional
        for months, is_fixed in ((swap.fixed_months, True), (swap.float_months, False)):
            terms = (np.array([x]) for x in (day_of(swap.start), day_of(swap.end), months))
            _, *days = periods(*terms, Rules("none", "unadjusted", swap.stub, False))
            for start, end in np.transpose(days) - day_of(TODAY):
                if is_fixed:
                    fixed.append((end, -size * swap.fixed_rate * (end - start) / 365))
                else:
                    floating.append((start - swap.fixing_lag, start, end, size))
    return *map(np.array, zip(*fixed, strict=True)), *map(np.array, zip(*floating, strict=True))


def simulate_set(market, swaps, exposure_days, paths, seed, step_days=10):
    """Per-path V and D on each date, and the survival of counterparty A and of ourselves."""
    paid, amounts, fixing, start, end, notionals = _coupons(swaps)
    sources = {str(factor): source for factor, source in market._sources.items()}
    names = list(sources)
    mixing = np.linalg.cholesky(market._correlation_matrix(names))
    horizon = max(end.max(), exposure_days[-1]) / 365
    factors = {name: Process(sources[name], horizon, paths) for name in names}
    rates, generator = factors["IR:EUR"], np.random.default_rng(seed)

    def bond(now, then):
        return rates.table.bond(now / 365, then / 365, rates.y)

    stops = np.unique([*range(0, exposure_days[-1], step_days), *exposure_days, *fixing])
    stops = stops[stops <= exposure_days[-1]]
    fixed, rows = {}, []
    for before, now in zip([0, *stops], stops, strict=False):
        if now > before:
            shocks = mixing @ generator.standard_normal((len(names), paths))
            for process, z in zip(factors.values(), shocks, strict=True):
                process.step(before / 365, now / 365, z)
        for c in np.flatnonzero(fixing == now):
            fixed[c] = bond(now, start[c]) / bond(now, end[c]) - 1
        if now == 0 or now in exposure_days:
            total = np.zeros(paths)
            for k in np.flatnonzero(paid > now):
                total += amounts[k] * bond(now, paid[k])
            for c in np.flatnonzero(end > now):
                closing = bond(now, end[c])
                unit = fixed[c] * closing if c in fixed else bond(now, start[c]) - closing
                total += notionals[c] * unit
            rows.append([total, *(process.discount.copy() for process in factors.values())])
    return dict(zip(["value", *names], np.array(rows).transpose(1, 0, 2), strict=True))
