"""A variable's estimates with their intervals, over time or level by level."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from gibbscr.analysis.wording.meanings import capitalised, declared, index_name, level_name, probability_words, words
from gibbscr.chains.selection import numbered
from gibbscr.chains.summary import labels as labels_of
from gibbscr.errors import RunError
from gibbscr.formulas.columns import number
from gibbscr.program.kinds import CellKind
from gibbscr.sampling import Fit
from gibbscr.views.plots import canvas, marks
from gibbscr.views.plots.canvas import GREY, MOST_PANELS, Floats, Target
from gibbscr.views.plots.docstrings import documented
from gibbscr.views.plots.draws import (
    TIMES,
    Table,
    Where,
    is_age,
    places_in_time,
    quantiles,
    require_draws,
    tables_of,
)
from gibbscr.views.plots.layers import Fits, Layer, labelled, overlaid

MOST_ROWS = 50
"""Levels that get a labelled row each. More are ranked."""
_FEWEST_INDICES = 5  # of a node of BUGS code that are set side by side, as they may well be occasions
AXES = {"time": "Occasion", "occasion": "Occasion", "interval": "Start of interval", "step": "Start of interval"}
AXES |= {"to": "Destination"}


class _Series(NamedTuple):
    name: str
    levels: Floats  # (quantiles, places)
    fixed: NDArray[np.bool_]
    from_prior: NDArray[np.bool_]

    def estimated(self, axes: Axes, at: Floats, style: int, *, upright: bool = True) -> Floats:
        """Draw the values that are fixed or come from the prior, and return the rest."""
        levels = marks.set_apart(axes, at, self.levels, self.fixed, upright=upright)
        return marks.hollow(axes, at, levels, self.from_prior, style, upright=upright)


@documented
def survival(fit: Fits, *, where: Where = None, ax: Target = None, label: str | None = None) -> Figure:
    """Survival over time, or by whatever else it depends on.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(phi="~ time"), data, draws=50, seed=1, progress=False)
    >>> cr.plots.survival(fit).axes[0].get_ylabel()
    'Apparent survival'
    """
    return _overlay(fit, lambda own: Table.of(own, _probability(own, "phi", "survival"), where), ax, label)


@documented
def capture(fit: Fits, *, where: Where = None, ax: Target = None, label: str | None = None) -> Figure:
    """Capture or detection probability over time, or by whatever else it depends on.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(p="~ sex"), data, draws=50, seed=1, progress=False)
    >>> cr.plots.capture(fit).axes[0].get_xlabel()
    'Capture probability'
    """
    return _overlay(fit, lambda own: Table.of(own, _probability(own, "p", "capture probability"), where), ax, label)


@documented
def estimates(fit: Fits, variable: str, *, where: Where = None, ax: Target = None, label: str | None = None) -> Figure:
    """Any variable's medians with their 50% and 95% intervals: over time if it has that axis, or else by level.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(phi="~ sex"), data, draws=50, seed=1, progress=False)
    >>> cr.plots.estimates(fit.derive("life = -1/log(phi)"), "life").axes[0].get_xlabel()
    'life'
    """
    return _overlay(fit, lambda own: Table.of(own, variable, where), ax, label)


def _overlay(fits: Fits, choose: Callable[[Fit], Table], ax: Target, label: str | None) -> Figure:
    new = [Layer(name, fit, choose(fit).without_copies().without_fixed_cells()) for name, fit in labelled(fits, label)]
    with overlaid("estimates", new, ax) as layers:
        axes, key, note = draw(layers, ax)
        return canvas.legend(axes, key, note)


def draw(layers: list[Layer], ax: Target) -> tuple[list[Axes], list[marks.Entry], str]:
    """Draw each layer's table. Returns the panels, with the entries and the note of their legend."""
    fit, variable = layers[0].fit, layers[0].choice.name
    dim, timed, labels, groups, note = _combined(layers)
    names = list(dict.fromkeys(series.name for group in groups.values() for series in group))
    if len(names) > len(canvas.COLOURS):
        raise RunError(f"A plot tells {len(canvas.COLOURS)} series apart, and this has {len(names)}. Use --where.")
    timed |= (indexed := numbered(dim) and _FEWEST_INDICES <= len(labels) <= MOST_ROWS)
    upright = timed or len(labels) > MOST_ROWS
    if upright:
        axes = time_panels(len(groups), len(labels) * len(names), ax, sharey=True)
    else:
        height = 0.25 + len(labels) * (0.11 + 0.11 * len(names))
        axes = canvas.panels(len(groups), 3, height, sharex=True, sharey=True, ax=ax)
    key = marks.bars_key(names) if len(names) > 1 else marks.band_key() if timed and not indexed else marks.bars_key()
    for own, (heading, group) in zip(axes, groups.items(), strict=True):
        own.autoscale()
        at = places_in_time(fit, dim, labels)
        if timed:
            _draw_over_time(own, at, labels, group, names, joined=not indexed)
        elif upright:
            _draw_ranked(own, group, names)
        else:
            for series, offset, style in _dodged(group, names, 0.62):
                levels = series.estimated(own, at + offset, style, upright=False)
                marks.bars(own, at + offset, levels, style, upright=False)
            canvas.label_rows(own, labels, ruled=len(names) > 1)
        canvas.title(own, heading or (names[0] if len(names) == 1 else ""))
    key += scale(fit, variable, axes, upright=upright, alone=len(layers) == 1)
    key += [marks.fixed_key()] * any(series.fixed.any() for group in groups.values() for series in group)
    key += [marks.hollow_key()] * any(series.from_prior.any() for group in groups.values() for series in group)
    along = AXES.get(dim, "Age" if is_age(dim) else dim) if upright else rows_name(dim, labels)
    if numbered(dim):
        along = index_name(dim).title() if len(layers[0].choice.coords) > 1 else "Index"
    along += ", ranked" * (upright and not timed)
    said = {meaning(layer.fit, layer.choice.name): layer.choice.name for layer in layers}
    shown = ", ".join(own for own in said if said[own] != own or list(said.values()).count(own) == 1)
    canvas.name_shared_axes(axes, *(along, shown)[:: 1 if upright else -1])
    return axes, key, note


