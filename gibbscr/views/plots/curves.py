"""How a probability responds to a covariate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gibbscr.analysis.wording.meanings import level_name
from gibbscr.data import values
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import RunError
from gibbscr.formulas.classes import classes_of
from gibbscr.formulas.columns import Factor
from gibbscr.sampling import Fit
from gibbscr.sampling.predict import predict
from gibbscr.views.plots import canvas, marks
from gibbscr.views.plots.canvas import COLOURS, GREY, MOST_PANELS, Floats, Target
from gibbscr.views.plots.docstrings import documented
from gibbscr.views.plots.draws import Where, affordable, choices
from gibbscr.views.plots.intervals import probability_name
from gibbscr.views.plots.layers import Fits, Layer, labelled, overlaid

_POINTS = 41
_MOST_CURVES = 24
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)))


@dataclass(frozen=True, eq=False)
class Slope:
    """A numeric covariate of a probability, with the values that it has in the study."""

    probability: str
    covariate: str
    seen: Floats
    is_rate: bool = False  # and so may exceed 1


@documented
def response(
    fit: Fits,
    covariate: str | None = None,
    *,
    probability: str | None = None,
    where: Where = None,
    ax: Target = None,
    label: str | None = None,
) -> Figure:
    """A probability over the observed range of a covariate, as `fit.predict` gives it: by default, every such pair.

    Each level of a factor has its curve, other covariates are at their means, and random effects are zero.
    `where={"sex": "female", "mass": [20, 30]}` chooses other values.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(phi="~ Time"), data, draws=50, seed=1, progress=False)
    >>> cr.plots.response(fit).axes[0].get_xlabel()
    'Time'
    """
    new = [Layer(name, own, _curves(own, covariate, probability, where)) for name, own in labelled(fit, label)]
    with overlaid("response", new, ax) as layers:
        panels: dict[tuple[str, str], tuple[Slope, dict[str, Floats]]] = {}
        for layer in layers:
            for slope, lines in layer.choice:
                named = {", ".join(filter(None, (layer.label, name))): line for name, line in lines.items()}
                panels.setdefault((slope.probability, slope.covariate), (slope, {}))[1].update(named)
        return _draw_all(layers[0].fit, list(panels.values()), ax)


def _curves(
    fit: Fit, covariate: str | None, probability: str | None, where: Where
) -> list[tuple[Slope, dict[str, Floats]]]:
    every = slopes(fit)
    if not every:
        raise RunError('This model has no numeric covariate to draw a curve for. Fit one with a formula like "~ mass".')
    probability = "r" if probability == "recovery" else probability
    chosen = [own for own in every if covariate in (None, own.covariate) and probability in (None, own.probability)]
    if not chosen:
        asked = f"{probability or 'any probability'} on {'any covariate' if covariate is None else quoted(covariate)}"
        pairs = listed(f"{own.probability} on {own.covariate}" for own in every)
        raise RunError(f"This model has no curve of {asked}. On offer: {pairs}.")
    given = choices(where)
    theta = fit.read("theta", at_most=min(2000, affordable(fit, len(fit.program.stored))))
    curves = []
    for own in chosen:
        # Values given for the covariate itself set the range of its curve.
        ends = pd.to_numeric(pd.Series(given.get(own.covariate, [])), errors="coerce").dropna()
        ends = ends if ends.nunique() > 1 else pd.Series(own.seen)
        points = given | {own.covariate: np.linspace(ends.min(), ends.max(), _POINTS)}
        curves.append(_split(predict(fit.program, fit.data, theta, own.probability, points), own.covariate))
    return list(zip(chosen, curves, strict=True))


def _draw_all(fit: Fit, chosen: list[tuple[Slope, dict[str, Floats]]], ax: Target) -> Figure:
    shown, curves = zip(*chosen[:MOST_PANELS], strict=True)
    names = sorted(dict.fromkeys(name for own in curves for name in own), key=bool)
    note, styles = canvas.first_of(_MOST_CURVES, len(names), "curves"), _styles(names[:_MOST_CURVES])
    one = len({own.probability for own in shown}) == 1
    axes = canvas.panels(len(shown), canvas.columns_for(len(shown)), 2.7 if len(shown) == 1 else 2, sharey=one, ax=ax)
    for panel, own, lines in zip(axes, shown, curves, strict=True):
        _draw(panel, own, lines, styles)
        first = canvas.borrowed(axes) or panel.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        canvas.name_axes(panel, own.covariate, probability_name(fit, own.probability) * (first or not one))
    bounded = [panel for panel, slope in zip(axes, shown, strict=True) if not slope.is_rate]
    for together in [bounded] if one and bounded else [[panel] for panel in bounded]:
        canvas.zoom_to_probabilities(together)
    key: list[marks.Entry] = [(Line2D([], [], **style), name or "Median") for name, style in styles.items()]
    if any(len(lines) <= len(COLOURS) for lines in curves):
        key.append((Patch(color=GREY if len(names) > 1 else COLOURS[0], alpha=0.2, linewidth=0), "95% interval"))
    key.append((Line2D([], [], color=GREY, marker="|", linestyle="none"), "Observed values"))
    return canvas.legend(axes, key, canvas.first_of(len(shown), len(chosen)) or note)


def slopes(fit: Fit) -> list[Slope]:
    """Every pair that has a curve."""
    found = []
    for name, predictor in (fit.model.bind(fit.data).predictors if fit.program.traits.declared else {}).items():
        if predictor.active and name != "entry":
            points = predictor.points.take(predictor.used & predictor.free)
            in_classes = classes_of(predictor, []).cut  # the plot of its table shows these
            for covariate in (name for name in predictor.formula.quantities if name not in in_classes):
                seen = predictor.frame.column(covariate, points)
                if not isinstance(seen, Factor) and len(seen := np.unique(seen[np.isfinite(seen)])) > 1:
                    found.append(Slope(name, covariate.lstrip("."), seen, predictor.frame.is_rate))
    return found


def _split(table: pd.DataFrame, covariate: str) -> dict[str, Floats]:
    """Each curve's rows: the covariate, the lower limit, the median and the upper limit."""
    # By place, since a user's column may be named `mean` or `q50`.
    inputs, limits = table.iloc[:, :-5], table.iloc[:, -3:].to_numpy(float)
    points = np.column_stack([inputs[covariate].to_numpy(float), limits])
    others = inputs.drop(columns=covariate)
    rows: dict[str, list[int]] = {}
    for row, levels in enumerate(others.to_numpy(object)):
        pairs = zip(map(str, others), map(values.label, levels), strict=True)
        name = ", ".join(level_name(dim, level, list(map(str, others))) for dim, level in pairs)
        rows.setdefault(name, []).append(row)
    curves = {name: points[places].T for name, places in rows.items() if np.isfinite(limits[places]).any()}
    # A curve whose limits coincide all along is fixed, and would only crowd out those that were estimated.
    return {name: curve for name, curve in curves.items() if (curve[1] < curve[3]).any()} or curves


