"""Today's curves and the lattices fitted to them, as traced operations."""

import math
from functools import cached_property

import numpy as np

from gtfk import Curve, Lattice, Lattice2, LatticeAdjoint
from gtfk_kernels import Floats, Ints
from gtfk_kernels.sums import onto_knots
from gtfk_mc._operations.traced import Tape, Traced, derived, exp, gradient, splines, traced


class TracedCurve:
    """`pillars` are the logarithms of its values, to which all its risk comes in the end."""

    def __init__(self, curve: Curve, tape: Tape | None = None) -> None:
        self.curve, self.pillars = curve, Traced(curve.logs, tape)

    def logs(self, times: Floats) -> Traced:
        """ln P(0, t). A time that has passed counts as today."""
        times = np.maximum(times, 0.0)

        def adjoint(bar: Floats) -> None:
            flat = bar.reshape(times.size, -1)
            self.pillars.add_bar(onto_knots(self.curve.times, times.ravel(), flat))

        return derived(self.curve.log_value(times), adjoint, self.pillars)

    def values(self, times: Floats) -> Traced:
        return exp(self.logs(times))

    def log_growths(self, starts: Floats, ends: Floats) -> Traced:
        """ln(P(0, start)/P(0, end))."""
        return self.logs(starts) - self.logs(ends)


class TracedLattice:
    """Each method is that of `gtfk.Lattice`, with its mirror in `gtfk.LatticeAdjoint`.

    Its tape is that of the curve. With a `tape` of its own, it traces amounts alone.
    """

    def __init__(
        self,
        lattice: Lattice | Lattice2,
        curve: TracedCurve | None = None,
        tape: Tape | None = None,
    ) -> None:
        self.lattice, self.curve = lattice, curve or TracedCurve(lattice.model.curve)
        self.times, self.size, self.tape = lattice.times, lattice.grid.size, tape
        if (its_tape := self.curve.pillars.tape) is not None:
            self.tape = its_tape
            its_tape.append(lambda: self.curve.pillars.add_bar(self.adjoint.to_curve()))

    @cached_property
    def adjoint(self) -> LatticeAdjoint:
        assert self.tape is not None
        return LatticeAdjoint(
            self.lattice, self.tape.columns, with_curve=self.curve.pillars.tape is not None
        )

    def splines(self, values: Traced) -> Traced:
        """Through functions of the state on this grid."""
        return splines(values, self.lattice.grid.axis)

    def slope(self, values: Traced, state: int = 0) -> Traced:
        """That of each of (function, node) in one state, by central differences."""
        lines = self.lattice.grid.axis.lines
        later = math.prod(each.size for each in lines[state + 1 :])
        along = gradient(values.reshape(-1, lines[state].size, later))
        return along.reshape(*values.value.shape) * lines[state].nodes_per_unit

    def derivative(self, values: Traced, state: int = 0) -> Traced:
        """The same, to the fourth order."""
        slopes, per_unit = (
            self.slope(values, state),
            self.lattice.grid.axis.lines[state].nodes_per_unit,
        )
        return slopes - self.slope(self.slope(slopes, state), state) * (1 / (6 * per_unit**2))

    def bonds(
        self, t: Floats, maturities: Floats, amounts: Traced | Floats, rows: Ints, count: int
    ) -> Traced:
        """Sums of amount × R(t, maturity), of (count, state)."""
        amounts = traced(amounts)
        terms = t, maturities, amounts.value, rows

        def adjoint(bar: Floats) -> None:
            amounts.add_bar(self.adjoint.relative_bonds(*terms, bar))

        return derived(self.lattice.relative_bonds(*terms, count), adjoint, self)

    def coupons(
        self, dates: tuple[Floats, Floats, Floats], amounts: Traced | Floats, rows: Ints, count: int
    ) -> Traced:
        """Sums of amount × (R(t, start)/R(t, end) − 1), of (count, state)."""
        amounts = traced(amounts)
        terms = *dates, amounts.value, rows

        def adjoint(bar: Floats) -> None:
            amounts.add_bar(self.adjoint.relative_coupons(*terms, bar))

        return derived(self.lattice.relative_coupons(*terms, count), adjoint, self)

    def weighted_bonds(
        self, maturities: Floats, nodes: Ints, weights: Traced, states: slice = slice(None)
    ) -> Traced:
        """out[n, j] = Σₘ weights[n, m, j] · R(times[nodes[n]], maturities[m]), at any distance."""
        bonds = np.maximum(self.lattice.bonds_on_nodes(maturities, nodes)[:, :, states], 0.0)

        def adjoint(bar: Floats) -> None:
            if weights.tape is not None:
                weights.add_bar((bonds[:, None] @ bar).swapaxes(1, 2))
            for m, maturity in enumerate(maturities.tolist()):
                live = (self.times[nodes] < maturity) & weights.value[:, m].any(axis=1)
                bond_bar = np.einsum("nj,njsc->nsc", weights.value[live, m], bar[live])
                self.adjoint.bonds_on_nodes(maturity, nodes[live], bond_bar)

        return derived(np.einsum("nmj,nms->njs", weights.value, bonds), adjoint, self)

    def sweep(self, entering: Traced, first: int) -> Traced:
        """The value on each node from `first` on, of what enters there and later. In place."""
        self.lattice.sweep(values := entering.value, first)

        def adjoint(bar: Floats) -> None:
            self.adjoint.sweep(values, first, bar)
            entering.add_bar(bar)

        return derived(values, adjoint, self)

    def roll_back(
        self,
        values: Traced,
        start: float,
        end: float,
        detail: int = 1,
        positive_part: bool = False,
        where: Floats | None = None,
    ) -> Traced:
        """One step: of the values, of max(values, 0), or of the values `where` another is above 0.

        The best exercise does not change an option's value when it moves, so the adjoint holds it.
        """
        lattice = self.lattice
        step = (
            lattice.step(start, end, detail)
            if isinstance(lattice, Lattice)
            else lattice.step(start, end)
        )
        if positive_part or where is not None:
            step = step.where_positive(values.value if where is None else where)

        def adjoint(bar: Floats) -> None:
            values.add_bar(self.adjoint.step(step, values.value, bar))

        return derived(step(values.value), adjoint, self)
