"""The fit to a curve, by forward induction on state prices."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gtfk._models.fitted import Fitting
from gtfk._models.reach import HIGHEST_RATE, deviation_after, duration, span
from gtfk._steps.band import combine, roll_forward
from gtfk._steps.chain import Chain, ChainBuilder, forward
from gtfk._steps.step import Steps
from gtfk._steps.weights import ENDS, discounted_end
from gtfk_kernels import WIDTH, Floats, Ints, inline, kernel, merged_times
from gtfk_kernels.errors import AccuracyError
from gtfk_kernels.lanes import load, splat, store, total

_MAX_TILT = 0.5


@dataclass(frozen=True, eq=False)
class Fit:
    """Step k runs from times[k] to times[k + 1], under the rate levels[k] (1 + tilts[k] s) r(Y).

    Here s runs from −1 to 1. Each link is divided by the curve's own discount over its step, so
    products of links give bonds relative to today's forward bonds, and are 1 from today's state.
    `mean_rates` is E[r(Y)] at each time, in that time's forward measure.
    """

    times: Floats  # (step + 1,)
    chain: Chain
    levels: Floats  # (step,)
    tilts: Floats  # (step,)
    mean_rates: Floats  # (step + 1,)


def pillars_within(fitted: Fitting, horizon: float) -> Floats:
    """The times at which λ(t) or σ(t) jumps. An added φ(t) leaves no trace in relative bonds."""
    inner = fitted.curve._times[1:-1] if fitted.scaled else np.empty(0)
    if fitted.noise:
        inner = merged_times(np.append(0.0, inner), fitted.noise.jumps)[1:]
    return inner[inner < horizon]


def fitted_span(
    fitted: Fitting,
    starts: tuple[float, float],
    horizon: float,
    deviations: float,
    to_the_top: bool = True,
) -> tuple[float, float]:
    """The range of x that matters to the fitted model's bonds which start between `starts`.

    Unless `to_the_top`, it leaves out even those starts from which no path lives for a day.
    """
    model = fitted.model
    if not fitted.scaled:
        return span(model, starts, horizon, 1.0, deviations)
    # When few paths survive, those that do are rare ones.
    decay = fitted.shift * horizon - float(fitted.curve.log_value(np.array(horizon)))
    low, high = span(model, starts, horizon, 0.0, math.sqrt(deviations**2 + 2 * max(decay, 0.0)))
    if not model._logarithmic:
        return low, high
    forwards = fitted.curve._forwards + fitted.shift
    p = model._potential
    level = -p.m0 / p.m1 if p.m1 else math.log(p.m2 / model._reversion) if p.m2 else fitted.x0
    convexity = 0.0 if p.m2 else 0.5 * p.sigma**2 * min(horizon, -0.5 / p.m1 if p.m1 else horizon)
    if model._reversion < 0:
        level = fitted.x0 + (p.m0 + p.m1 * fitted.x0) * duration(model._reversion, horizon)
        convexity = 0.5 * deviation_after(model, horizon) ** 2
    # λ(t) is at least the forward over E[Y].
    least_forward = forwards[forwards > 1e-14].min(initial=1.0)
    least = least_forward * math.exp(-min(max(level, fitted.x0) + convexity, 200.0))
    if not to_the_top:
        starts = starts[0], min(starts[1], max(math.log(HIGHEST_RATE / least) - 2.0, fitted.x0))
    return low, span(model, starts, horizon, float(least), deviations)[1]


def nearby_level(lam: float, ratio: float) -> float:
    """The power of `ratio` nearest to λ, so that steps of similar λ share an x̄ table.

    With an infinite ratio, all take that of λ = 0.
    """
    return ratio ** round(math.log(lam, ratio)) if lam > 0 and ratio < math.inf else 0.0


def fit(fitted: Fitting, steps: Steps, times: Floats, ratio: float = 1.06) -> Fit:
    """Fit the steps between `times`, which include the curve's pillars.

    Steps whose λ are nearest to the same power of `ratio` share an x̄ table.
    """
    lengths = np.diff(times)
    rates, start = fitted.model._rate(steps.grid.nodes), steps.grid.index(fitted.x0)
    prices, mean_rates = np.zeros(rates.size), np.full(times.size, np.nan)
    prices[start], mean_rates[0] = 1.0, rates[start]
    levels, tilts = np.ones(lengths.size), np.zeros(lengths.size)
    if fitted.scaled:
        builder, mean, slope = ChainBuilder(lengths.size, rates.size), float(rates[start]), 0.0
        decays = np.maximum(fitted.shift * lengths - np.diff(fitted.curve.log_value(times)), 0.0)
        links = zip(times.tolist(), lengths.tolist(), decays.tolist(), strict=False)
        for k, (time, length, decay) in enumerate(links):
            step, lam = steps(length, time), decay / (length * mean)
            paths, (stencils, first) = step.paths(nearby_level(lam, ratio)), step.stencils
            # Neighbouring steps tilt alike, which saves Newton's method a round.
            weights, lam, tilt = _fit_step(
                paths, step.end_rates, prices, decay, lam, mean, slope * length
            )
            band = builder.room(k, first, stencils.shape[2])
            scale, mean = _take_step(stencils, first, weights, rates, prices, band)
            if not (mean > 0 and lam >= 0):
                break
            builder.chain.scales[k], mean_rates[k + 1] = scale, mean
            levels[k], tilts[k], slope = lam, tilt, tilt / length
        chain = builder.finish()
    else:
        chain = unfitted_chain(steps, times)
        _normalise(chain, prices, rates, mean_rates)
    if np.isnan(mean_rates).any():
        raise AccuracyError(
            f"{fitted.model} cannot be fitted to the curve at "
            f"{fitted.curve.label(times[np.isnan(mean_rates).argmax()])}: "
            "lower sigma, or raise the mean reversion a"
        )
    return Fit(times, chain, levels, tilts, mean_rates)


def unfitted_chain(steps: Steps, times: Floats) -> Chain:
    """The steps between `times`, under the model's own rate."""
    builder, lengths = ChainBuilder(times.size - 1, steps.grid.size), np.diff(times).tolist()
    alike = defaultdict(list)
    for k, (length, start) in enumerate(zip(lengths, times.tolist(), strict=False)):
        alike[steps.kind(length, start)].append(k)
    for links in alike.values():
        builder.put(np.array(links), steps(lengths[links[0]], times[links[0]]).band(1.0))
    return builder.finish()


