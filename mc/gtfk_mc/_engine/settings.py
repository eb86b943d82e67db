"""The paths, seed and options of a simulation, checked."""

from typing import NamedTuple

from gtfk import InputError
from gtfk_kernels import number, whole_number
from gtfk_mc._basics.limits import MOST_PATHS
from gtfk_mc._basics.threads import thread_count
from gtfk_mc._market.market import Market
from gtfk_mc._products.terms import flag
from gtfk_mc._sampling.normals import SAMPLERS, Sampler


class Settings(NamedTuple):
    paths: int
    sampler: Sampler
    threads: int
    pfe_quantile: float
    first_to_default: bool
    allocate: bool
    # Passes over a changed market do without the checks.
    with_checks: bool = True
    default_time: str = "dates"
    explain: bool = False

    @property
    def with_shares(self) -> bool:
        """Whether each trade's contribution is found."""
        return self.allocate or self.explain

    @classmethod
    def checked(
        cls,
        market: object,
        paths: int,
        seed: int,
        sampler: str,
        threads: int | None,
        pfe_quantile: float = 0.5,
        first_to_default: bool = False,
        allocate: bool = False,
    ) -> "Settings":
        if not isinstance(market, Market):
            raise InputError(f"market must be a Market, not {type(market).__name__}")
        return cls(
            whole_number("paths", paths, 2, MOST_PATHS),
            Sampler(SAMPLERS("sampler", sampler), whole_number("seed", seed, 0, 2**63 - 1)),
            thread_count(threads),
            number("pfe_quantile", pfe_quantile, 1e-4, 1 - 1e-6),
            flag("first_to_default", first_to_default),
            flag("allocate", allocate),
        )
