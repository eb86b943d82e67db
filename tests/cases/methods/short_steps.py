"""Brute force: swaps in one currency under any of the models, with wrong-way risk or a CSA.

Paths take steps of at most a week, stop at every fixing, and discount by the trapezoid rule. The
fit and the bonds come from the pricing equation on the same steps, by finite differences.
"""

import itertools

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

STEP_DAYS, NODES, BATCH = 7, 241, 8192
# Fourth-order differences: the offset, and its weight in the first and the second derivative.
_STENCIL = [(-2, 1, -1), (-1, -8, 16), (0, 0, -30), (1, 8, 16), (2, -1, -1)]


class Factor:
    """The rate over step k is x + levels[k] under Hull-White, and else levels[k] eˣ − shift."""

    def __init__(self, model, days, curve):
        self.kind, self.a, self.sigma = model["type"], model["a"], model["sigma"]
        self.shift, self.lengths = model.get("shift", 0.0), np.diff(days) / 365
        deviation = self.sigma * np.sqrt(-np.expm1(-2 * self.a * days[-1] / 365) / (2 * self.a))
        # GARCH's drift keeps x from going far below 0, and grows exponentially there.
        below = NODES // 3 if self.kind == "garch" else NODES // 2
        self.x = (np.arange(NODES) - below) * 12 * deviation / NODES
        generator = self._generator()
        self._spread = {length: expm(length * generator) for length in set(self.lengths)}
        self._fit(1.0 * (self.x == 0), curve(np.array(days[1:]) / 365))

    def _generator(self):
        drift, h = -self.a * self.x, self.x[1] - self.x[0]
        if self.kind == "garch":
            drift = self.a * np.expm1(-self.x) - self.sigma**2 / 2
        matrix, rows = np.zeros((NODES, NODES)), np.arange(NODES)
        for offset, first, second in _STENCIL:
            weights = (drift * first / h + self.sigma**2 / 2 * second / h**2) / 12
            matrix[rows, np.clip(rows + offset, 0, NODES - 1)] += weights
        return matrix

    def _fit(self, prices, targets):
        """Forward induction. A step's discount is close to linear in its level."""
        self.levels = np.zeros(targets.size)
        for k, target in enumerate(targets):
            self.levels[k] = self.levels[k - 1]
            for _ in range(4):
                half = self._half_discount(k, self.x)
                after = (prices * half) @ self._spread[self.lengths[k]] * half
                slope = 1.0 if self.kind == "hull_white" else after @ np.exp(self.x) / after.sum()
                self.levels[k] += np.log(after.sum() / target) / (self.lengths[k] * slope)
            prices = after

    def _rate(self, k, x):
        if self.kind == "hull_white":
            return x + self.levels[k]
        return self.levels[k] * np.exp(x) - self.shift

    def _half_discount(self, k, x):
        return np.exp(-self._rate(k, x) * self.lengths[k] / 2)

    def roll_back(self, k, values):
        half = self._half_discount(k, self.x)
        return half * (self._spread[self.lengths[k]] @ (half * values))

    def step(self, k, x, z):
        """The next state and the step's ∫r dt: half the drift, the noise, and the other half."""
        dt = self.lengths[k]
        keep, noise = np.exp(-self.a * dt / 2), self.sigma * np.sqrt(dt) * z
        if self.kind == "garch":
            grown = (1 + keep * np.expm1(x)) * np.exp(noise - self.sigma**2 * dt / 2)
            end = np.log1p(keep * (grown - 1))
        else:
            end = keep * (keep * x + noise)
        return end, (self._rate(k, x) + self._rate(k, end)) * dt / 2


