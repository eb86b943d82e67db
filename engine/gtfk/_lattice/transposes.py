"""The transposes of rollback and of the fit. The adjoint of a function is (state, column)."""

import numpy as np

from gtfk._steps.chain import Chain, backward, backward_columns, forward
from gtfk_kernels import WIDTH, Floats, Ints, inline_owning, kernel
from gtfk_kernels.lanes import item, load, store
from gtfk_kernels.sums import add_dot


@inline_owning
def _product(first: Floats, second: Floats) -> Floats:
    result = np.empty(first.size)
    for i in range(0, first.size, WIDTH):
        store(result, i, load(first, i) * load(second, i))
    return result


@kernel
def transposed_band(entries: Floats, first: Ints, scale: float, bar: Floats, size: int) -> Floats:
    """out[first[s] + k, c] += scale · entries[s, k] · bar[s, c], with `out` of (size, column)."""
    states, columns = bar.shape
    out, width = np.zeros((size, columns)), entries.size // states
    for state in range(states):
        for column in range(0, columns, WIDTH):
            scaled = scale * load(bar, state * columns + column)
            for k in range(width):
                at = (first[state] + k) * columns + column
                store(out, at, load(out, at) + item(entries, state * width + k) * scaled)
    return out


@kernel
def transposed_sweep(
    chain: Chain,
    links: Ints,
    rates: Floats,
    mean_rates: Floats,
    values: Floats,
    bars: Floats,
    sums: Floats,
) -> None:
    """bars[n + 1] += Kₙᵀ bars[n], where Kₙ is the product of the links from links[n] on.

    `values` is (node, state) after the sweep, and `bars` (node, state, column). With `rates`,
    each link adds ⟨v̄, v⟩ to sums[0, link], and to sums[1, link] the mean over its two ends of
    ⟨v̄, g v⟩, with g = rate / mean rate.
    """
    size = values.shape[1]
    for node in range(links.size - 1):
        bar, start, stop = bars[node], links[node], links[node + 1]
        between = np.empty((stop - start + 1, size))
        if rates.size:
            rolled = values[node + 1]
            for link in range(stop, start - 1, -1):
                for i in range(0, size, WIDTH):
                    store(between[link - start], i, load(rolled, i))
                rolled = backward(chain, max(link - 1, start), link, rolled)
        for link in range(start, stop):
            entries = chain.entries[chain.offsets[link] :][: size * chain.widths[link]]
            later = transposed_band(entries, chain.firsts[link], chain.scales[link], bar, size)
            if rates.size:
                before, after = between[link - start], between[link - start + 1]
                add_dot(before, bar, 1.0, sums[0, link])
                add_dot(_product(before, rates), bar, 0.5 / mean_rates[link], sums[1, link])
                add_dot(_product(after, rates), later, 0.5 / mean_rates[link + 1], sums[1, link])
            bar = later
        for at in range(0, bar.size, WIDTH):
            store(bars[node + 1], at, load(bars[node + 1], at) + load(bar, at))


@kernel
def hedge_amounts(
    chain: Chain, rates: Floats, mean_rates: Floats, origin: int, shifts_bar: Floats
) -> Floats:
    """The transpose of the fit: amounts A of bonds with Σⱼ A[j] ∂Rⱼ/∂Φₖ = shifts_bar[k].

    Rⱼ is the relative bond to the end of link j, and Φₖ the integral of the rate's move over
    link k. The system is triangular, and solved from the last link. Both are (link, column).
    """
    (links, columns), size = shifts_bar.shape, rates.size
    weights, prices = np.empty((links, size)), np.zeros(size)
    prices[origin] = 1.0
    for link in range(links):
        opening = forward(chain, link, link + 1, _product(prices, rates))
        prices = forward(chain, link, link + 1, prices)
        for i in range(size):
            closing = prices[i] * rates[i] / mean_rates[link + 1]
            weights[link, i] = 0.5 * (opening[i] / mean_rates[link] + closing)
    amounts, hedge = np.zeros((links, columns)), np.zeros((size, columns))
    for link in range(links - 1, -1, -1):
        amount, scale = amounts[link], -1.0 / weights[link].sum()
        add_dot(weights[link], hedge, scale, amount)
        for column in range(0, columns, WIDTH):
            store(amount, column, load(amount, column) + scale * load(shifts_bar[link], column))
            for at in range(column, hedge.size, columns):
                store(hedge, at, load(hedge, at) + load(amount, column))
        hedge = backward_columns(chain, link, link + 1, hedge)
    return amounts