def _styles(names: list[str]) -> dict[str, dict[str, Any]]:
    """The colour and dashes of each curve. One without a name is alone in its panel, and belongs to no level."""
    levels = [name for name in names if name]
    styles = {
        name: {"color": colour, "linestyle": _DASHES[number % len(_DASHES)]}
        for number, (name, colour) in enumerate(zip(levels, canvas.colours(len(levels)), strict=True))
    }
    return styles | ({"": {"color": GREY if levels else COLOURS[0]}} if "" in names else {})


def _draw(axes: Axes, slope: Slope, lines: dict[str, Floats], styles: dict[str, dict[str, Any]]) -> None:
    for name, (x, low, median, high) in lines.items():
        if name in styles:
            axes.plot(x, median, linewidth=1.6, **styles[name])
            if len(lines) <= len(COLOURS):
                axes.fill_between(x, low, high, color=styles[name]["color"], alpha=0.16, linewidth=0)
    axes.autoscale(axis="x")
    axes.margins(x=0.01)
    axes.set_xlim(axes.get_xlim())
    rug = slope.seen[np.unique(np.linspace(0, len(slope.seen) - 1, 300).round().astype(int))]
    marker = {"marker": "|", "markersize": 5, "color": GREY, "transform": axes.get_xaxis_transform()}
    axes.add_artist(Line2D(rug, np.full(len(rug), 0.035), linestyle="none", **marker))  # type: ignore[arg-type]
    canvas.grid(axes, "y")