class Simulation:
    def __init__(self, case):
        fields, self.case = case.fields, case
        self.csa, self.flows = fields["netting_set"]["csa"], case.flows(case.trades)[case.base]
        self.lag = self.csa["mpor_days"] if self.csa else 0
        self.valued = {0, *case.days, *(day + self.lag for day in case.days)}
        stops = self.valued.union(self.flows.payments, *self.flows.coupons)
        self.days = sorted(stops.union(range(0, max(stops), STEP_DAYS)))
        model = fields.get("rate_models", {}).get(case.base)
        model = model or {"type": "hull_white"} | fields["hull_white"][case.base]
        self.rate, self.credit = Factor(model, self.days, case.discount), None
        if model := fields["counterparty"].get("model"):
            self.credit = Factor(model, self.days, lambda t: case.survival(t, "counterparty"))
        self._tabulate()

    def _tabulate(self):
        """By day: the value of all but running coupons, and the bond to each of their ends."""
        self.rest, self.bonds, (payments, coupons) = {}, {}, self.flows
        rest, bonds = np.zeros(NODES), {}
        for k, day in reversed(list(enumerate(self.days))):
            if day < self.days[-1]:
                rest = self.rate.roll_back(k, rest)
                bonds = {period: self.rate.roll_back(k, bond) for period, bond in bonds.items()}
            if day in self.valued:
                self.rest[day] = CubicSpline(self.rate.x, rest)
            self.bonds[day] = {
                (start, end): CubicSpline(self.rate.x, bond)
                for (start, end), bond in bonds.items()
                if day in self.valued or day == start
            }
            rest = rest + payments[day]
            for (start, end), notional in coupons.items():
                if day == start:
                    rest = rest + notional * (1 - bonds.pop((start, end)))
                elif day == end:
                    bonds[start, end] = np.ones(NODES)

    def _paths(self, count, random):
        """By day on which the book is valued: V, D and the counterparty's survival."""
        rho = self.case.correlation(f"IR:{self.case.base}", "CR:counterparty")
        x, y, interest, hazard = np.zeros((4, count))
        fixed, found = {}, {}
        for k, day in enumerate(self.days, -1):
            if day:
                z = random.standard_normal(count)
                x, integral = self.rate.step(k, x, z)
                interest += integral
            if day and self.credit:
                z = rho * z + np.sqrt(1 - rho**2) * random.standard_normal(count)
                y, integral = self.credit.step(k, y, z)
                hazard += integral
            bonds = {period: bond(x) for period, bond in self.bonds[day].items()}
            for period, bond in bonds.items():
                if period[0] == day:
                    fixed[period] = self.flows.coupons[period] * (1 / bond - 1)
            if day in self.valued:
                value = self.rest[day](x) + sum(fixed[each] * bonds[each] for each in bonds)
                found[day] = value, np.exp(-interest), np.exp(-hazard)
        return found

    def _balances(self, found):
        """The collateral after the call on each exposure date. It earns the short rate."""
        balance, balances = 0.0, {}
        for before, day in itertools.pairwise([0, 0, *self.case.days]):
            value, discount, _ = found[day]
            balance = balance * found[before][1] / discount
            target = np.sign(value) * np.maximum(np.abs(value) - self.csa["threshold"], 0)
            balance = np.where(np.abs(target - balance) >= self.csa["mta"], target, balance)
            balances[day] = balance
        return balances

    def batch(self, count, random):
        """Each path's adjustments, and its terms of EPE and ENE."""
        found, exposures = self._paths(count, random), []
        balances = self._balances(found) if self.csa else {}
        for day in self.case.days:
            value, discount, _ = found[day + self.lag]
            exposures.append(discount * (value - balances.get(day, 0.0)))
        gains, debts = (np.maximum(side * np.transpose(exposures), 0) for side in (1, -1))
        theirs = np.transpose([found[day][2] for day in [0, *self.case.days]])
        figures = self.case.adjustments(gains, debts, theirs if self.credit else None)
        return figures | {"epe_after_today": gains, "ene_after_today": debts}


def by_short_steps(case, paths, seed=0):
    """Each figure comes with its standard error, under its name and `_error`."""
    simulation, random, sums = Simulation(case), np.random.default_rng(seed), {}
    for first in range(0, paths, BATCH):
        for name, terms in simulation.batch(min(BATCH, paths - first), random).items():
            sums[name] = sums.get(name, 0.0) + np.array([terms.sum(0), (terms**2).sum(0)])
    result = {"total_npv": sum(map(case.value_today, case.trades))}
    for name, both in sums.items():
        mean, square = both / paths
        result |= {name: mean, f"{name}_error": np.sqrt((square - mean**2) / (paths - 1))}
    return result
