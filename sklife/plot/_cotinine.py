"""The calibration of cotinine against reported smoking."""

from typing import Any

import numpy as np

from ..preprocessing import fit_cotinine
from ._layer import Layer
from ._style import GREY, axes


def cotinine_calibration(
    intensity: Any,
    cotinine: Any,
    *,
    bins: Any = None,
    unit: str = "",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Current smokers' cotinine by intensity, the classes' means, and the curve of ``preprocessing.fit_cotinine``.

    The first three arguments are that function's; `unit` is the cotinine's.

    Examples
    --------
    >>> import numpy as np
    >>> from sklife import plot
    >>> cigarettes = np.repeat([2, 5, 10, 20, 40], 10)
    >>> cotinine = np.random.default_rng(0).normal(300 + 400 * np.log(cigarettes), 80)
    >>> ax = plot.cotinine_calibration(cigarettes, cotinine, bins=[0, 3, 7, 15, 30, 50], unit="nmol/L")
    """
    fit, ax = fit_cotinine(intensity, cotinine, bins=bins), axes(ax)
    smokers, classes, layer = fit.smokers, fit.classes, Layer(ax, color, label)
    dots = ax.plot(smokers["intensity"], smokers["cotinine"], ".", color=GREY, alpha=0.3, markeredgewidth=0)[0]
    layer.neutral(dots).set_label("Smokers")
    layer.line(classes["intensity"], classes["cotinine"], 0, "Class means", linestyle="none", marker="o", markersize=5)
    grid = np.geomspace(1, smokers["intensity"].max(), 200)
    equation = f"{fit.alpha:.4g} {'+' if fit.beta >= 0 else '-'} {abs(fit.beta):.4g} ln(intensity)"
    name = f"{equation}, R\u00b2 = {fit.r_squared:.2f}"
    layer.line(grid, fit.alpha + fit.beta * np.log(grid), 1, name, linestyle="-")
    ax.set_xlim(0, None)
    return layer.finish(["Cigarettes a day"], ["Cotinine", f" ({unit})" if unit else ""])
