"""Maps of a spatial study and of its fit, and the curve of detection against distance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from gibbscr.analysis.sample import posterior
from gibbscr.analysis.spatial.surface import centre_moments, density_surface, survey_of
from gibbscr.data.histories import Data
from gibbscr.data.survey import Floats, Mask, Session, Survey
from gibbscr.data.wording import listed
from gibbscr.engine.outputs import evaluate
from gibbscr.errors import RunError
from gibbscr.sampling import Fit
from gibbscr.views.plots import canvas
from gibbscr.views.plots.canvas import COLOURS, GREY, INK, Target
from gibbscr.views.plots.docstrings import documented

Where = Mapping[str, Any] | None

_MOST_SESSIONS = 6
_HABITAT = "#EDF1E8"
_MOST_PIXELS = 20_000_000
_HALF = 1.177  # sds, within which half of a normal distribution in the plane lies
_MOST_CURVES = 7
_CURVE_DRAWS = 1000


@documented
def movements(fit: Fit | Data, *, where: Where = None, ax: Target = None) -> Figure:
    """The detectors in their habitat, with a line through each animal's detections. It also takes the data alone.

    Examples
    --------
    >>> import gibbscr as cr
    >>> figure = cr.plots.movements(cr.simulate("cameras", seed=1).data)
    """
    survey = fit.survey if isinstance(fit, Data) and fit.survey else survey_of(fit, "A map")  # type: ignore[arg-type]
    shown, axes = _session_panels(survey, where, ax)
    for index, panel in zip(shown, axes, strict=True):
        _ground(panel, survey.sessions[index])
        here = survey.session[survey.detections.animal] == index
        tracks = np.split(survey.places[here], np.flatnonzero(np.diff(survey.detections.animal[here])) + 1)
        tracks = [track for track in tracks if len(track)]
        # Each animal is drawn a little to one side of the detectors, so that those at one place can all be seen.
        turns, nudge = 2.4 * np.arange(len(tracks)), 0.12 * survey.sessions[index].detectors.spacing
        tracks = [
            track + nudge * np.array([np.cos(turn), np.sin(turn)]) for track, turn in zip(tracks, turns, strict=True)
        ]
        colours = _animal_colours(len(tracks))
        panel.add_collection(LineCollection(tracks, colors=colours, linewidths=0.8, zorder=3), autolim=False)
        if tracks:
            each = np.repeat(colours, [len(track) for track in tracks], axis=0)
            x, y = np.vstack(tracks).T
            panel.scatter(x, y, s=_size(len(each), 9), c=each, linewidths=0, zorder=4)
    return _finished(axes, survey, shown, where, "Crosses are detectors, and each colour is an animal")


@documented
def centres(fit: Fit, *, where: Where = None, ax: Target = None) -> Figure:
    """Each detected animal's activity centre: its posterior mean, in an ellipse that holds about half its probability.

    Examples
    --------
    >>> import gibbscr as cr
    >>> made = cr.simulate("cameras", seed=1)
    >>> fit = cr.sample(made.model, made.data, chains=1, burnin=100, draws=20, seed=1, progress=False)
    >>> figure = cr.plots.centres(fit)
    """
    survey = survey_of(fit, "A map of centres")
    shown, axes = _session_panels(survey, where, ax)
    means, covariances = centre_moments(fit)
    for index, panel in zip(shown, axes, strict=True):
        _ground(panel, survey.sessions[index])
        animals = np.flatnonzero(survey.session == index)
        colours = _animal_colours(len(animals))
        for animal, colour in zip(animals, colours, strict=True):
            variances, directions = np.linalg.eigh(covariances[animal])
            width, height = 2 * _HALF * np.sqrt(np.maximum(variances, 0))
            angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
            panel.add_artist(Ellipse(means[animal], width, height, angle=angle, fc=colour, alpha=0.25, lw=0, zorder=3))
        panel.scatter(
            means[animals, 0], means[animals, 1], s=_size(len(animals), 10), c=colours, linewidths=0, zorder=4
        )
    return _finished(axes, survey, shown, where, "Posterior means, in ellipses that hold about half the probability")


@documented
def density_map(fit: Fit, *, where: Where = None, ax: Target = None) -> Figure:
    """Density over the mask, beside its posterior sd: that of the formula, if it varies in space, and the realised one.

    Examples
    --------
    >>> import gibbscr as cr
    >>> made = cr.simulate("cameras", seed=1)
    >>> fit = cr.sample(made.model, made.data, chains=1, burnin=100, draws=20, seed=1, progress=False)
    >>> figure = cr.plots.density_map(fit)
    """
    survey = survey_of(fit, "A map of density")
    shown, surface = _chosen_sessions(survey, where)[: _MOST_SESSIONS // 2], density_surface(fit)
    tables = [surface[surface["session"] == survey.sessions[index].label] for index in shown]
    varies = any(np.ptp(table["expected"]) > 1e-9 * table["expected"].max() for table in tables)
    kinds = {"expected": "Expected density"} if varies else {}
    kinds["realised"] = "Realised density"
    axes = canvas.panels(2 * len(kinds) * len(shown), 2, _height(survey, shown, 2.5), ax=ax)
    panels = iter(axes)
    for index, table in zip(shown, tables, strict=True):
        session = survey.sessions[index]
        prefix = f"Session {session.label}: " * (len(survey.sessions) > 1)
        for kind, heading in kinds.items():
            for column, title, scale in (
                (kind, prefix + heading, "viridis"),
                (f"{kind}_sd", "Its posterior sd", "magma"),
            ):
                panel, norm = next(panels), Normalize(0, float(surface[column].quantile(0.999)))
                cells = _cells(panel, session.mask, table[column].to_numpy(), colormaps[scale], norm)
                _detectors(panel, session, "white")
                canvas.title(panel, title)
                bar = canvas.figure_of(axes).colorbar(cells, ax=panel, shrink=0.85, pad=0.02, aspect=28)
                bar.ax.tick_params(labelsize=7, length=2, color=GREY, labelcolor=INK)
                bar.outline.set_visible(False)  # type: ignore[operator]
    return _finished(axes, survey, shown, where, "Animals per hectare", titled=False)


@documented
def detection_curve(fit: Fit, *, ax: Target = None) -> Figure:
    """Detection against the distance from an animal's centre, for one unit of effort, with its 95% interval.

    Examples
    --------
    >>> import gibbscr as cr
    >>> made = cr.simulate("cameras", seed=1)
    >>> fit = cr.sample(made.model, made.data, chains=1, burnin=100, draws=20, seed=1, progress=False)
    >>> figure = cr.plots.detection_curve(fit)
    """
    survey_of(fit, "A detection curve")
    model, curves = fit.program.encounters, _curves(fit, np.concatenate(list(posterior(fit, _CURVE_DRAWS))))
    assert model is not None
    (panel,) = canvas.panels(1, 1, 2.8, ax=ax)
    reach = {"half-normal": 3.5, "exponential": 5.5}.get(model.shape, 4.0)
    distances = np.linspace(0, reach * max(np.median(draws[1]) for draws in curves.values()), 200)
    entries = []
    for (label, (intercept, sigma, exponent)), colour in zip(curves.items(), COLOURS[:_MOST_CURVES], strict=False):
        values = intercept[:, None] * model.curve.relative(distances, sigma[:, None], exponent[:, None])
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        panel.fill_between(distances, lower, upper, color=colour, alpha=0.18, linewidth=0)
        entries.append((panel.plot(distances, median, color=colour, linewidth=1.5)[0], label))
    panel.set(xlim=(0, distances[-1]), ylim=(0, None))
    canvas.grid(panel, "y")
    meaning = "Expected detections" if model.on_hazard and model.detector == "count" else "Hazard of detection"
    canvas.name_axes(
        panel, "Distance from the activity centre (m)", meaning if model.on_hazard else "Detection probability"
    )
    return canvas.legend([panel], entries * (len(curves) > 1), canvas.first_of(len(entries), len(curves), "curves"))


def _curves(fit: Fit, thetas: Floats) -> dict[str, list[Floats]]:
    """Draws of the intercept, sigma and the exponent, for each combination of the levels in their tables."""
    model, outputs = fit.program.encounters, {output.name: output for output in fit.program.outputs}
    assert model is not None
    curves: list[tuple[dict[str, str], list[Floats]]] = [({}, [])]
    table: list[tuple[dict[str, str], Floats]]
    for column, name in enumerate(("lambda0" if model.on_hazard else "g0", "sigma", "z")):
        output = outputs.get(f"mean.{name}") or outputs.get(name)
        if output is None:  # it is fixed, or the curve has no exponent
            table = [({}, np.full(len(thetas), fit.program.cells.at(thetas[0])[model.curves[0, column]]))]
        else:
            values = evaluate(output, thetas)
            dims = [dim.removeprefix("by.").removesuffix(f".{name}") for dim in output.dims]
            table = [
                ({dim: labels[k] for dim, labels, k in zip(dims, output.coords, place, strict=True)}, draws)
                for place in np.ndindex(values.shape[1:])
                if not np.isnan(draws := values[(slice(None), *place)]).any()
            ]
        curves = [
            (levels | more, [*columns, draws])
            for levels, columns in curves
            for more, draws in table
            if all(levels.get(dim, level) == level for dim, level in more.items())
        ]
    return {", ".join(f"{dim} {level}" for dim, level in levels.items()): columns for levels, columns in curves}


def _chosen_sessions(survey: Survey, where: Where) -> list[int]:
    labels = [session.label for session in survey.sessions]
    if not where:
        return list(range(len(labels)))
    if not isinstance(where, Mapping) or set(where) != {"session"}:
        raise RunError(f"A map can be drawn for some sessions, as in --where session={labels[0]}, and no other levels.")
    wanted = [str(label) for label in np.ravel(np.array(where["session"], object))]
    if not wanted or not set(wanted) <= set(labels):
        raise RunError(f"The sessions are {listed(labels)}, and not {listed(wanted) or 'none'}.")
    return [labels.index(label) for label in wanted]


def _height(survey: Survey, shown: list[int], width: float) -> float:
    """Of a panel that is so many inches wide."""
    extent = np.ptp(survey.sessions[shown[0]].mask.xy, axis=0) + survey.sessions[shown[0]].mask.spacing
    return float(np.clip(width * extent[1] / extent[0], 1.2, min(1.8 * width, 6.5))) + 0.3


def _session_panels(survey: Survey, where: Where, ax: Target) -> tuple[list[int], list[Axes]]:
    shown = _chosen_sessions(survey, where)[:_MOST_SESSIONS]
    columns = canvas.columns_for(len(shown))
    return shown, canvas.panels(len(shown), columns, _height(survey, shown, 5.6 / columns), ax=ax)


def _finished(
    axes: list[Axes], survey: Survey, shown: list[int], where: Where, note: str, titled: bool = True
) -> Figure:
    for index, panel in zip(shown, axes, strict=False) if titled and len(survey.sessions) > 1 else ():
        canvas.title(panel, f"Session {survey.sessions[index].label}")
    canvas.name_shared_axes(axes, "x (m)", "y (m)")
    left_out = canvas.first_of(len(shown), len(_chosen_sessions(survey, where)), "sessions")
    return canvas.legend(axes, [], f"{note}. {left_out}" if left_out else note)


def _ground(panel: Axes, session: Session) -> None:
    _cells(panel, session.mask, np.zeros(len(session.mask.xy)), ListedColormap([_HABITAT]), Normalize(0, 1))
    _detectors(panel, session, GREY)


def _detectors(panel: Axes, session: Session, colour: str) -> None:
    """With the map's frame. Thousands of detectors are drawn faintly, or they would hide all else."""
    xy = session.detectors.xy[session.effort.any(axis=0)]
    style: dict[str, Any] = {"marker": "+", "linewidths": 0.5} if len(xy) < 3000 else {"linewidths": 0, "alpha": 0.4}
    panel.scatter(xy[:, 0], xy[:, 1], s=_size(len(xy), 12), color=colour, zorder=2, rasterized=len(xy) >= 3000, **style)
    every, margin = np.vstack([session.mask.xy, xy]), session.mask.spacing
    (left, bottom), (right, top) = every.min(axis=0) - margin, every.max(axis=0) + margin
    panel.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    panel.ticklabel_format(style="plain", useOffset=False)
    panel.locator_params(nbins=3 if np.abs(every).max() >= 1e5 else 4)


