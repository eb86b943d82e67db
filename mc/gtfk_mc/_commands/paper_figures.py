"""The paper's four figures, on the parameters of its tables 1 and 3."""

import dataclasses
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gtfk
from gtfk_kernels import Floats
from gtfk_mc._commands.paper_data import TABLES, PaperTable

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
_METHODS = ("single", "composed", "pde")
_SIGMAS = (0.25, 0.5, 0.85, 1.2)


def figures() -> dict[str, bytes]:
    drawn = {
        "figure1_parameters.png": _parameters(TABLES[1]),
        "figure2_black_karasinski_densities.png": _densities(TABLES[1]),
        "figure3_bonds.png": _bonds(TABLES[1]),
        "figure4_garch_densities.png": _densities(TABLES[3]),
    }
    images = {}
    for name, figure in drawn.items():
        for axes in figure.axes:
            axes.grid(alpha=0.25)
        figure.savefig(image := io.BytesIO(), format="png", dpi=120)
        images[name] = image.getvalue()
    return images


def _title(table: PaperTable, with_sigma: bool) -> str:
    model = table.model
    is_garch = isinstance(model, gtfk.Garch)
    level = f"{model.b:g}" if is_garch else f"ln {np.exp(model.b):g}"
    name, sigma = "GARCH" if is_garch else "Black-Karasinski", f", σ = {model.sigma}" * with_sigma
    return f"{name}, a = {model.a}, b = {level}{sigma}, $r_0$ = {table.y0}"


def _parameters(table: PaperTable) -> Figure:
    figure = Figure((12, 7), layout="constrained")
    xbar = np.linspace(-11, 2, 261)
    varied = (
        (f"σ = {table.model.sigma}", [(f"T = {t}", table.model.sigma, t) for t in (1, 5, 10, 20)]),
        ("T = 10", [(f"σ = {sigma}", sigma, 10) for sigma in _SIGMAS]),
    )
    for row, (held, cases) in zip(figure.subplots(2, 3, sharex=True), varied, strict=True):
        for colour, (label, sigma, maturity) in zip(_COLOURS, cases, strict=True):
            model = dataclasses.replace(table.model, sigma=sigma)
            found = gtfk.effective_potential(model, xbar, maturity)
            diagonal = _reduced_density(found, sigma)
            for axes, values in zip(row, (found.omega2, found.alpha, diagonal), strict=True):
                axes.plot(xbar, values, color=colour, label=label)
        names = r"$\omega^2$", r"$\alpha$", r"$\bar\rho(\bar x, \bar x)$"
        for axes, name in zip(row, names, strict=True):
            axes.set(title=f"{name} at {held}", xlabel=r"$\bar x$")
        row[0].set_yscale("log")
        row[0].legend()
    figure.suptitle(f"{_title(table, False)}: the self-consistent parameters at λ = 1")
    return figure


def _compared(title: str, x_label: str, y_label: str, error_label: str) -> tuple[Figure, Any, Any]:
    figure = Figure((9, 7.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    top.set(title=title, ylabel=y_label)
    bottom.set(xlabel=x_label, ylabel=error_label, yscale="log", ylim=(1e-13, 100))
    top.plot([], "-", color="gray", label="single GTFK step")
    top.plot([], "o", color="gray", fillstyle="none", label="PDE")
    bottom.plot([], "-", color="gray", label="single")
    bottom.plot([], ":", color="gray", label="composed")
    bottom.legend(loc="upper left", ncols=2)
    return figure, top, bottom


def _draw(top: Any, bottom: Any, x: Any, values: list[Any], scale: Any, **style: str) -> None:
    single, composed, pde = values
    top.plot(x, single, **style)
    top.plot(x[::5], pde[::5], "o", color=style["color"], fillstyle="none", markersize=5)
    for line, method in (("-", single), (":", composed)):
        bottom.plot(x, np.abs(method - pde) / scale, line, color=style["color"])
    top.legend()


def _densities(table: PaperTable) -> Figure:
    title, gap = f"{_title(table, True)}: state prices", "gap to the PDE, over its peak"
    figure, top, bottom = _compared(title, "x = ln r", "density in x", gap)
    width = 7.5 * table.model.sigma
    x = np.log(table.y0) + np.linspace(-width, 0.8 * width, 241)
    model, y0, rates = table.model, table.y0, np.exp(x)
    for colour, t in zip(_COLOURS, (0.5, 2, 5, 10), strict=True):
        values = [rates * gtfk.density(model, rates, y0, t, 1.0, m, tol=1e-6) for m in _METHODS]
        _draw(top, bottom, x, values, values[2].max(), color=colour, label=f"T = {t}")
    return figure


def _bonds(table: PaperTable) -> Figure:
    title = f"{_title(table, False)}: zero-coupon bonds"
    figure, top, bottom = _compared(title, "maturity, years", "bond", "relative gap to the PDE")
    maturities = np.linspace(0.25, 20, 80)
    for colour, sigma in zip(_COLOURS, _SIGMAS, strict=True):
        model = dataclasses.replace(table.model, sigma=sigma)
        values = [gtfk.bond(model, table.y0, maturities, method=method) for method in _METHODS]
        _draw(top, bottom, maturities, values, values[2], color=colour, label=f"σ = {sigma}")
    return figure


def _reduced_density(found: gtfk.EffectivePotential, sigma: float) -> Floats:
    """ρ̄(x̄, x̄) = e^(−Tw) f/(2π σ √(Tα) sinh f), where f = ωT/2 may be imaginary."""
    f, years = np.emath.sqrt(found.omega2) * found.maturity / 2, found.maturity
    free = 2 * np.pi * sigma * np.sqrt(years * found.alpha)
    return np.exp(-years * found.w) / np.sinc(1j * f / np.pi).real / free
