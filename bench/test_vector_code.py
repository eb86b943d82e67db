"""The share of each hot kernel's floating-point instructions that work on whole vectors."""

import re

import numba
import pytest

import books
import gtfk
import gtfk_mc as mc
from gtfk import _chain, _fit, _jit, _lookup, _step_weights
from gtfk_mc._measures import exposure, quantiles
from gtfk_mc._model import paths
from gtfk_mc._pricing import values
from gtfk_mc._sampling import brownian

KERNELS = [
    brownian.draw_bridged,
    paths._evolve,
    values.add_values,
    exposure.add_exposures,
    quantiles.count_values,
    _lookup.read_many,
    _step_weights.weigh_nodes,
    _fit._fit_step,
    _chain.backward_columns,
]
# In x86 and in ARM assembly.
ARITHMETIC = re.compile(
    r"^\s*(v?(?:fn?m(?:add|sub)\d+|add|sub|mul|div)[ps][sd]|f(?:add|sub|mul|ml[as]|div)\b.*)",
    re.MULTILINE,
)
PACKED = re.compile(r"p[sd]$|\.(2d|4s)")


def test_hot_kernels_are_vectorised(report):
    market = books.market()
    mc.xva(market, books.book(books.swap_terms(3)), paths=2)
    gtfk.BondTable.from_fitted(market.rates["EUR"], 1)
    for kernel in KERNELS:
        # Code that came from the cache cannot be inspected.
        fresh = numba.njit(**_jit._OPTIONS)(kernel.py_func)
        fresh.compile(signature := kernel.signatures[0])
        found = ARITHMETIC.findall(fresh.inspect_asm(signature))
        if not found:
            pytest.skip("this processor's instructions are not known here")
        share = sum(bool(PACKED.search(each)) for each in found) / len(found)
        detail = f"of {len(found)} arithmetic instructions"
        report(f"vector share of {kernel.__name__}", share, least=0.5, detail=detail)
