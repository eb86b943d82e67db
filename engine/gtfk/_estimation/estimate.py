"""Maximum-likelihood estimation, by Newton's method on differences of the likelihood."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gtfk._estimation.first_guess import first_guess
from gtfk._estimation.likelihood import Series, log_terms
from gtfk._models.process import Model, checked_model
from gtfk_kernels import Floats, number
from gtfk_kernels.errors import AccuracyError, InputError

_TOLERANCE = 1e-6
_ITERATIONS, _MOST_BLOCKED = 40, 4
# Differences are taken over this share of a standard error, far above the densities' own noise.
_PROBE = 0.05
_Terms = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The result of `estimate`. Errors come from the likelihood's curvature at its peak.

    Attributes
    ----------
    model
        The fitted model.
    parameters
        All its parameters by name, the fixed ones too.
    errors
        The standard error of each estimated parameter. Fixed parameters are left out.
    covariance
        The inverse of the observed information, in the order of `errors`.
    log_likelihood
        The log-likelihood at the peak.
    transitions
        The number of its terms, which is one less than that of the observations.
    """

    model: Model
    parameters: dict[str, float]
    errors: dict[str, float]
    covariance: Floats = field(repr=False)
    log_likelihood: float
    transitions: int

    @property
    def mean_log_likelihood(self) -> float:
        """The log-likelihood per transition."""
        return self.log_likelihood / self.transitions


def estimate(
    family: Callable[..., Model],
    y: ArrayLike,
    times: ArrayLike | None = None,
    *,
    dt: float | None = None,
    guess: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> Estimate:
    """The parameters that make a time series likeliest, given its first observation.

        θ = argmax Σ ln ψ(y[k+1] | y[k], t[k+1] − t[k]; θ),  where ψ is the transition `density`

    Parameters
    ----------
    family
        Vasicek, BlackKarasinski, Garch, CIR or CEV, or any function from named parameters to a
        model.
    y
        The observations of the state.
    times
        Their rising times, in years and at any spacing. Give this or `dt`.
    dt
        The years between evenly spaced observations.
    guess
        Starting values by name. Any family but those five needs one for each free parameter.
    fixed
        Values, by name, of the parameters that are not to be estimated.

    Returns
    -------
    Estimate
        The model at the likelihood's peak, with standard errors.

    Raises
    ------
    InputError
        If the series is too short or out of range, or the names are not the family's.
    AccuracyError
        If the likelihood has no peak in the model's range, or does not determine a parameter.
    """
    if not callable(family):
        raise InputError("family must be a class such as gtfk.Garch, or a function giving a model")
    series, held = Series.of(y, times, dt), dict(fixed or {})
    given = first_guess(family, series) | dict(guess or {}) | held
    start = {name: number(name, value) for name, value in given.items()}
    try:
        inspect.signature(family).bind(**start)
    except TypeError as error:
        raise InputError(f"guess and fixed must name the family's parameters: {error}") from None
    names = [name for name in start if name not in held]
    if not 0 < len(names) < series.gaps.size - 1:
        raise InputError(
            f"{len(names)} free parameters cannot be estimated from {series.y.size} observations"
        )

    def parameters(point: Floats) -> dict[str, float]:
        return start | dict(zip(names, point.tolist(), strict=True))

    def terms(point: Floats) -> Floats:
        if isinstance(family, type) and "a" in names:
            # A series that runs away has no level b to estimate.
            number("the mean reversion a", parameters(point)["a"], 0.0)
        return log_terms(checked_model(family(**parameters(point))), series, _TOLERANCE)

    best, peak, covariance = _maximise(terms, np.array([start[name] for name in names]), names)
    errors = dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    found = parameters(best)
    return Estimate(family(**found), found, errors, covariance, peak, series.gaps.size)


def _maximise(terms: _Terms, point: Floats, names: list[str]) -> tuple[Floats, float, Floats]:
    """The peak's place, height and covariance. Where it is not concave, steps are BHHH's."""
    value, obstacle, blocked = float(terms(point).sum()), "", 0
    # The columns of `axes` are the directions probed. They adapt to the peak's shape.
    axes = np.diag(1e-3 * np.where(point != 0, np.abs(point), 1.0))
    for iteration in range(_ITERATIONS):
        for _ in range(4):
            try:
                scores, curvature = _differences(terms, point, value, axes)
                break
            except (InputError, AccuracyError) as error:
                axes, obstacle = axes / 4, str(error)
        else:
            break
        gradient, outer_product = scores.sum(axis=1), np.einsum("in,jn->ij", scores, scores)
        peaked = np.linalg.eigvalsh(curvature).min() > 0
        information = curvature if peaked else outer_product
        scales, directions = np.linalg.eigh(information)
        if not scales[0] > 1e-14 * scales[-1]:
            undetermined = names[
                (np.abs(axes @ directions[:, 0]) / np.abs(axes).max(axis=1)).argmax()
            ]
            raise AccuracyError(f"the series does not determine {undetermined}: hold it fixed")
        step = np.linalg.solve(information, gradient)
        if iteration and peaked and gradient @ step < 1e-5:
            return point, value, axes @ np.linalg.inv(curvature) @ axes.T
        point, value, limit = _line_search(terms, point, value, axes @ step)
        if limit:
            # The best direction leads out of range, but others may still lead up.
            for direction, scale in zip(directions.T[::-1], scales[::-1], strict=True):
                alone = axes @ direction * (direction @ gradient) / scale
                point, value, _ = _line_search(terms, point, value, alone)
        obstacle, blocked = limit or obstacle, blocked + 1 if limit else 0
        if blocked == _MOST_BLOCKED:
            break
        axes = _PROBE * axes @ directions / np.sqrt(scales)
    reached = ", ".join(f"{name} = {each:.4g}" for name, each in zip(names, point, strict=True))
    if " a must be" in obstacle:
        obstacle = "The series shows no mean reversion."
    elif obstacle:
        reason = obstacle.partition(":")[0].split("), ")[-1]
        obstacle = f"It rises towards parameters that are out of reach ({reason})."
    raise AccuracyError(
        f"the likelihood has no peak in the model's range; the search stopped at {reached}. "
        f"{obstacle} Hold a parameter fixed, or try another model or period"
    )


def _line_search(
    terms: _Terms, point: Floats, value: float, step: Floats
) -> tuple[Floats, float, str]:
    """The step, halved until it does not lead down; and what barred a longer one, if anything."""
    limit = ""
    for halving in range(12):
        trial = point + step / 2**halving
        try:
            if (higher := float(terms(trial).sum())) > value - 1e-7:
                return trial, higher, limit
        except (InputError, AccuracyError) as error:
            limit = str(error)
    return point, value, limit


def _differences(terms: _Terms, point: Floats, value: float, axes: Floats) -> tuple[Floats, Floats]:
    """Along the axes: each observation's score, and minus the second derivatives of their sum."""
    ups, downs = (np.array([terms(point + side * axis) for axis in axes.T]) for side in (1, -1))
    curvature = np.diag(2 * value - ups.sum(axis=1) - downs.sum(axis=1))
    for i, j in itertools.combinations(range(point.size), 2):
        both = axes[:, i] + axes[:, j]
        along = 2 * value - terms(point + both).sum() - terms(point - both).sum()
        curvature[i, j] = curvature[j, i] = (along - curvature[i, i] - curvature[j, j]) / 2
    return (ups - downs) / 2, curvature
