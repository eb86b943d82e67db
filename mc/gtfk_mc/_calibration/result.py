"""What a calibration returns."""

import datetime
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gtfk import FittedModel, FittedModel2

Sigma = float | dict[datetime.date, float]


class QuoteFit(NamedTuple):
    """One quote's volatility in the market and in the model.

    Attributes
    ----------
    quote
        The option, in words.
    measure
        The kind of volatility: "normal_vol" or "lognormal_vol".
    market, model
        The two volatilities, as decimals.
    """

    quote: str
    measure: str
    market: float
    model: float


def vol_text(measure: str, vol: float, sign: str = "") -> str:
    """A normal volatility in basis points, or a lognormal one in percent."""
    scale, unit = (1e4, "bp") if measure == "normal_vol" else (1e2, "%")
    return f"{scale * vol:{sign}z.2f}{unit}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """A calibrated model, and how well it fits.

    Attributes
    ----------
    factor
        Such as "IR:USD".
    model
        The name of the model.
    a
        The mean reversion; with two factors, a pair.
    sigma
        A number, or a dict from the date on which each step ends to its value; with two factors, a
        pair of those.
    correlation
        That of two factors, or None.
    shift
        That of a positive model.
    fitted
        It takes the place of the factor's curve or model in a `Market`. It remembers the quotes,
        so that `risk` gives the sensitivity to each.
    quotes
        The fit of each quote, in the order given.
    one_factor
        With two factors: the same calibration with one, to compare.
    """

    factor: str
    model: str
    a: float | tuple[float, float]
    sigma: Sigma | tuple[Sigma, Sigma]
    correlation: float | None = None
    shift: float
    fitted: FittedModel | FittedModel2 = field(repr=False)
    quotes: tuple[QuoteFit, ...] = field(repr=False)
    one_factor: "Calibration | None" = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON.

        Returns
        -------
        dict
            Every attribute but `fitted`, with dates as text.
        """
        plain = {name: getattr(self, name) for name in ("factor", "model", "a", "sigma", "shift")}
        plain["sigma"] = _plain(self.sigma)
        if self.correlation is not None:
            plain |= {"a": _plain(self.a), "correlation": self.correlation}
        if self.one_factor:
            plain["one_factor"] = self.one_factor.to_dict()
        return plain | {"quotes": [each._asdict() for each in self.quotes]}

    def to_toml(self) -> str:
        """The model's keys, to end the factor's table in a run file.

        Returns
        -------
        str
            Lines for `model`, `a`, any `shift` and `correlation`, and `sigma`.
        """
        lines = [f'model = "{self.model}"', f"a = {_toml(self.a)}"]
        lines += [f"shift = {self.shift:.10g}"] * bool(self.shift)
        if self.correlation is not None:
            lines.append(f"correlation = {_toml(self.correlation)}")
        if isinstance(self.sigma, dict):
            lines += [f"sigma.{end} = {level:.10g}" for end, level in self.sigma.items()]
        else:
            lines.append(f"sigma = {_toml(self.sigma)}")
        return "\n".join(lines) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return {str(end): level for end, level in value.items()} if isinstance(value, dict) else value


def _toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{end} = {_toml(level)}' for end, level in value.items())} }}"
    return f"{value:.10g}"