@inline
def _rescale(prices: Floats, rates: Floats) -> tuple[float, float]:
    """Give the state prices π a sum of 1. Returns their scale 1/Σπ, and then Σ π r, or NaN."""
    mass = mean = 0.0
    for i in range(prices.size):
        mass += prices[i]
        mean += prices[i] * rates[i]
    scale = 1.0 / mass
    for i in range(prices.size):
        prices[i] *= scale
    return scale, mean / mass if 0.0 < mass < math.inf else math.nan


@kernel
def _normalise(chain: Chain, prices: Floats, rates: Floats, mean_rates: Floats) -> None:
    """Scale each link so that the state prices π keep a sum of 1.

        scales[k] = 1/Σ(π Bₖ)        π ← scales[k] π Bₖ        mean_rates[k + 1] = Σ π r

    The scales are 1 on entry. `prices` and `rates`: (node,). mean_rates: (link + 1,).
    """
    for k in range(chain.scales.size):
        prices = forward(chain, k, k + 1, prices)
        chain.scales[k], mean_rates[k + 1] = _rescale(prices, rates)


@kernel
def _take_step(
    stencils: Floats, first: Ints, weights: Floats, rates: Floats, prices: Floats, band: Floats
) -> tuple[float, float]:
    """Fill the `band` B of a step with these weights, set π ← π B, and then `_rescale`."""
    combine(stencils, weights, band)
    for i, price in enumerate(roll_forward(band, band.shape[1], first, 1.0, prices)):
        prices[i] = price
    return _rescale(prices, rates)


@kernel
def _fit_step(
    paths: Floats,
    end_rates: Floats,
    prices: Floats,
    decay: float,
    lam: float,
    mean_rate: float,
    tilt: float,
) -> tuple[Floats, float, float]:
    """Newton's method for the λ under which the state prices π shrink by e^−decay.

        Σ π w exp(−λ(I + tilt·J)) = e^−decay        tilt = (r₀ − r₁)/(r₀ + r₁), within ±½

    Here r₀ = `mean_rate` and r₁ are E[r(Y)] at the step's start and end: λ(t) E[r(Y)] is the flat
    forward, so λ tilts against its change. The given `lam` and `tilt` are first guesses.

    paths: (3, end, average, state), w, I and J. end_rates: (end, state). prices: (state,).
    Returns the end nodes' weights as (end, state), λ (NaN on failure) and the tilt.
    """
    count = prices.size
    weights = np.empty((ENDS, count))
    tilt = min(max(tilt, -_MAX_TILT), _MAX_TILT)
    lam *= 1.0 + tilt
    for attempt in range(60):
        masses, slopes, rate_sums = splat(0.0), splat(0.0), splat(0.0)
        for end in range(ENDS):
            for i in range(0, count, WIDTH):
                weight, slope = discounted_end(paths, end, i, lam, tilt)
                store(weights, end * count + i, weight)
                price = load(prices, i)
                masses += price * weight
                slopes += price * slope
                rate_sums += price * weight * load(end_rates, end * count + i)
        mass = total(masses)
        residual = math.log(mass) + decay
        end_rate, used_tilt = total(rate_sums) / mass, tilt
        if attempt < 3:
            tilt = min(max((mean_rate - end_rate) / (mean_rate + end_rate), -_MAX_TILT), _MAX_TILT)
        if decay == 0.0 or (abs(residual) < 1e-12 and abs(tilt - used_tilt) < 1e-7):
            return weights, lam, used_tilt
        lam = max(lam + residual * mass / total(slopes), 0.1 * lam)
    return weights, math.nan, tilt
