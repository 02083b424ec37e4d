"""Several species: their estimates side by side, and the effects that they share or have alone."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gibbscr.analysis.wording.meanings import level_name
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import RunError
from gibbscr.program import Output
from gibbscr.sampling import Fit
from gibbscr.views.plots import canvas, marks
from gibbscr.views.plots.canvas import COLOURS, MOST_PANELS, Floats, Target
from gibbscr.views.plots.docstrings import documented
from gibbscr.views.plots.draws import (
    TIMES,
    Table,
    Where,
    choices,
    main_tables,
    places_in_time,
    quantiles,
    require_draws,
)
from gibbscr.views.plots.intervals import (
    AXES,
    MOST_ROWS,
    label_time,
    meaning,
    rows_name,
    scale,
    time_panels,
)


@documented
def species(fit: Fit, *, by: str | None = None, where: Where = None, ax: Target = None) -> Figure:
    """A row for each species, with its survival, capture and so on side by side.

    `by` names another factor, such as "sex". What also varies over time or other factors is averaged over them,
    draw by draw, without the fixed cells.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(phi="~ sex", p="~ sex"), data, draws=50, seed=1, progress=False)
    >>> len(cr.plots.species(fit, by="sex").axes)
    2
    """
    require_draws(fit)
    on_offer = factors(fit)
    if not on_offer:
        raise RunError('No probability of this model differs between species or groups. Fit one like "~ species".')
    by = on_offer[0] if by is None else by
    if by not in on_offer:
        raise RunError(f"No probability of this model differs by {quoted(by)}. On offer: {listed(on_offer)}.")
    tables = [table for table in _main_tables(fit) if by in table.coords]
    for dim, wanted in choices(where).items():
        having = [dim in table.coords or (dim == "time" and "interval" in table.coords) for table in tables]
        for place, table in enumerate(tables):
            if having[place] or not any(having):
                tables[place] = table.select(dim, wanted)
    labels = list(dict.fromkeys(label for table in tables for label in table.coords[by]))
    guilds = _guilds(fit, by, labels)
    names = sorted(set(guilds.values()))
    note = canvas.first_of(2 * MOST_ROWS, len(labels), "levels")
    labels = sorted(labels[: 2 * MOST_ROWS], key=lambda label: guilds.get(label, ""))
    axes = canvas.panels(len(tables), len(tables), 0.3 + 0.22 * len(labels), sharey=True, ax=ax)
    key = marks.bars_key(names)
    for own, table in zip(axes, tables, strict=True):
        table = table.select(by, [label for label in labels if label in table.coords[by]])
        at, levels = np.array([float(labels.index(label)) for label in table.coords[by]]), _averaged(table, by)
        numbers = np.array([names.index(guilds[label]) if names else 0 for label in table.coords[by]])
        for number in np.unique(numbers):
            marks.bars(own, at[numbers == number], levels[:, numbers == number], number, upright=False)
        canvas.label_rows(own, labels)
        canvas.name_axes(own, meaning(fit, table.name), rows_name(by, labels) * (own is axes[0]))
        if others := [dim for dim in table.coords if dim != by and len(table.coords[dim]) > 1]:
            canvas.title(own, f"Mean over {', '.join('time' if dim in TIMES else dim for dim in others)}")
        means = scale(fit, table.name, [own], upright=False)
        key += [(line, "Overall mean") for line, _ in means if key[-1][1] != "Overall mean"]
    return canvas.legend(axes, key, note)


@documented
def synchrony(fit: Fit, *, where: Where = None, ax: Target = None) -> Figure:
    """The year effect that all species share, above each species' own. In occupancy they are effects of sites.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(phi="~ (1|time) + (1|time:sex)"), data, draws=50, seed=1, progress=False)
    >>> len(cr.plots.synchrony(fit).axes)
    3
    """
    require_draws(fit)
    effects = synchronous(fit)
    if not effects:
        raise RunError(
            "This model has no year effects for each species. Fit --model synchrony, or a formula with "
            "(1|time) + (1|time:species)."
        )
    unit, labels = effects[0].dims[-1], effects[0].coords[-1]
    wanted = choices(where)
    panels: list[tuple[str, Floats]] = []
    total = 0
    for effect in effects:
        # A choice that no effect knows is passed on to be refused.
        own = {dim: v for dim, v in wanted.items() if dim in effect.dims or all(dim not in e.dims for e in effects)}
        table = Table.of(fit, effect.name, own)
        names, places = table.along(unit)
        labels, total, room = table.coords[unit], total + len(names), MOST_PANELS - len(panels)
        if names and room:
            levels = np.moveaxis(quantiles(table.draws(places[:room])), 1, 0)
            panels += [(_heading(fit, effect, name), own) for name, own in zip(names, levels, strict=False)]
    if not panels:
        raise RunError("There are no effects there: those levels never occur together in the data.")
    shared = panels[0][1][2] if len(effects[0].dims) == 1 else None
    timed = unit in TIMES
    order = np.arange(len(labels)) if timed or shared is None else np.argsort(shared)
    at, labels = places_in_time(fit, unit, labels), tuple(labels[place] for place in order)
    axes = time_panels(len(panels), len(labels), ax, sharey=True)
    for place, (panel, (heading, levels)) in enumerate(zip(axes, panels, strict=True)):
        series = int(place == 0 and shared is not None)
        (marks.band if timed else marks.bars)(panel, at, levels[:, order], series, size=label_time(panel, at, labels))
        if place and shared is not None:
            panel.plot(at, shared[order], color=COLOURS[1], linewidth=1, dashes=(2, 1.2))
        if not timed and len(labels) > MOST_ROWS:
            panel.set_xticks([])
        marks.reference(panel, 0)
        canvas.title(panel, heading)
    key = marks.band_key() if timed else marks.bars_key()
    if shared is not None and len(panels) > 1:
        key.append((Line2D([], [], color=COLOURS[1], linewidth=1, dashes=(2, 1.2)), "Shared effect"))
    along = AXES[unit] if timed else unit + ", ranked by the shared effect" * (shared is not None)
    canvas.name_shared_axes(axes, along, f"Effect on logit({effects[0].probability})")
    return canvas.legend(axes, key, canvas.first_of(len(panels), total))


def factors(fit: Fit) -> list[str]:
    """The animals' columns by which a probability differs, species first."""
    dims = dict.fromkeys(dim for table in _main_tables(fit) for dim in table.coords if dim in fit.data.covariates)
    return sorted((dim for dim in dims if dim not in TIMES), key=lambda dim: dim != "species")


