"""One self-contained HTML page about a run."""

import os
from importlib.resources import files
from pathlib import Path

from gibbscr import __version__
from gibbscr.data.histories import Data
from gibbscr.errors import RunError
from gibbscr.files import require_free, write
from gibbscr.sampling import Fit
from gibbscr.views.page import page, text
from gibbscr.views.report import sections
from gibbscr.views.report.figures import Gallery
from gibbscr.views.report.headlines import headlines
from gibbscr.views.report.table import summary_table


def report(
    fit: Fit, out: str | os.PathLike[str], *, checks: bool = True, force: bool = False, progress: bool = True
) -> Path:
    """Write a page that works offline: the verdict, the data, the model, its plots and table, and how to repeat it.

    Parameters
    ----------
    fit
        What `sample` or `load` returns.
    out
        The HTML file to write.
    checks
        Include the overlap with the priors and the predictive check, which take most of the time in a large study.
    force
        Replace the file if it exists.
    progress
        Show bars on standard error for the parts that take more than a second.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> import gibbscr as cr
    >>> fit = cr.sample(cr.CJS(), cr.read(["1101", "0110"]), chains=1, draws=3, seed=1, progress=False)
    >>> cr.report(fit, "report.html").name
    'report.html'
    """
    if not isinstance(fit, Fit):
        raise RunError(f"A report takes a fit from gibbscr.sample or gibbscr.load, not a {type(fit).__name__}.")
    target = require_free(out, force, inputs={"the run": fit.path})
    write(target, _document(fit, checks, progress).encode(errors="backslashreplace"))
    return target


def _document(fit: Fit, checks: bool, progress: bool) -> str:
    gallery = Gallery(fit, progress=progress)
    parts = {
        "Estimates": headlines(fit),
        "Data": sections.data(fit.data),
        "Model": sections.model(fit),
        "Results": gallery.results(),
        "Table": summary_table(fit),
        "Convergence": gallery.convergence(),
        "Checks": gallery.checks() if checks else "",
        "Repeat": sections.repeat(fit),
    }
    parts = {name: part for name, part in parts.items() if part}
    source = fit.data.source if isinstance(fit.data, Data) else fit.program.declaration.get("source")
    title = fit.model.name + (f" fitted to {source}" if source else "")
    body = [
        "<nav>" + "".join(f'<a href="#{name.lower()}">{name}</a>' for name in parts) + "</nav>",
        f"<main><header><h1>{text(title)}</h1>{sections.overview(fit, gallery.warnings)}</header>",
        *(f'<section id="{name.lower()}"><h2>{name}</h2>\n{part}</section>' for name, part in parts.items()),
        f"<footer>Made by gibbscr {__version__}.</footer></main>",
    ]
    style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("report.css", "report.js"))
    return page(title, "\n".join(body), style=style, script=script)
