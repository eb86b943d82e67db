"""Conditional bonds of a model with two factors, as functions on its grid of states."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from gtfk._models.fitted import FittedModel2
from gtfk._models.two_factors import Model2
from gtfk._steps.plane import Plane, PlaneStep, extrapolated
from gtfk_kernels import Floats
from gtfk_kernels.errors import AccuracyError

_LEVELS, _MOST_BYTES, _NEWTON_STEPS, _SAMPLES = 4, 5e8, 40, 25
# Dates that differ by less are one.
_DECIMALS = 10


class PlaneBonds:
    """Each of `states` holds a factor's y today, and then the ends of the range to cover."""

    def __init__(
        self,
        model: Model2,
        fitted: FittedModel2 | None,
        states: tuple[Floats, Floats],
        horizon: float,
        tol: float,
    ) -> None:
        self._fitted, self._states, self._tol = fitted, states, tol
        # The longest bond and a short one show how fine a grid must be.
        probes = np.zeros(2), np.array([horizon, min(0.5, horizon)])
        planes = (Plane(model, states, horizon, 1.0, level) for level in range(_LEVELS))
        self.plane = next(planes)
        found = self._sampled(self.plane, self._swept(self.plane, *probes, 1))
        for finer in planes:
            better = self._sampled(finer, self._swept(finer, *probes, 1))
            self._grid_error = gap(better - found, better)
            if self._grid_error <= tol / 2:
                return
            self.plane, found = finer, better
        raise self._unsettled(self._grid_error)

    def _unsettled(self, error: float) -> AccuracyError:
        return AccuracyError(
            f"the bonds settle only to {error:.0e}, and tol is {self._tol:g}: raise tol, or narrow "
            "the table's states"
        )

    def reader(self, plane: Plane, k: int) -> Floats:
        """The weights that read one factor evenly across its covered states."""
        process = plane.processes[k]
        low, high = process._to_x(self._states[k][1:]).tolist()
        return plane.reader(k, process._to_y(np.linspace(low, high, _SAMPLES)))

    def _sampled(self, plane: Plane, values: Floats) -> Floats:
        return self.reader(plane, 0) @ values @ self.reader(plane, 1).T

    def solved(self, times: Floats, maturities: Floats) -> tuple[Floats, float]:
        """For pairs of dates, as (pair, first state, second state); and their largest error."""
        if (size := 8.0 * times.size * self.plane.rate.size) > _MOST_BYTES:
            raise AccuracyError(f"{times.size:,} bonds would take {size / 1e9:.1f} GB: use fewer")
        least = math.inf
        for values, change in extrapolated(
            functools.partial(self._swept, self.plane, times, maturities)
        ):
            of_steps = gap(self._sampled(self.plane, change), self._sampled(self.plane, values))
            if (least := min(least, self._grid_error + of_steps)) <= self._tol:
                return values, least
        raise self._unsettled(least)

    def _swept(self, plane: Plane, times: Floats, maturities: Floats, parts: int) -> Floats:
        """One sweep back takes every bond, from its maturity to the first date that needs it."""
        times, maturities = times.round(_DECIMALS), maturities.round(_DECIMALS)
        dates = self._dates(np.append(times, maturities))
        spans = [list(self._steps(plane, *each, parts)) for each in itertools.pairwise(dates)]
        levels = self._fit(plane, spans)
        rows, columns = plane.rate.shape
        found, held = np.empty((times.size, rows, columns)), np.empty(0)
        values = np.empty((rows, 0, columns))
        for place, date in reversed(list(enumerate(dates))):
            if date in maturities:
                held = np.append(date, held)
                values = np.concatenate((np.ones((rows, 1, columns)), values), axis=1)
            due = np.flatnonzero(times == date)
            found[due] = values[:, np.searchsorted(held, maturities[due])].transpose(1, 0, 2)
            is_needed = np.isin(held, maturities[times < date])
            held, values = held[is_needed], np.ascontiguousarray(values[:, is_needed])
            if not held.size:
                continue
            for (start, end), level in zip(
                spans[place - 1][::-1], levels[place - 1][::-1], strict=True
            ):
                kept = self._discount(plane, level, (end - start) / 2)[:, None]
                values = kept * self._step(plane, start, end).mean(kept * values)
        return found

    def _dates(self, asked: Floats) -> list[float]:
        """With the jumps of the forward rate and of the volatilities, which no step may cross."""
        jumps = [np.zeros(1)]
        if self._fitted:
            jumps += [self._fitted.curve.times, *(x.jumps for x in self._fitted.vol_scales if x)]
        every = np.concatenate([asked, *jumps]).round(_DECIMALS)
        return np.unique(every[every <= asked.max()]).tolist()

    @staticmethod
    def _steps(plane: Plane, start: float, end: float, parts: int) -> Iterator[tuple[float, float]]:
        count = parts * max(math.ceil(2 * (end - start) / plane.longest_step - 1e-9), 1)
        return itertools.pairwise(np.linspace(start, end, count + 1).tolist())

    def _step(self, plane: Plane, start: float, end: float) -> PlaneStep:
        scales = self._fitted.vol_scales if self._fitted else (None, None)
        first, second = (float(x((start + end) / 2)) if x else 1.0 for x in scales)
        return plane.step(round(end - start, 13), (first, second))

    def _discount(self, plane: Plane, level: float, length: float) -> Floats:
        """The `level` is λ, which scales the rate, or else φ, which adds to it."""
        if self._fitted and self._fitted.is_scaled:
            return np.exp(length * (self._fitted.shift - level * plane.rate))
        return np.exp(-length * (plane.rate + level))

    def _fit(self, plane: Plane, spans: list[list[tuple[float, float]]]) -> list[list[float]]:
        """Each step's level, by Newton's method on the state prices that it takes forward."""
        if not (fitted := self._fitted):
            return [[0.0] * len(each) for each in spans]
        first, second = (plane.reader(k, y[:1])[0] for k, y in enumerate(self._states))
        prices, levels, level = np.outer(first, second), list[list[float]](), 0.0
        slope = plane.rate if fitted.is_scaled else np.ones(plane.rate.shape)
        for span in spans:
            levels.append([])
            for start, end in span:
                step, half = self._step(plane, start, end).transposed, (end - start) / 2
                for _ in range(_NEWTON_STEPS):
                    kept = self._discount(plane, level, half)
                    both = step.mean(np.stack((kept * prices, kept * prices * slope), axis=1))
                    later, weighed = kept * both[:, 0], kept * (both[:, 1] + slope * both[:, 0])
                    miss = math.log(later.sum()) - float(fitted.curve.log_value(end))
                    change = miss * later.sum() / (half * weighed.sum())
                    level = max(level + change, 0.0) if fitted.is_scaled else level + change
                    if abs(miss) < 1e-8:
                        break
                else:
                    raise AccuracyError(
                        f"the fit to the curve fails at {end:.4g} years: lower sigma"
                    )
                # So small a change is exact to first order.
                prices = later - half * change * weighed
                levels[-1].append(level)
        return levels


def gap(errors: Floats, values: Floats) -> float:
    """The largest error: absolute for prices below 1, and relative above. In the tails, 1% counts.

    The last two axes run evenly across the two factors' covered states.
    """
    first, second = (np.abs(np.linspace(-1, 1, count)) < 0.67 for count in values.shape[-2:])
    counted = np.where(np.outer(first, second), 1.0, 0.01)
    worst = float((counted * np.abs(errors) / np.maximum(values, 1.0)).max(initial=0.0))
    return worst if math.isfinite(worst) else math.inf
