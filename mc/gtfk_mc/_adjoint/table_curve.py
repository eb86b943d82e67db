"""The slopes to one curve's pillars, gathered from everything that used the curve or its model.

Slopes have a last axis of columns. A curve acts directly, through ℓ(t), the logarithm of its value.
Under a scaled model it also sets λ(t): a change moves the rate by δφ(t) g, where g is r(Y) over its
mean. Slopes to Φ = ∫δφ are gathered apart, and turned into slopes to ℓ by undoing the fit.
"""

from typing import Any

import numpy as np
from scipy import sparse

from gtfk import Curve
from gtfk._steps.band import Band
from gtfk_kernels import Floats, Ints
from gtfk_mc._adjoint.table_kernels import dots, hedge_amounts, push, push_through_chain
from gtfk_mc._model.factor import Factor
from gtfk_mc._pricing.linear import surprises


def summed(targets: Ints, sources: Ints, weights: Any, slopes: Floats, count: int) -> Floats:
    """Add weights × slopes[sources] to the rows `targets`. An index of −1 is skipped."""
    kept = (targets >= 0) & (sources >= 0)
    entries = np.broadcast_to(weights, kept.shape)[kept], (targets[kept], sources[kept])
    return np.asarray(sparse.csr_array(entries, shape=(count, len(slopes))) @ slopes)


def on_knots(knots: Floats, times: Floats, slopes: Floats) -> Floats:
    """From slopes to a piecewise linear function at `times`, to those at its knots."""
    before, each = np.searchsorted(knots[1:-1], times, side="right"), np.arange(times.size)
    late = (times - knots[before]) / np.diff(knots)[before]
    targets, shares = np.append(before, before + 1), np.append(1 - late, late)
    return summed(targets, np.tile(each, 2), shares, slopes, knots.size)


class CurveSlopes:
    def __init__(self, curve: Curve, columns: int) -> None:
        self.curve, self.columns = curve, columns
        self._marks = [(np.empty(0), np.empty((0, columns)))]

    def mark(self, times: Floats, slopes: Floats) -> None:
        """Add slopes to ℓ at these times."""
        self._marks.append((times, slopes))

    def on_pillars(self) -> Floats:
        """To ℓ at each pillar after today."""
        return on_knots(self.curve._times, *map(np.concatenate, zip(*self._marks, strict=True)))[1:]


