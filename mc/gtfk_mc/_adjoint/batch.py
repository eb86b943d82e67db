"""One netting set's adjoint: its tables, its tasks, and the reverse sweep that ends it."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from gtfk._models.reach import deviation_after
from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_kernels.splines import to_splines
from gtfk_mc._adjoint.path_jumps import EXERCISE_WINDOW, WINDOW_YEARS
from gtfk_mc._adjoint.path_tape import OURS, THEIRS, AdjointTape, PathTables
from gtfk_mc._adjoint.table_curve import CurveSlopes, ModelSlopes
from gtfk_mc._adjoint.table_linear import LinearPull
from gtfk_mc._adjoint.table_options import (
    pull_caplets,
    pull_compounded_caplets,
    pull_exercise,
    pull_running_caplet,
)
from gtfk_mc._adjoint.table_protection import pull_protection_tables
from gtfk_mc._adjoint.table_slopes import TableSlopes
from gtfk_mc._adjoint.tallies import MEASURES
from gtfk_mc._engine.member import Member
from gtfk_mc._engine.plan import Job
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import OWN, projection_name
from gtfk_mc._model.paths import Driver
from gtfk_mc._pricing.caplets import CapletRecord
from gtfk_mc._pricing.compounded_caplets import CompoundedRecord, RunningRecord
from gtfk_mc._pricing.exercise import ExerciseRecord
from gtfk_mc._pricing.linear import LinearFlows
from gtfk_mc._pricing.position import PositionBuilder
from gtfk_mc._pricing.table_builder import TableBuilder
from gtfk_mc._sampling.sobol import SCRAMBLINGS

# By factor or projection: sums of the slopes to ℓ at each pillar, or to the logarithm of a spot.
# They are indexed [pillar, measure, scrambling], and come before loss given default.
SetSlopes = dict[str, Floats]
_COLUMNS = MEASURES * SCRAMBLINGS


class Adjoint:
    """A task is one scrambling's paths, so its tallies stay small and give a standard error."""

    def __init__(self, job: Job, days: Ints, settings: Settings) -> None:
        lattice, (self._set,) = job.lattice, job.sets
        self._lattice, builders = lattice, list[PositionBuilder]()
        with lattice.lock:
            member = Member(self._set, lattice, lattice.party, days, False, builders)
            party, own = member.party, lattice.own_survival
            scene = lattice.scene(member.position.factors)
            currencies = {0, *builders[0].tables}
            self._factors = {f"IR:{scene.currencies[k]}": lattice.rates(k) for k in currencies}
            self._factors |= {f"CR:{name}": lattice.reference(name) for name in party.references}
        for name, survival in ((THEIRS, party.survival), (OURS, own)):
            if isinstance(survival, Driver) and survival.factor is not None:
                self._factors[name] = survival.factor
        finished = builders[0].finished
        self._holdings = [(each, finished[each.name]) for each in member.position.holdings]
        rates = {
            name: (each.grid.axis, to_splines(each.fitted.model._rate(each.grid.nodes)))
            for name, each in self._factors.items()
            if each.fitted.scaled
        }
        # Initial margin leaves only the tail of one margin period's move, which bends sooner.
        csa, years = self._set.csa, WINDOW_YEARS
        if csa and csa.initial_margin_quantile:
            years = min(years, csa.mpor_days / 365)
        windows = {each.name: _exercise_windows(builder, years) for each, builder in self._holdings}
        self.rows = 3 * member.nodes.size
        self.tables = PathTables(scene, own, member, rates, windows, settings)

    @staticmethod
    def tasks(settings: Settings) -> list[range]:
        each = settings.paths // (BLOCK * SCRAMBLINGS)
        return [range(k * each, (k + 1) * each) for k in range(SCRAMBLINGS)]

    @classmethod
    def restored(cls, tables: Callable[[], Any], rebuild: Callable[[], Self]) -> Self:
        """The sweep needs the models and the builders, which do not travel."""
        return rebuild()

    def player(self) -> AdjointTape:
        return self.tables.player()

    def finish(self, parts: Iterable[dict[object, Floats]], counts: object) -> list[SetSlopes]:
        tallies: dict[object, Floats] = {}
        for k, part in enumerate(parts):
            for name, each in part.items():
                if not k:
                    tallies[name] = np.empty((*each.shape[:-1], _COLUMNS))
                tallies[name][..., k * MEASURES : (k + 1) * MEASURES] = each
        with self._lattice.lock:
            slopes = self._sweep(tallies)
        return [
            {
                name: each.reshape(-1, SCRAMBLINGS, MEASURES).swapaxes(1, 2)
                for name, each in slopes.items()
            }
        ]

    def _sweep(self, tallies: dict[object, Floats]) -> dict[str, Floats]:
        market, member, times = self._lattice.market, self.tables.member, self.tables.scene.times
        names = {THEIRS: f"CR:{self._set.counterparty}"} | ({OURS: OWN} if market.own else {})
        models = {name: ModelSlopes(each, _COLUMNS) for name, each in self._factors.items()}
        fixed: Any = {name: market._sources[names[name]] for name in names.keys() - models.keys()}
        curves = {name: CurveSlopes(curve, _COLUMNS) for name, curve in fixed.items()} | models
        for name, curve in curves.items():
            if ("steps", name) in tallies:
                models[name].path_steps(tallies["steps", name])
            else:
                curve.mark(times, tallies["nodes", name])
        # Funding grows an interval's amount back to its start.
        base, rows = curves[market._rate_factor], times[member.nodes]
        base.mark(rows[:-1], tallies["funding"][1:])
        base.mark(rows[1:], -tallies["funding"][1:])

        projections, found = (
            [CurveSlopes(each, _COLUMNS) for each in market.projections.values()],
            {},
        )
        for holding, builder in self._holdings:
            currency, rates, swaps = holding.currency, models[f"IR:{holding.currency}"], 0
            table = TableSlopes(builder, holding, tallies, rates, projections)
            for record in builder.records:
                if isinstance(record, LinearFlows):
                    LinearPull(record, table).finish()
                elif isinstance(record, CapletRecord):
                    pull_caplets(record, table, int(member.days[0]))
                elif isinstance(record, CompoundedRecord):
                    pull_compounded_caplets(record, table, int(member.days[0]))
                elif isinstance(record, RunningRecord):
                    to_rows = tallies["deviations", holding.name]
                    pull_running_caplet(record, to_rows, table, int(member.days[0]))
                elif isinstance(record, ExerciseRecord):
                    pull_exercise(record, table)
                else:
                    bonds = tallies["protection bonds", currency, swaps]
                    claims, credit = tallies["claims", currency, swaps], f"CR:{record.reference}"
                    pull_protection_tables(record, bonds, claims, rates, models[credit])
                    swaps += 1
            if holding.spot is not None:
                found[f"FX:{currency}"] = tallies["spot", currency]
        for index, curve in zip(market.projections, projections, strict=True):
            found[projection_name(index)] = curve.on_pillars()
        return found | {names.get(name, name): each.on_pillars() for name, each in curves.items()}


def _exercise_windows(builder: TableBuilder, years: float) -> Floats:
    """For each decision, the gain a window away from its boundary."""
    fitted, spreads = builder.rates.fitted, np.zeros(builder.event_order.size)
    for event, time in builder.decisions.items():
        if time:
            spread = deviation_after(fitted.model, min(time, years))
            spreads[event] = spread * fitted.noise_share(0.0, time)
    return EXERCISE_WINDOW * spreads[builder.event_order] * builder.boundary_slopes