def synchronous(fit: Fit) -> list[Output]:
    """The effects of years (or of sites, in occupancy) on one probability, the shared one first."""
    for probability in ("phi", "psi", "p", "r"):
        effects = [own for own in fit.program.outputs if own.kind == "effect" and own.probability == probability]
        crossed = [own.dims[-1] for own in effects if len(own.dims) > 1]
        crossed += [own.dims[-1] for own in effects if own.name == "delta"]
        for unit in crossed:
            if unit in TIMES or probability == "psi":
                return sorted((own for own in effects if own.dims[-1] == unit), key=lambda own: len(own.dims))
    return []


def _main_tables(fit: Fit) -> list[Table]:
    names = [own.name for own in main_tables(fit)]
    return [Table.of(fit, name) for name in (*names, *["Nsuper"] * ("Nsuper" in fit))]


def _averaged(table: Table, by: str) -> Floats:
    places = table.along(by)[1]
    free = table.occurs(places) & ~table.fixed(places)
    draws = np.where(free, table.draws(places), 0).sum(axis=1)
    return quantiles(draws / np.where(free.any(axis=0), free.sum(axis=0), np.nan))


def _guilds(fit: Fit, by: str, labels: list[str]) -> dict[str, str]:
    """Each species' group, if the model has an effect of a factor that sorts the species into a few."""
    columns = fit.data.covariates
    for dim in dict.fromkeys(dim for output in fit.program.outputs for dim in output.dims):
        if dim != by and 1 < len(fit.data.groups.get(dim, ())) <= len(COLOURS):
            pairs = columns[[by, dim]].drop_duplicates().astype(str).to_numpy()
            guilds = {label: level_name(dim, guild) for label, guild in pairs}
            if len(guilds) == len(pairs) and set(labels) <= set(guilds):
                return {label: guilds[label] for label in labels}
    return {}


def _heading(fit: Fit, effect: Output, levels: tuple[str, ...]) -> str:
    if not levels:
        return f"Shared by all ({effect.name})"
    name = ", ".join(level_name(dim, level) for dim, level in zip(effect.dims, levels, strict=False))
    if "ICC" in fit and fit.dims("ICC") == effect.dims[:-1]:
        table = Table.of(fit, "ICC", dict(zip(effect.dims, levels, strict=False)))
        return f"{name} (ICC {np.median(table.draws(table.places)):.2f})"
    return name