class ModelSlopes(CurveSlopes):
    """Each method takes the slopes to a result of the factor, and returns those to its input."""

    def __init__(self, factor: Factor, columns: int) -> None:
        super().__init__(factor.fitted.curve, columns)
        self.factor, self._scaled = factor, factor.fitted.scaled
        self._rates, self._rate_marks = factor.fitted.model._rate(factor.grid.nodes), self._marks[:]
        # By link: the sums of slopes × values, without g and with it.
        self._links = np.zeros((2, factor.fit.times.size - 1, columns))

    def _level(self, t: float) -> Floats:
        return self._rates / np.interp(t, self.factor.fit.times, self.factor.fit.mean_rates)

    def _relative(self, start: Floats, end: Floats, plain: Floats, weighted: Floats) -> None:
        """For something whose logarithm moves by −g δΦ − δℓ, each taken from start to end."""
        both = np.append(start, end)
        self.mark(both, np.concatenate((plain, -plain)))
        self._rate_marks.append((both, np.concatenate((weighted, -weighted))))

    def _ratios(
        self, start: Floats, end: Floats, ratios: Floats, amounts: Floats, row: Ints, slopes: Floats
    ) -> Floats:
        """For relative bonds from start to end. Each is short, so its own yield shows its g."""
        plain = dots(ratios, row, slopes)
        if self._scaled:
            logs = self.curve._log_value(start) - self.curve._log_value(end)
            decays = (logs + self.factor.fitted.shift * (end - start))[:, None]
            excess = np.log(np.maximum(ratios, 1e-100)) * decays / (decays**2 + 1e-16)
            weighted = plain - dots(ratios * excess, row, slopes)
            self._relative(start, end, amounts[:, None] * plain, amounts[:, None] * weighted)
        return plain

    def bonds(
        self, t: Floats, maturity: Floats, amounts: Floats, row: Ints, slopes: Floats
    ) -> Floats:
        each = self.factor.bonds(t, maturity, np.ones(t.size), np.arange(t.size), t.size)
        return self._ratios(t, maturity, each, amounts, row, slopes)

    def surprises(
        self, dates: tuple[Floats, Floats, Floats], stakes: Floats, group: Ints, slopes: Floats
    ) -> Floats:
        count = stakes.size
        each = surprises(self.factor, *dates, np.ones(count), np.arange(count), count)
        growths = self._ratios(dates[2], dates[1], each + 1, stakes, group, slopes)
        return growths - slopes.sum(axis=1)[group]

    def carry(self, start: float, end: float, band: Band, values: Floats, slopes: Floats) -> Floats:
        """The band may start from a finer grid."""
        pushed = push(band.entries.ravel(), band.first, 1.0, slopes, values.size)
        if self._scaled:
            before, first = band.backward(values), np.zeros(2, np.int64)
            level = self.factor.refine(self._level(start), before.size // values.size)
            plain, opening = dots(np.array([before, before * level]), first, slopes[None])
            closing = dots((values * self._level(end))[None], first, pushed[None])
            self._relative(np.array([start]), np.array([end]), plain[None], (opening + closing) / 2)
        return pushed

    def sweep(self, values: Floats, slopes: Floats, first: int, last: int) -> None:
        """In place. `values` are those after the sweep."""
        fit, links = self.factor.fit, self.factor.first_substep[first : last + 1]
        rates = self._rates if self._scaled else self._rates[:0]
        values, slopes = values[first : last + 1], slopes[first : last + 1]
        push_through_chain(fit.chain, links, rates, fit.mean_rates, values, slopes, self._links)

    def zero_bond(self, maturity: float, nodes: Ints, slopes: Floats) -> None:
        """For the relative bond of one maturity on these nodes, which are all before it."""
        factor, due = self.factor, np.array([maturity])
        if self._scaled and nodes.size:
            entry = np.searchsorted(factor.nodes, due) - 1
            last, t = int(entry[0]), factor.nodes[entry]
            values = factor.bonds(t, due, np.ones(1), entry, last + 1)
            factor.sweep(values, 0, last)
            flat = summed(
                nodes, np.arange(nodes.size), 1.0, slopes.reshape(nodes.size, -1), last + 1
            )
            self.sweep(values, on_nodes := flat.reshape(last + 1, *slopes.shape[1:]), 0, last)
            self.bonds(t, due, np.ones(1), entry, on_nodes)

    def path_steps(self, sums: Floats) -> None:
        """From the paths' sums of scores × r(Y), at the start and the end of each step."""
        fit, steps = self.factor.fit, len(sums) // 2
        nodes, links = self.factor.nodes[: steps + 1], self.factor.first_substep[: steps + 1]
        step, means = np.repeat(np.arange(steps), np.diff(links)), fit.mean_rates[links, None]
        middles = 0.5 * (fit.times[: step.size] + fit.times[1 : step.size + 1])
        late = ((middles - nodes[step]) / np.diff(nodes)[step])[:, None]
        opening, closing = sums[::2] / means[:-1], sums[1::2] / means[1:]
        self._links[1, : step.size] += (1 - late) * opening[step] + late * closing[step]

    def on_pillars(self) -> Floats:
        if self._scaled:
            fit = self.factor.fit
            self._relative(fit.times[:-1], fit.times[1:], *self._links)
            marks = on_knots(fit.times, *map(np.concatenate, zip(*self._rate_marks, strict=True)))
            by_link = np.cumsum(marks[:0:-1], axis=0)[::-1].copy()
            amounts = hedge_amounts(
                fit.chain, self._rates, fit.mean_rates, self.factor.start, by_link
            )
            self.mark(fit.times[1:], amounts)
        return super().on_pillars()