def _cells(panel: Axes, mask: Mask, values: Floats, scale: Any, norm: Normalize) -> Any:
    """As an image if the cells lie on an upright grid, and otherwise as squares that overlap a little."""
    corner = mask.xy.min(axis=0)
    steps = (mask.xy - corner) / mask.spacing
    columns, rows = np.round(steps).astype(int).T
    if np.abs(steps - np.round(steps)).max() < 0.1 and (columns.max() + 1.0) * (rows.max() + 1) < _MOST_PIXELS:
        image = np.full((rows.max() + 1, columns.max() + 1), np.nan, np.float32)
        image[rows, columns] = values
        (left, bottom), (right, top) = corner - mask.spacing / 2, mask.xy.max(axis=0) + mask.spacing / 2
        return panel.imshow(
            image, scale, norm, origin="lower", extent=(left, right, bottom, top), interpolation="nearest"
        )
    square = 0.6 * mask.spacing * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    squares = PolyCollection(list(mask.xy[:, None] + square), array=values, cmap=scale, norm=norm, linewidths=0)
    squares.set_rasterized(True)
    return panel.add_collection(squares)


def _animal_colours(count: int) -> Any:
    return colormaps["tab10"](np.arange(count) % 10)


def _size(count: int, most: float) -> float:
    """Of a marker, when there are so many."""
    return float(np.clip(most * np.sqrt(150 / max(count, 1)), 0.3, most))
