"""Bonds and protection under unfitted models with two factors."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from gtfk._arguments import flattened, grouped, shaped
from gtfk._models.two_factors import Joint, Model2, pair
from gtfk._pricing.composed import composed_bonds
from gtfk._steps.plane import Plane, extrapolated
from gtfk_kernels import Floats, finite_array, number
from gtfk_kernels.errors import AccuracyError, InputError

_LEVELS, _SMALL_PRICE = 4, 0.01
States = tuple[Floats, Floats]


def protection(model: Joint, y0: Any, maturity: ArrayLike, *, tol: float = 1e-8) -> Any:
    """The value of 1 that is paid at a default, if that comes before the maturity.

        E[∫ r₂(t) exp(−∫(r₁ + r₂) ds) dt | Y₀ = y0],  with t from 0 to T, and s from 0 to t

    Parameters
    ----------
    model
        Its `first` is the short rate, and its `second` the intensity.
    y0
        Today's two states. Each of them and `maturity` broadcast.
    maturity
        T, in years.
    tol
        The error allowed, as for `bond`.

    Returns
    -------
    float or numpy.ndarray
        Times the loss given default, it is the protection leg of a CDS.

    Raises
    ------
    InputError
        If an argument is out of range.
    AccuracyError
        If the value does not settle to within `tol`.
    """
    if not isinstance(model, Joint):
        raise InputError(f"model must be a Joint(rate, intensity), not {type(model).__name__}")
    return two_factor_prices(model, y0, maturity, 1.0, tol, is_protection=True)[0]


def two_factor_prices(
    model: Model2, y0: Any, maturity: ArrayLike, lam: ArrayLike, tol: float, is_protection: bool
) -> tuple[Any, Any]:
    """The prices, and an estimate of the absolute error of each."""
    tol, (one, other) = number("tol", tol, 1e-13, 0.1), pair("y0", y0)
    shape, (first, second, times, lams) = flattened(
        y1=finite_array("y0", one),
        y2=finite_array("y0", other),
        maturity=finite_array("maturity", maturity, 0.0),
        lam=finite_array("lam", lam, -np.inf if isinstance(model, Joint) else 0.0),
    )
    for part, states in zip(model._parts, (first, second), strict=True):
        part._chart.check("y0", states, part)
    value, error = np.full(times.size, float(not is_protection)), np.zeros(times.size)
    for each, at in grouped(lams, np.flatnonzero((times > 0) & (lams != 0))):
        terms = (first[at], second[at]), times[at], each, tol
        value[at], error[at] = _Problem(model, *terms, is_protection).settled()
    return shaped(value, shape), shaped(error, shape)


@dataclasses.dataclass
class _Problem:
    model: Model2
    states: States
    times: Floats
    lam: float
    tol: float
    is_protection: bool

    def settled(self) -> tuple[Floats, Floats]:
        """The grid is refined until the next one agrees, and then the steps are."""
        apart, error = self._independent()
        if self._is_product and not self.model.correlation:
            return apart, error
        solve, horizon = functools.cache(self._solve), float(self.times.max())
        planes = (Plane(self.model, self.states, horizon, self.lam, k) for k in range(_LEVELS))
        plane, least = next(planes), np.inf
        for finer in planes:
            of_grid = apart * np.abs(solve(finer, 1) - solve(plane, 1))
            if self._worst(of_grid, apart * solve(plane, 1)) <= self.tol / 2:
                break
            plane = finer
        for found, of_steps in extrapolated(functools.partial(solve, plane)):
            value, errors = apart * found, error + of_grid + apart * np.abs(of_steps)
            if (least := min(least, self._worst(errors, value))) <= self.tol:
                return np.maximum(value, 0.0), errors
        raise AccuracyError(
            f"the value under {self.model} settles only to {least:.0e}, and tol is {self.tol:g}: "
            "raise tol, or start from a less extreme y0"
        )

    @staticmethod
    def _worst(errors: Floats, values: Floats) -> float:
        worst = float((errors / np.maximum(values, _SMALL_PRICE)).max())
        return worst if np.isfinite(worst) else np.inf

    @property
    def _is_product(self) -> bool:
        """Whether it is two GTFK bonds, times a factor for their correlation."""
        return isinstance(self.model, Joint) and not self.is_protection

    def _independent(self) -> tuple[Floats, Floats]:
        value, error = np.ones(self.times.size), np.zeros(self.times.size)
        for part, y in zip(self.model._parts, self.states, strict=True) if self._is_product else ():
            process = part._process(y, float(self.times.max()), [self.lam])
            bond, own = composed_bonds(
                process, process._to_x(y), self.times, self.lam, self.tol / 4
            )
            value, error = value * bond, error * bond + own * value
        return value, error

    def _solve(self, plane: Plane, parts: int) -> Floats:
        """Each step discounts for half its length, diffuses, and discounts again.

        For a product, the result is the ratio to that of independent states.
        """
        rate, found, done = self.lam * plane.rate[:, None, :], np.empty(self.times.size), 0.0
        values = np.full(rate.shape, float(not self.is_protection))
        alone = [np.ones(grid.size) for grid in plane.grids]
        for time, at in grouped(self.times):
            count = parts * int(np.ceil((time - done) / plane.longest_step))
            step, half, done = plane.step(length := (time - done) / count), length / 2, time
            kept, paid = np.exp(-half * rate), np.zeros(1)
            if self.is_protection:
                paid = half * plane.rates[1] * exprel(-half * rate)
            for _ in range(count):
                values = paid + kept * step.mean(paid + kept * values)
            y = self.states[0][at], self.states[1][at]
            found[at] = plane.read(values[:, 0], *y)
            for k, own in enumerate(step.marginals if self._is_product else ()):
                kept = np.exp(-half * self.lam * plane.rates[k].ravel())
                alone[k] = np.linalg.matrix_power(kept[:, None] * own * kept, count) @ alone[k]
                found[at] /= np.maximum(plane.reader(k, y[k]) @ alone[k], 1e-300)
        return found