def _combined(layers: list[Layer]) -> tuple[str, bool, tuple[str, ...], dict[str, list[_Series]], str]:
    """The axis that the plot runs along, whether it is one of time, its labels, each panel's series, and a note.

    A table without that axis is the same all along it, and one without the panels' factor is the same in each panel.
    """
    tables = _with_times([layer.choice for layer in layers])
    sizes = {dim: len(own) for table in tables for dim, own in table.coords.items()}
    clocks = (*TIMES, *(dim for dim in sizes if is_age(dim)), "cohort")
    timed = [dim for dim in clocks if sizes.get(dim, 0) > 1]
    dim = timed[0] if timed else max(reversed(sizes), key=sizes.__getitem__, default="")
    dims = [next((own for own in table.coords if own == dim or {own, dim} <= {*TIMES}), None) for table in tables]
    every = dict.fromkeys(own for table, axis in zip(tables, dims, strict=True) if axis for own in table.coords[axis])
    mixed = len({table.name for table in tables}) > 1 < len({meaning(table.fit, table.name) for table in tables})
    labels = tuple(every) or ("" if mixed else tables[0].name,)
    if timed and len(tables) > 1:
        order = np.array([*map(number, labels)])
        order = order if np.isfinite(order).all() else places_in_time(tables[0].fit, dim, labels)
        labels = tuple(labels[place] for place in np.argsort(order))
    groups: dict[str, list[_Series]] = {}
    notes = []
    for count, (layer, table, axis) in enumerate(zip(layers, tables, dims, strict=True), 1):
        if axis is None:
            table = replace(table, coords=table.coords | {dim: ("",)}, places=table.places[..., None])
        known = {own: place for place, own in enumerate(table.coords[axis or dim])}
        at = np.array([known.get(own, -1) if axis else 0 for own in labels])
        arranged, note = _arrange(table, axis or dim)
        notes.append(note)
        for heading, group in arranged.items():
            for name, levels, *masks in group:
                name = ", ".join(filter(None, (layer.label, table.name * mixed, name)))
                name += f" #{count}" * any(name == own.name for own in groups.get(heading, ()))
                series = _Series(
                    name.strip(), np.where(at < 0, np.nan, levels[:, at]), *(own[at] & (at >= 0) for own in masks)
                )
                groups.setdefault(heading, []).append(series)
    if len(groups) > 1 and "" in groups:
        everywhere = groups.pop("")
        groups = {heading: [*everywhere, *group] for heading, group in groups.items()}
    return dim, bool(timed), labels, groups, max(notes)


