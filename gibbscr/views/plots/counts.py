"""Numbers of animals over time: the population, and its recruits."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gibbscr.analysis.wording.meanings import level_name, words
from gibbscr.data.histories import Data
from gibbscr.data.values import label as as_label
from gibbscr.errors import RunError
from gibbscr.sampling import Fit
from gibbscr.views.plots import canvas, marks
from gibbscr.views.plots.canvas import GREY, MOST_PANELS, Floats, Target
from gibbscr.views.plots.docstrings import documented
from gibbscr.views.plots.draws import TIMES, Table, Where, choices, places_in_time, quantiles
from gibbscr.views.plots.intervals import AXES, draw, from_prior, label_time, meaning, time_panels
from gibbscr.views.plots.layers import Fits, Layer, labelled, overlaid

_STAND_INS = {"N": ("occupied", "lambda"), "B": ("recruitment",)}
_WHAT = {"N": "population size", "B": "recruits"}


@documented
def population(fit: Fits, *, where: Where = None, ax: Target = None, label: str | None = None) -> Figure:
    """The number alive on each occasion, above the number caught: by group, and in total.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.JS(augment=100), data, draws=50, seed=1, progress=False)
    >>> cr.plots.population(fit).axes[0].get_ylabel()
    'Population size'
    """
    return _plot("N", fit, where, ax, label)


@documented
def recruitment(fit: Fits, *, where: Where = None, ax: Target = None, label: str | None = None) -> Figure:
    """The number that entered just before each occasion. The first is left out, since all are new on it.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.JS(augment=100), data, draws=50, seed=1, progress=False)
    >>> cr.plots.recruitment(fit).axes[0].get_ylabel()
    'Recruits'
    """
    return _plot("B", fit, where, ax, label)


def _plot(name: str, fits: Fits, where: Where, ax: Target, label: str | None) -> Figure:
    pairs = labelled(fits, label)
    # One panel, or one for all fits, has room for the total alone.
    total = len(pairs) > 1 or len(canvas.given(ax)) == 1
    new = [Layer(own, fit, _table(fit, name, where, total=total)) for own, fit in pairs]
    with overlaid("estimates", new, ax) as layers:
        table = layers[0].choice
        if len(layers) > 1 or not _time(table):
            return canvas.legend(*draw(layers, ax))
        return _by_group(table, name, choices(where), ax)


def _time(table: Table) -> str:
    return next((dim for dim in table.coords if dim in TIMES), "")


def _table(fit: Fit, name: str, where: Where, *, total: bool) -> Table:
    if name not in fit:
        if (other := next((own for own in _STAND_INS[name] if own in fit), None)) is None:
            cure = "Fit --model js." if fit.program.traits.declared else "Plot a node, with the plot `estimates`."
            raise RunError(f"This run does not estimate {_WHAT[name]}, as a Jolly-Seber model does. {cure}")
        raise RunError(f"This run has no {name}. It has {other}: plot the estimates of that.")
    total &= f"{name}.total" in fit and all(dim in TIMES for dim in choices(where))
    table = Table.of(fit, f"{name}.total" if total else name, where)
    if name == "B" and (dim := _time(table)):
        if not (later := [time for time in table.coords[dim] if time != fit.coords(name)[dim][0]]):
            raise RunError("Recruitment is counted from the second occasion. Choose later times.")
        return table.select(dim, later)
    return table


def _by_group(table: Table, name: str, where: dict[str, list[object]], ax: Target) -> Figure:
    fit, dim = table.fit, _time(table)
    times, factors = table.coords[dim], [own for own in table.coords if own != dim]
    every, places = table.along(dim)
    groups = [dict(zip(factors, own, strict=True)) for own in every[: MOST_PANELS - 1]]
    headings = [", ".join(level_name(*pair) for pair in group.items()) for group in groups]
    levels = list(np.moveaxis(quantiles(table.draws(places[: len(groups)])), 1, 0))
    loose = list(from_prior(table)[places[: len(groups)]])
    if factors and f"{name}.total" in fit and not where.keys() & set(factors):
        total = Table.of(fit, f"{name}.total", {dim: times})
        groups, headings, levels = [*groups, {}], [*headings, "Total"], [*levels, quantiles(total.draws(total.places))]
        loose.append(from_prior(total)[total.places])
    axes, key = time_panels(len(levels), len(times), ax, sharey=False), marks.band_key()
    at = places_in_time(fit, dim, times)
    for own, group, heading, values, hollow in zip(axes, groups, headings, levels, loose, strict=True):
        marks.band(own, at, marks.hollow(own, at, values, hollow, 0), size=label_time(own, at, times))
        if name == "N" and (counts := _caught(fit, group, times)) is not None:
            key[3:] = [_draw_caught(own, at, counts)]
        own.set_ylim(0, None)
        canvas.title(own, heading)
        canvas.grid(own, "y")
    key += [marks.hollow_key()] * bool(np.any(loose))
    canvas.name_shared_axes(axes, AXES["time"], meaning(fit, table.name))
    return canvas.legend(axes, key, canvas.first_of(MOST_PANELS - 1, len(every), "groups"))


def _caught(fit: Fit, group: dict[str, str], times: tuple[str, ...]) -> Floats | None:
    """The animals of a group that were caught on each of these occasions, if the data tell."""
    data, program = fit.data, fit.program
    if not isinstance(data, Data) or words(fit, "N") == "N" or not set(times) <= set(data.times):
        return None
    members = np.ones(len(data.freq), bool)
    for dim, level in group.items():
        if dim == program.populations.dimension:
            rows, number = program.rows, program.populations.labels.index(level)
            members &= np.isin(np.arange(len(members)), rows.source[program.strata.population[rows.stratum] == number])
        elif dim in data.covariates:
            members &= np.array([as_label(own) == level for own in data.covariates[dim]])
        else:
            return None
    return np.asarray((data.freq * members) @ (data.y[:, [list(data.times).index(time) for time in times]] > 0), float)


def _draw_caught(axes: Axes, at: Floats, counts: Floats) -> marks.Entry:
    return axes.plot(at, counts, "o", color=GREY, mfc="white", ms=3.5, mew=0.9)[0], "Caught"
