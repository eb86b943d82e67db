"""An FX option's value by simulation from given states, on short steps of both rates.

Given the rates' paths the exchange rate is lognormal, so each path takes Black's formula.
"""

from itertools import pairwise

import numpy as np
from scipy.stats import norm

from brute_force import Process


def simulated_call(models, vol, correlations, start, expiry, states, spot, strikes, paths=40_000):
    """Values in the base currency for each strike, and their standard errors.

    `models` are the base's and the foreign one, with their `states` at the time `start`.
    `correlations` are those of base with foreign, base with FX, and foreign with FX.
    """
    between, with_base, with_foreign = correlations
    mixing = np.linalg.cholesky(
        [[1, between, with_base], [between, 1, with_foreign], [with_base, with_foreign, 1]]
    )
    base, foreign = rates = [Process(model, expiry, 2 * paths) for model in models]
    for each, state in zip(rates, states, strict=True):
        each.y[:] = state
    random, noise = np.random.default_rng(0), 0.0
    times = np.union1d(
        np.linspace(start, expiry, int(12 * (expiry - start)) + 1),
        np.arange(np.ceil(start), expiry),
    )
    for first, last in pairwise(times):
        z = random.standard_normal((2, paths))
        z, root = mixing[:, :2] @ np.hstack((z, -z)), np.sqrt(last - first)
        base.step(first, last, z[0])
        foreign.step(first, last, z[1] - with_foreign * vol * root)
        noise += vol * root * z[2]
    whole = vol * np.sqrt(expiry - start)
    left = whole * mixing[2, 2]
    sides = [spot * foreign.discount * np.exp(noise - (whole**2 - left**2) / 2), base.discount]
    bonds = [x.table.bond(start, expiry, y) for x, y in zip(rates[::-1], states[::-1], strict=True)]
    controls = np.array([sides[0] - spot * bonds[0], sides[1] - bonds[1]]).T
    d = np.log(sides[0] / np.outer(strikes, sides[1])) / left + left / 2
    values = (sides[0] * norm.cdf(d) - np.outer(strikes, sides[1]) * norm.cdf(d - left)).T
    # The two sides' means are known, and so serve as controls.
    centred = controls - controls.mean(axis=0)
    values -= controls @ np.linalg.lstsq(centred, values, rcond=None)[0]
    pairs = values.reshape(2, paths, -1).mean(axis=0)
    return pairs.mean(axis=0), pairs.std(axis=0) / np.sqrt(paths)
