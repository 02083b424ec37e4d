"""Which plots suit a model, each with a caption that says how to read it."""

import base64
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gibbscr.analysis.checking.overlap import overlap
from gibbscr.analysis.checking.predictive import predictive_check
from gibbscr.analysis.wording.meanings import axis_words, capitalised, words
from gibbscr.analysis.wording.terms import series
from gibbscr.chains.summary import reported
from gibbscr.errors import GibbscrError, GibbscrWarning
from gibbscr.sampling import Fit
from gibbscr.sampling.progress import delayed_bar
from gibbscr.views import plots
from gibbscr.views.page import text
from gibbscr.views.plots.canvas import render
from gibbscr.views.plots.checks import draw_overlap, draw_predictive
from gibbscr.views.plots.communities import factors, synchronous
from gibbscr.views.plots.curves import slopes
from gibbscr.views.plots.draws import FEWEST_DRAWS, TIMES, main_elements, main_tables
from gibbscr.views.plots.intervals import probability_name

_MOST_OWN = 8  # plots of the variables of BUGS code
_INTERVALS = "Each point is a posterior median, with the intervals that hold the value with probability 50% and 95%."

_MAPS = (
    ("Detections", "Each line joins the places at which one animal was detected.", plots.movements),
    (
        "Density",
        "Realised density shows where the animals of this study probably lived. Away from the detectors it falls back "
        "on the expected density, and it says nothing of habitat there.",
        plots.density_map,
    ),
    ("Activity centres", "Where each detected animal probably has the centre of its range.", plots.centres),
    ("Detection curve", "For one unit of effort, with its 95% interval.", plots.detection_curve),
)

_Choice = tuple[str, str, Callable[[], Figure]]
"""A title, a caption, and how to draw the figure."""


class Gallery:
    """The figures of a report as HTML. A run with too few draws has none."""

    def __init__(self, fit: Fit, *, progress: bool = False) -> None:
        self.fit, self.progress = fit, progress
        self.warnings: list[str] = []
        """What `checks` found."""

    def results(self) -> str:
        return self._show("results", self._results())

    def convergence(self) -> str:
        return self._show("convergence", self._convergence())

    def checks(self) -> str:
        return self._show("checks", self._checks())

    def _results(self) -> Iterator[_Choice]:
        fit = self.fit
        if not fit.program.traits.declared:
            for own in [own for own in reported(fit.variables.values()) if own.shape][:_MOST_OWN]:
                yield own.name, _INTERVALS, partial(plots.estimates, fit, own.name)
            return
        if fit.program.traits.spatial:
            yield from ((title, caption, partial(plot, fit)) for title, caption, plot in _MAPS)
        tables = main_tables(fit)
        by = next(iter(factors(fit)), None)
        side_by_side = sum(by in table.dims for table in tables) > 1
        # A single number is among the headlines.
        drawn = [table for table in tables if table.dims and not (side_by_side and table.dims == (by,))]
        yield from (self._estimates(table) for table in drawn if table.probability == "phi")
        if "N" in fit:
            when = " on each occasion, above the number that were caught" * any(dim in TIMES for dim in fit.dims("N"))
            yield "Population size", f"N, the number of animals present{when}.", partial(plots.population, fit)
        if "richness" in fit:
            caption = f"The number of these species at each site, with those that went undetected. {_INTERVALS}"
            yield "Richness", caption, partial(plots.estimates, fit, "richness")
        if "B" in fit:
            caption = "B, the number that entered, by birth or immigration, since the occasion before."
            yield "Recruitment", caption, partial(plots.recruitment, fit)
        for name in fit.derived:
            if fit.dims(name):
                yield name, _INTERVALS, partial(plots.estimates, fit, name)
        if side_by_side:
            yield f"By {by}", "Each level's probabilities, side by side.", partial(plots.species, fit)
        yield from (self._estimates(table) for table in drawn if table.probability != "phi")
        shown = {"N", "B", *(table.name for table in tables)}
        for own in reported(fit.variables.values()):
            over_time = set(own.dims) & set(TIMES) and own.kind in ("probability", "derived", "population")
            if over_time and own.name.removesuffix(".total") not in shown and words(fit, own.name) != own.name:
                caption = f"Its course over the study; the table calls it {own.name}. {_INTERVALS}"
                yield capitalised(words(fit, own.name)), caption, partial(plots.estimates, fit, own.name)
        if synchronous(fit):
            caption = (
                "What all share, and what each has alone. The smaller their own effects, the more they move as one."
            )
            yield "Synchrony", caption, partial(plots.synchrony, fit)
        if slopes(fit):
            caption = "Other covariates are at their means, and random effects are zero."
            yield "Response to covariates", caption, partial(plots.response, fit)

    def _estimates(self, table: Any) -> _Choice:
        axes = series(axis_words(dim, table.probability) for dim in table.dims)
        caption = f"How it varies with {axes}; the table calls it {table.name}. {_INTERVALS}"
        return probability_name(self.fit, table.probability), caption, partial(plots.estimates, self.fit, table.name)

    def _convergence(self) -> Iterator[_Choice]:
        fit = self.fit
        names, sizes = main_elements(fit), fit.summary()["ess_bulk"]
        caption = "Chains that mix well lie on top of each other, and do not drift."
        if np.isfinite(sizes).any():
            slowest = str(sizes.idxmin())
            if slowest not in names:
                names = [*names[:-1][:4], slowest, names[-1]]
            caption += f" Of all variables, {slowest} has the smallest bulk effective sample size."
        yield "Traces", caption, partial(plots.trace, fit, names)
        caption = "As the run converges, both widths become level and their ratio comes to 1."
        yield "Brooks-Gelman-Rubin plot", caption, partial(plots.gelman_rubin, fit, names)

    def _checks(self) -> Iterator[_Choice]:
        def priors() -> Figure:
            self.warnings += (result := overlap(self.fit)).warnings
            return draw_overlap(self.fit, result)

        def replicates() -> Figure:
            self.warnings += (result := predictive_check(self.fit, progress=self.progress)).warnings
            return draw_predictive(result)

        caption = (
            "The single parameters, then those with the most overlap. Where it is large, the data say little that the "
            "prior did not."
        )
        yield "Prior and posterior", caption, priors
        caption = (
            "Each point is a study simulated from one draw, with its Freeman-Tukey discrepancy against that of the "
            "data. The Bayesian p-value is the share above the line; one near 0 shows a poor fit."
        )
        yield "Posterior predictive check", caption, replicates

    def _show(self, section: str, choices: Iterator[_Choice]) -> str:
        chosen, figures = list(choices) if self.fit.draws >= FEWEST_DRAWS else [], []
        with delayed_bar(f"Report: {section}", len(chosen), "figures", shown=self.progress) as bar:
            for choice in chosen:
                figures.append(_figure(*choice))
                bar.update()
        return "\n".join(figures)


def _figure(title: str, caption: str, draw: Callable[[], Figure]) -> str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GibbscrWarning)  # the page itself gives them
            figure = draw()
    except GibbscrError as error:  # one plot that cannot be drawn must not cost the page
        return f'<p class="note"><b>{text(title)}.</b> Not drawn. {text(error)}</p>'
    # As an image, the picture has no access to the page, and its ids cannot clash with another's.
    source = base64.b64encode(render(figure, "svg", dpi=150)).decode()
    return (
        f'<figure><img alt="{text(title)}" src="data:image/svg+xml;base64,{source}">'
        f"<figcaption><b>{text(title)}.</b> {text(caption)}</figcaption></figure>"
    )
