"""Arrays of all paths that are kept between quotes, within a bound on their memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, store
from gtfk_mc._market.factors import Factor, Rate
from gtfk_mc._model.block import Block, FactorBlock
from gtfk_mc._model.cross_asset import Party, PathModel
from gtfk_mc._operations.program import Program
from gtfk_mc._sampling.normals import Sampler

# The fixings of one trade need no more of the bridge's normals than this.
_KEPT_NORMALS = 3


class Store:
    """A key says all that its array depends on, so none goes stale. The longest unused go first."""

    def __init__(self, most_bytes: float) -> None:
        self.most_bytes, self.bytes, self._lock = most_bytes, 0, threading.Lock()
        self._arrays = OrderedDict[Hashable, Any]()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key in self._arrays:
                self._arrays.move_to_end(key)
            return self._arrays.get(key)

    def put(self, arrays: dict[Hashable, Any]) -> None:
        with self._lock:
            self._arrays |= arrays
            self.bytes = sum(each.nbytes for each in self._arrays.values())
            while self.bytes > self.most_bytes:
                self.bytes -= self._arrays.popitem(last=False)[1].nbytes


class Loan:
    """One quote's arrays, for all its threads: those that it found, and the `new` that it fills."""

    def __init__(self, source: Store, blocks: int) -> None:
        self._store, self._blocks, self._lock = source, blocks, threading.Lock()
        self._found: dict[Hashable, Any] = {}
        self.new: dict[Hashable, Any] = {}

    def found(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._found:
                self._found[key] = self._store.get(key)
            return self._found[key]

    def room(self, key: Hashable, like: Any) -> Any:
        """For that array of each block; or for one block at a time, if all would not fit."""
        with self._lock:
            held = (x for x in (*self._found.values(), *self.new.values()) if x is not None)
            left = self._store.most_bytes - sum(each.nbytes for each in held)
            if key not in self.new and self._blocks * like.nbytes <= left:
                self.new[key] = np.empty((self._blocks, *like.shape), like.dtype)
            return self.new[key] if key in self.new else np.empty((1, *like.shape), like.dtype)


class KeptBlock(Block):
    """It takes the common factors' paths from a loan, as far as the first so many `nodes`."""

    def __init__(
        self,
        terms: tuple[Program, PathModel, Sampler, int, int],
        loan: Loan,
        keys: dict[Factor, Hashable],
        nodes: int,
    ) -> None:
        super().__init__(*terms)
        self._loan, self._keys, self.nodes = loan, keys, nodes
        self._kept: dict[Hashable, Any] = {}

    def kept(self, key: Hashable, record: Callable[[], Any], parts: int = 1) -> Any:
        """All blocks' arrays of (part, row, path). Unless they are found, `record` fills them."""
        if (found := self._loan.found(key)) is None:
            fresh = record()
            fresh = fresh.reshape(parts, -1, BLOCK)
            found = self._loan.room(key, fresh)
            self.program.record(_save, fresh, self.program.block, found)
        return found

    def restored(self, kept: Any, rows: int, wanted: int | None = None) -> Any:
        """The block's, as (part, row, path) with so many `rows`. Those not `wanted` stay 0."""
        out = np.zeros((kept.shape[1], rows, BLOCK), kept.dtype)
        count = min(rows, kept.shape[2], rows if wanted is None else wanted)
        self.program.record(_restore, kept, self.program.block, count, out)
        return out

    def on_nodes(self, key: Hashable, record: Callable[[], Floats], parts: int = 1) -> Floats:
        """An array of (part × node, path)."""
        if key not in self._kept:
            kept = self.kept(key, record, parts)
            self._kept[key] = self.restored(kept, kept.shape[2], self.nodes).reshape(-1, BLOCK)
        return self._kept[key]

    def paths(self, factor: Factor, party: Party | None = None, keep: bool = False) -> FactorBlock:
        def simulated() -> FactorBlock:
            return Block.paths(self, factor, party, keep)

        if factor not in self._keys:
            return simulated()
        count = len(self.states_of(factor))
        states = self.on_nodes((self._keys[factor], "states"), lambda: simulated().states, count)
        return FactorBlock(states, self.on_nodes(self._keys[factor], lambda: simulated().discounts))

    def bridge_normals(self, rate: Rate, count: int) -> Any:
        def drawn() -> Any:
            return Block.bridge_normals(self, rate, _KEPT_NORMALS)[:_KEPT_NORMALS]

        if not 0 < count <= _KEPT_NORMALS or len(self.states_of(rate)) > 1:
            return super().bridge_normals(rate, count)
        if (key := ("bridge", self._model.rates.index(rate), self._steps)) not in self._kept:
            kept = self.kept(key, drawn, _KEPT_NORMALS)
            self._kept[key] = self.restored(kept, kept.shape[2], self.nodes)
        return self._kept[key]


@kernel
def _save(values: Any, block: Ints, kept: Any) -> None:
    """kept[block] = values. With room for one block alone, it goes there."""
    first = block[0] % len(kept) * values.size
    for at in range(0, values.size, WIDTH):
        store(kept, first + at, load(values, at))


@kernel
def _restore(kept: Any, block: Ints, rows: int, out: Any) -> None:
    """out[part, :rows] = kept[block, part, :rows]."""
    for part in range(len(out)):
        source, target = kept[block[0] % len(kept), part], out[part]
        for at in range(0, rows * BLOCK, WIDTH):
            store(target, at, load(source, at))
