"""The share of each hot kernel's floating-point instructions that work on whole vectors."""

import re

import numba
import pytest

import books
import gtfk
import gtfk_mc as mc
from gtfk._lattice import fit
from gtfk._steps import chain, weights
from gtfk._tables import lookup
from gtfk_kernels import jit
from gtfk_mc._measures import quantiles, sums, weighted_sums
from gtfk_mc._model import paths
from gtfk_mc._operations import table_reads
from gtfk_mc._sampling import brownian

KERNELS = [
    brownian.draw_bridged,
    paths.evolve,
    table_reads.read_table.forward,
    sums.add_profiles,
    weighted_sums.add_measures.forward,
    quantiles.count_values,
    lookup.read_many,
    weights.weigh_nodes,
    fit._fit_step,
    chain.backward_columns,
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
        fresh = numba.njit(**jit._OPTIONS)(kernel.py_func)
        fresh.compile(signature := (kernel.signatures or jit.by_address(kernel).signatures)[0])
        found = ARITHMETIC.findall(fresh.inspect_asm(signature))
        if not found:
            pytest.skip("this processor's instructions are not known here")
        share = sum(bool(PACKED.search(each)) for each in found) / len(found)
        detail = f"of {len(found)} arithmetic instructions"
        report(f"vector share of {kernel.__name__}", share, least=0.5, detail=detail)
