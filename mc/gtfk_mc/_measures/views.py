"""Where a party's default moves a currency, each measure sees the exchange rates of its own event.

A measure that weighs a party's survival sees the rates given that the party lives, and one that
weighs its default sees them just after the jump. One that does neither sees no jump of that party.
"""

from typing import NamedTuple

import numpy as np

from gtfk_mc._market.factors import OWN, Intensity
from gtfk_mc._measures.adjustments import DEFAULTS, MEASURES, OUTLIVES, Measure
from gtfk_mc._measures.factors import Measures
from gtfk_mc._pricing.evaluator import Variant


class View(NamedTuple):
    """The paths as some measures see them. Those are the `slots`, by their places in `MEASURES`."""

    variant: Variant
    slots: list[int]

    def of(self, measures: Measures) -> Measures:
        """With a sign of 0 for all others."""
        terms = measures.terms.copy()
        terms.sign *= np.isin(terms.slot, self.slots)
        return measures._replace(terms=terms)


def views_of(
    measures: Measures,
    counterparty: Intensity,
    jumping: tuple[Intensity, ...],
    first_to_default: bool,
) -> list[View]:
    """The last is the plain one, which also gives the profiles."""

    def event(measure: Measure) -> tuple[tuple[Intensity, ...], Intensity | None]:
        chances = {counterparty: measure.theirs, OWN: measure.ours}
        alive = [
            x for x in chances if x in jumping and (chances[x] != OUTLIVES or first_to_default)
        ]
        return tuple(alive), next((x for x in alive if chances[x] == DEFAULTS), None)

    slots: dict[tuple[tuple[Intensity, ...], Intensity | None], list[int]] = {((), None): []}
    for slot in measures.terms.slot.tolist():
        slots.setdefault(event(MEASURES[slot]), []).append(slot)
    return [View(Variant(alive=x, failed=y), own) for (x, y), own in reversed(slots.items())]
