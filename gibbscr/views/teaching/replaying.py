"""`replay`: an offline page that plays single-site beside block updates, sweep by sweep."""

import math
import os
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.analysis.wording.names import model_name
from gibbscr.chains.record import whole
from gibbscr.data.histories import Data
from gibbscr.errors import ModelError
from gibbscr.families import JS, Model
from gibbscr.files import require_free, write
from gibbscr.program import Floats, Program
from gibbscr.views.page import page, text
from gibbscr.views.teaching import race
from gibbscr.views.teaching.names import Names, bind_small

MOST_ANIMALS, MOST_OCCASIONS, MOST_SWEEPS = 1000, 50, 2000
_EXAMPLE_AUGMENT = 40
_THIN = 20  # for the trace of the whole run


def _example() -> Data:
    """Long lives and rare captures, which leave long stretches of z open."""
    from gibbscr.simulation.scenario import simulate

    values = {"phi": 0.85, "p": 0.3, "b[1]": 0.4}
    return simulate(JS(), values=values, animals=40, occasions=12, seed=1).data


def replay(
    model: Model | None = None,
    data: Data | None = None,
    *,
    sweeps: int = 200,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> "Replay":
    """Run a small model with single-site and with block updates of z, and make a page that plays both.

    Parameters
    ----------
    model : Model, optional
        CJS, Jolly-Seber or occupancy. The default is Jolly-Seber with constant survival and capture.
    data : Data, optional
        The default is a small simulated study.
    sweeps : int
        How many the page plays. Mixing is measured on a longer run that begins with them.
    seed : int
        The same seed gives the same page.
    out : path, optional
        An HTML file to write.
    force : bool
        Replace `out` if it exists.

    Returns
    -------
    Replay

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.replay(cr.CJS(), cr.read(["1010", "1100"]), sweeps=5).ess.columns.tolist()
    ['single-site', 'block', 'default']
    """
    sweeps, seed = whole("sweeps", sweeps, 2, MOST_SWEEPS), whole("seed", seed, 0, math.inf)
    if out is not None:
        require_free(out, force)
    source = "A simulated study" if data is None else getattr(data, "source", "") or "The data"
    model = JS() if model is None else model
    open_example = data is None and isinstance(model, Model) and model.traits.augmented and model.augment is None
    data = _example() if data is None else data
    binding = bind_small(
        model, data, "replay", MOST_ANIMALS, MOST_OCCASIONS, _EXAMPLE_AUGMENT if open_example else None
    )
    if binding.hidden:
        raise ModelError(
            "replay sets single-site updates against block updates, and only CJS, Jolly-Seber and occupancy models "
            "have both. To watch this model, use gibbscr.Stepper."
        )
    result = Replay(binding.program, Names(binding.program, binding.study.data), source, sweeps, seed)
    if out is not None:
        result.save(out, force=force)
    return result


class Replay:
    """What `replay` returns. A notebook shows the page."""

    html: str
    """The whole page."""
    ess: pd.DataFrame
    """Bulk effective sample sizes in runs of one length: `single-site`, `block`, and the `default` of `sample`."""

    def __init__(self, program: Program, names: Names, source: str, sweeps: int, seed: int) -> None:
        run = race.Race(program, names, sweeps, seed)
        self.ess = run.ess
        data = {
            "about": _about(program, names, source, seed),
            "notes": [*program.warnings, *_shortage(run, len(names.animals))],
            "hasW": not program.traits.from_first_capture,
            "animals": names.animals,
            "occasions": names.occasions,
            "y": names.y.tolist(),
            "quantities": run.quantities,
            "census": run.census,
            "followed": run.census + len(run.total),
            "burnin": race.BURNIN,
            "measured": race.MEASURED,
            "thin": _THIN,
            "interval": _rounded(np.quantile(run.sides["block"].draws, [0.025, 0.975], axis=1).T),
            "ess": _rounded(run.ess.to_numpy()),
            "mean": _rounded(run.mean.to_numpy()),
            "sides": [
                {
                    "frames": side.frames,
                    "draws": _rounded(side.draws[:, :sweeps]),
                    "whole": _rounded(side.draws[:, ::_THIN]),
                    "acf": _rounded(side.autocorrelation),
                }
                for side in run.sides.values()
            ],
        }
        body, style, script = (
            files(__package__).joinpath(f"replay.{kind}").read_text(encoding="utf-8") for kind in ("html", "css", "js")
        )
        self.html = page("A Gibbs sampler, sweep by sweep", body, style=style, script=script, data=data)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the page, which needs no other file and no network."""
        write(require_free(path, force), self.html.encode())

    def __repr__(self) -> str:
        table = self.ess.to_string(na_rep="-", float_format="{:.0f}".format)
        return f"Effective sample sizes in {race.MEASURED:,} sweeps\n{table}"

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" title="Replay" style="width:100%;height:900px;border:0"'
        return f'<iframe {frame} srcdoc="{text(self.html)}"></iframe>'


def _about(program: Program, names: Names, source: str, seed: int) -> str:
    caught = int(names.y.any(axis=1).sum())
    empty, count = len(names.animals) - caught, len(program.times)
    traits, rows = program.traits, f"{caught} animals marked on {count} occasions"
    if traits.augmented:
        rows = f"{caught} animals caught on {count} occasions, augmented by {empty} all-zero rows"
    elif traits.sites:
        rows = f"{caught} sites with a detection and {empty} without"
    return f"{source}: {rows}. {traits.heading} model {model_name(program)}, seed {seed}."


def _shortage(run: race.Race, size: int) -> list[str]:
    if run.total != ["Nsuper"] or (share := np.mean(run.sides["block"].draws[run.census] == size)) < 0.002:
        return []
    return [
        f"Every row was a real animal in {share:.1%} of the sweeps, so the augmentation is too small for inference."
    ]


def _rounded(table: Floats) -> list[list[Any]]:
    return [[float(f"{value:.4g}") if math.isfinite(value) else None for value in row] for row in table.tolist()]