def _with_times(tables: list[Table]) -> list[Table]:
    """Beside a table over time, the last index of a node of BUGS code is taken for that time, if it is as long."""
    times = {len(own): (dim, own) for table in tables for dim, own in table.coords.items() if dim in TIMES}
    found = []
    for table in tables:
        axes = list(table.coords.items())
        if axes and numbered(axes[-1][0]):
            axes[-1] = times.get(len(axes[-1][1]), axes[-1])
        found.append(replace(table, coords=dict(axes)))
    return found


def meaning(fit: Fit, name: str) -> str:
    """What a variable is, in words for an axis."""
    own = declared(fit).get(name)
    linked = own and own.kind in ("effect", "coefficient") and own.probability not in ("entry", "")
    if not own or not linked:
        return capitalised(words(fit, name), name)
    link = CellKind(getattr(own, "link", CellKind.LOGIT)).name.lower()
    if _holds_levels(fit, name):
        return f"{link}({own.probability}) of each level; these are not differences"
    return f"{capitalised(words(fit, name), name)} ({link} scale)"


def _holds_levels(fit: Fit, name: str) -> bool:
    """Whether coefficients are each level's own logit, for which 0 is no value of reference."""
    return f"{name}.difference" in declared(fit)


def probability_name(fit: Fit, probability: str) -> str:
    return capitalised(probability_words(fit, probability))


def scale(fit: Fit, name: str, axes: list[Axes], *, upright: bool, alone: bool = True) -> list[marks.Entry]:
    """Give the axis of values its range, grid and line of reference. Returns what the legend must add."""
    output, value, key = declared(fit).get(name), None, []
    kind = output.kind if output else ""
    if output and kind == "probability" and output.probability:
        for mean in tables_of(fit, output.probability):
            if alone and not mean.dims and mean.name != name:
                table = Table.of(fit, mean.name)
                value = float(np.median(table.draws(table.places)))
                key.append((Line2D([], [], color=GREY, linewidth=0.8, dashes=(4, 3)), mean.name))
    elif (kind in ("effect", "coefficient") and not _holds_levels(fit, name)) or name == "lambda":
        value = float(name == "lambda")
    for own in axes:
        canvas.grid(own, "y" if upright else "x")
        if value is not None:
            marks.reference(own, value, upright=upright)
    is_rate = CellKind.LOG in getattr(output, "links", ())
    if (kind == "probability" and not is_rate) or getattr(output, "function", "") == "share":
        canvas.zoom_to_probabilities(axes, upright=upright)
    return list(key)


def time_panels(count: int, marks_in_each: int, ax: Target, *, sharey: bool) -> list[Axes]:
    """Panels on one axis of time: stacked while they are few, and in columns when they are many."""
    columns = 1 if count <= 4 or marks_in_each > 60 else 2 if count <= 8 or marks_in_each > 24 else 3
    return canvas.panels(count, columns, 2.6 if count == 1 else 1.5, sharex=True, sharey=sharey, ax=ax)


def label_time(axes: Axes, at: Floats, labels: tuple[str, ...]) -> float:
    """Label a panel of `time_panels`, and return the size of mark that its width allows."""
    inches = (canvas.figure_of([axes]).get_figwidth() - 0.8) / canvas.columns_of(axes)
    canvas.label_places(axes, at, labels, inches)
    margin = max(0.5 * float(np.diff(at).min()), 0.015 * float(np.ptp(at))) if len(at) > 1 else 1
    axes.set_xlim(at[0] - margin, at[-1] + margin)
    return float(np.clip(6 * inches / len(at), 0.45, 1))


