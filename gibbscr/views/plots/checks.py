"""Checks of a model: its priors against its posterior, and its replicates against the data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gibbscr.analysis.checking import overlap as overlaps
from gibbscr.analysis.checking.predictive import PredictiveCheck, predictive_check
from gibbscr.chains.summary import labels
from gibbscr.data.wording import listed
from gibbscr.errors import RunError
from gibbscr.sampling import Fit
from gibbscr.views.plots import canvas
from gibbscr.views.plots.canvas import COLOURS, GREY, PALE, Floats, Target
from gibbscr.views.plots.chains import bare_density, small_panels, smooth
from gibbscr.views.plots.docstrings import documented
from gibbscr.views.plots.draws import MOST_DRAWS, Names, elements, require_draws

_SHOWN = 9


@documented
def overlap(fit: Fit, variables: Names = None, *, seed: int = 0, ax: Target = None) -> Figure:
    """Prior against posterior, with the area that they share, as `gibbscr.overlap` gives it.

    The default is the single parameters, and then those whose overlap is largest.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(), data, draws=50, seed=1, progress=False)
    >>> len(cr.plots.overlap(fit).axes)
    2
    """
    require_draws(fit)
    return draw_overlap(fit, overlaps.overlap(fit, seed=seed), variables, ax)


@documented
def predictive(
    fit: Fit, *, by: str | Sequence[str] | None = None, draws: int = 500, seed: int = 0, ax: Target = None
) -> Figure:
    """Each replicate's discrepancy against the data's, with the Bayesian p-value of `gibbscr.predictive_check`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(), data, draws=50, seed=1, progress=False)
    >>> cr.plots.predictive(fit, draws=20).savefig("check.svg")
    """
    require_draws(fit)
    return draw_predictive(predictive_check(fit, by=by, draws=draws, seed=seed), ax)


def draw_overlap(fit: Fit, result: overlaps.Overlap, variables: Names = None, ax: Target = None) -> Figure:
    areas = result.table["overlap"]
    if variables is None:
        single = [name for name in areas.index if name in fit and not (name == "sigma2" and "sigma" in fit)]
        others = [name for name in areas.sort_values(ascending=False, kind="stable").index if name not in fit]
        names, note = [*single, *others][:_SHOWN], ""
    else:
        asked, note = elements(fit, variables)
        names = [name for name in asked if name in areas.index]
    if not names:
        raise RunError(f"There is no prior to draw for that. These have one: {listed(result.prior, 30) or 'none'}.")
    priors = {
        label: column
        for name, draws in result.prior.items()
        for label, column in zip(labels(fit.variables[name]), draws.reshape(len(draws), -1).T, strict=True)
    }
    axes = small_panels(len(names), ax)
    for name, own in zip(names, axes, strict=True):
        after = fit.read(name, at_most=MOST_DRAWS).ravel()
        before = priors[name]
        low, high = _window(before, after)
        x, height = _density_within(before, low, high)
        own.fill_between(x, height, color=PALE, linewidth=0)
        own.plot(x, height, color=GREY, linewidth=0.9)
        x, height = _density_within(after, low, high)
        own.fill_between(x, height, color=COLOURS[0], alpha=0.22, linewidth=0)
        own.plot(x, height, color=COLOURS[0], linewidth=1.3)
        canvas.title(own, name, below=f"overlap {areas[name]:.0%}")
        bare_density(own)
        # A prior that piles up at a bound is cut off, or it would flatten the posterior.
        own.set_ylim(0, min(own.get_ylim()[1], 2 * height.max()))
    canvas.name_shared_axes(axes, y="Density")
    key = [
        (Patch(facecolor=PALE, edgecolor=GREY), "Prior"),
        (Patch(facecolor=(COLOURS[0], 0.22), edgecolor=COLOURS[0]), "Posterior"),
    ]
    return canvas.legend(axes, key, note)


def draw_predictive(check: PredictiveCheck, ax: Target = None) -> Figure:
    p_values = check.table["p_value"]
    columns = canvas.columns_for(len(p_values))
    axes = canvas.panels(len(p_values), columns, 2.1 if columns == 3 else 2.8, ax=ax)
    for own, (name, p_value) in zip(axes, p_values.items(), strict=True):
        x, y = check.observed[name].to_numpy(), check.replicated[name].to_numpy()
        for side, colour in ((y > x, COLOURS[0]), (y <= x, COLOURS[1])):
            own.plot(x[side], y[side], "o", color=colour, markersize=2.6, markeredgewidth=0, alpha=0.55)
        limits = (*own.get_xlim(), *own.get_ylim())
        ends = max(0, min(limits)), max(limits)
        own.plot(ends, ends, color=GREY, linewidth=0.8)
        own.set(xlim=ends, ylim=ends)
        canvas.title(own, str(name), below=f"p = {p_value:.3f}")
    canvas.name_shared_axes(axes, "Discrepancy of the data", "Discrepancy of a replicate")
    return canvas.figure_of(axes)


def _window(before: Floats, after: Floats) -> tuple[float, float]:
    """All of the prior, unless that would leave the posterior a spike."""
    after = after[np.isfinite(after)]
    low, high = np.quantile(after, [0.001, 0.999])
    least, most = np.quantile(before[np.isfinite(before)], [0.001, 0.999])
    reach = 5 * (high - low) or np.inf
    return min(low, max(least, low - reach)), max(high, min(most, high + reach))


def _density_within(draws: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """The part of a density that lies in a window, at its true height."""
    inside = draws[(draws >= low) & (draws <= high)]
    x, height = smooth(inside) if len(inside) >= 100 else (np.array([low, high]), np.full(2, 1 / ((high - low) or 1)))
    return x, height * len(inside) / len(draws)
