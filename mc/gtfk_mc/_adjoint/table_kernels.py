"""The kernels of the reverse sweep. Slopes to a function are indexed [state, column]."""

import numpy as np

from gtfk._steps.chain import Chain, backward, backward_columns, forward
from gtfk_kernels import WIDTH, Floats, Ints, inline, inline_owning, kernel
from gtfk_kernels.lanes import item, load, splat, store


@inline
def _add_dot(function: Floats, slopes: Floats, scale: float, out: Floats) -> None:
    columns = slopes.shape[1]
    for column in range(0, columns, 2 * WIDTH):
        first = second = splat(0.0)
        for state in range(function.size):
            first += item(function, state) * load(slopes, state * columns + column)
            second += item(function, state) * load(slopes, state * columns + column + WIDTH)
        store(out, column, load(out, column) + scale * first)
        store(out, column + WIDTH, load(out, column + WIDTH) + scale * second)


@inline_owning
def _product(first: Floats, second: Floats) -> Floats:
    result = np.empty(first.size)
    for i in range(0, first.size, WIDTH):
        store(result, i, load(first, i) * load(second, i))
    return result


@kernel
def dots(functions: Floats, rows: Ints, slopes: Floats) -> Floats:
    """Each function's sum over the states, against the slopes of its row."""
    out = np.zeros((len(functions), slopes.shape[2]))
    for k in range(len(functions)):
        _add_dot(functions[k], slopes[rows[k]], 1.0, out[k])
    return out


@kernel
def push(entries: Floats, first: Ints, scale: float, slopes: Floats, size: int) -> Floats:
    """The transpose of a band's step back from a grid of that `size`."""
    states, columns = slopes.shape
    out, width = np.zeros((size, columns)), entries.size // states
    for state in range(states):
        for column in range(0, columns, WIDTH):
            own = scale * load(slopes, state * columns + column)
            for k in range(width):
                at = (first[state] + k) * columns + column
                store(out, at, load(out, at) + item(entries, state * width + k) * own)
    return out


@kernel
def push_through_chain(
    chain: Chain,
    links: Ints,
    rates: Floats,
    mean_rates: Floats,
    values: Floats,
    slopes: Floats,
    sums: Floats,
) -> None:
    """The transpose of a sweep. With `rates`, each link adds to its plain and weighted sums."""
    size = values.shape[1]
    for row in range(links.size - 1):
        own, start, stop = slopes[row], links[row], links[row + 1]
        between = np.empty((stop - start + 1, size))
        if rates.size:
            carried = values[row + 1]
            for link in range(stop, start - 1, -1):
                for i in range(0, size, WIDTH):
                    store(between[link - start], i, load(carried, i))
                carried = backward(chain, max(link - 1, start), link, carried)
        for link in range(start, stop):
            entries = chain.entries[chain.offsets[link] :][: size * chain.widths[link]]
            pushed = push(entries, chain.firsts[link], chain.scales[link], own, size)
            if rates.size:
                before, after = between[link - start], between[link - start + 1]
                _add_dot(before, own, 1.0, sums[0, link])
                _add_dot(_product(before, rates), own, 0.5 / mean_rates[link], sums[1, link])
                _add_dot(_product(after, rates), pushed, 0.5 / mean_rates[link + 1], sums[1, link])
            own = pushed
        for at in range(0, own.size, WIDTH):
            store(slopes[row + 1], at, load(slopes[row + 1], at) + load(own, at))


@kernel
def hedge_amounts(
    chain: Chain, rates: Floats, mean_rates: Floats, start: int, slopes: Floats
) -> Floats:
    """The bonds to each link's end that together have these slopes to each link's δΦ."""
    (links, columns), size = slopes.shape, rates.size
    weights, prices = np.empty((links, size)), np.zeros(size)
    prices[start] = 1.0
    for link in range(links):
        opening = forward(chain, link, link + 1, _product(prices, rates))
        prices = forward(chain, link, link + 1, prices)
        for i in range(size):
            closing = prices[i] * rates[i] / mean_rates[link + 1]
            weights[link, i] = 0.5 * (opening[i] / mean_rates[link] + closing)
    amounts, hedge = np.zeros((links, columns)), np.zeros((size, columns))
    for link in range(links - 1, -1, -1):
        own, scale = amounts[link], -1.0 / weights[link].sum()
        _add_dot(weights[link], hedge, scale, own)
        for column in range(0, columns, WIDTH):
            store(own, column, load(own, column) + scale * load(slopes[link], column))
            for at in range(column, hedge.size, columns):
                store(hedge, at, load(hedge, at) + load(own, column))
        hedge = backward_columns(chain, link, link + 1, hedge)
    return amounts


@kernel
def to_node_slopes(slopes: Floats) -> None:
    """From the slopes to splines' coefficients, to those to the values at their nodes. In place."""
    count, size, columns = slopes.shape
    pivots = np.zeros(size)
    for i in range(1, size - 1):
        pivots[i] = 1.0 / (4.0 - pivots[i - 1])
    for number in range(count):
        own = slopes[number]
        for i in range(1, size - 1):
            for at in range(i * columns, (i + 1) * columns, WIDTH):
                earlier = load(own, at - columns) if i > 1 else splat(0.0)
                store(own, at, (6.0 * load(own, at) - earlier) * pivots[i])
        for i in range(size - 3, 0, -1):
            for at in range(i * columns, (i + 1) * columns, WIDTH):
                store(own, at, load(own, at) - pivots[i] * load(own, at + columns))
        for column in range(columns):
            own[0, column] -= own[1, column] / 6
            own[size - 1, column] -= own[size - 2, column] / 6