def _probability(fit: Fit, probability: str, what: str) -> str:
    require_draws(fit)
    if tables := tables_of(fit, probability):
        return tables[0].name
    if fit.program.traits.sites and probability == "phi":
        raise RunError("An occupancy model has no survival. For its occupancy, plot the estimates of psi.")
    if not fit.program.traits.declared:
        if probability in fit:
            return probability
        raise RunError(f"This run of BUGS code has no {probability}. Plot one of its nodes, with the plot `estimates`.")
    raise RunError(f"This run has no table of {what}: the model lacks it or fixes it, or it has too many cells.")


def _arrange(table: Table, dim: str) -> tuple[dict[str, list[_Series]], str]:
    """The series of each panel. The last of the other axes shares a panel, if its levels can be told apart."""
    names, places = table.along(dim)
    if not names:
        raise RunError(f"{table.name} has no value there: those levels never occur together in the data.")
    others = [name for name in table.coords if name != dim]
    levels = len(table.coords[others[-1]]) if others else 0
    together = 0 < levels <= 4 and levels * places.shape[1] <= MOST_ROWS
    rows: dict[str, list[tuple[str, int]]] = {}
    for row, own in enumerate(names):
        said = [level_name(name, level, table.coords) for name, level in zip(others, own, strict=True)]
        series = said.pop() if together else ""
        rows.setdefault(", ".join(said), []).append((series, row))
    shown = dict(list(rows.items())[:MOST_PANELS])
    wanted = places[[row for group in shown.values() for _, row in group]]
    found = zip(
        np.moveaxis(quantiles(table.draws(wanted)), 1, 0),
        table.fixed(wanted) & table.occurs(wanted),
        from_prior(table)[wanted],
        strict=True,
    )
    groups = {heading: [_Series(name, *next(found)) for name, _ in group] for heading, group in shown.items()}
    return groups, canvas.first_of(len(shown), len(rows))


def from_prior(table: Table) -> NDArray[np.bool_]:
    """For each element of the whole variable. A table that the run did not keep is not tested."""
    variable = table.fit.variables.get(table.name)
    if variable is None or not table.fit.from_prior:
        return np.zeros(table.places.max() + 1, bool)
    return np.isin(labels_of(variable), table.fit.from_prior)


def rows_name(dim: str, levels: Sequence[str]) -> str:
    """The name of an axis whose levels would mean nothing without it."""
    return AXES.get(dim, dim) if any(level_name(dim, level) != level for level in levels) else ""


def _dodged(group: list[_Series], names: list[str], room: float) -> Iterator[tuple[_Series, float, int]]:
    for series in group:
        style = names.index(series.name)
        yield series, room * (style - (len(names) - 1) / 2) / len(names), style


def _draw_over_time(
    axes: Axes, at: Floats, labels: tuple[str, ...], group: list[_Series], names: list[str], *, joined: bool
) -> None:
    size = label_time(axes, at, labels)
    room = min(0.6 * float(np.diff(at).min()), 0.032 * len(names) * float(np.ptp(at)))
    for series, offset, style in _dodged(group, names, room):
        levels = series.estimated(axes, at + offset, style)
        if joined and len(names) == 1:
            marks.band(axes, at, levels, size=size)
            continue
        if joined:
            axes.plot(at + offset, levels[2], color=canvas.COLOURS[style], linewidth=0.8, alpha=0.5)
        marks.bars(axes, at + offset, levels, style, size=size)


def _draw_ranked(axes: Axes, group: list[_Series], names: list[str]) -> None:
    order = np.argsort(group[0].levels[2])[: np.isfinite(group[0].levels[2]).sum()]
    for series, offset, style in _dodged(group, names, 0.62):
        at = np.arange(1.0, len(order) + 1) + offset
        ranked = _Series(series.name, series.levels[:, order], series.fixed[order], series.from_prior[order])
        marks.bars(axes, at, ranked.estimated(axes, at, style), style, size=0.5)
