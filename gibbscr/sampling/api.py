"""`sample`, `resume`, `load` and `salvage`."""

import os
import signal
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gibbscr.activity import doing
from gibbscr.chains.disk import resolved
from gibbscr.data.histories import Data
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.files import require_free
from gibbscr.sampling.abundance import cautions
from gibbscr.sampling.fit import Fit
from gibbscr.sampling.resuming import how_to_go_on, take_up
from gibbscr.sampling.starting import Outcome, Request, start

if TYPE_CHECKING:
    from gibbscr.bugs import BUGS
    from gibbscr.families import Model


def sample(
    model: "Model | BUGS",
    data: Data | Any,
    *,
    chains: int = 4,
    burnin: int | None = None,
    thin: int = 1,
    draws: int | None = None,
    iterations: int | None = None,
    max_draws: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    latent: str | None = None,
    monitor: str | Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> Fit:
    """Draw from the posterior of a model.

    With neither `draws` nor `iterations`, the run goes on until every R-hat is below 1.01 and every effective sample
    size is at least 1,000. Ctrl-C ends it early, and returns the draws so far with a warning and `finished` false.

    Parameters
    ----------
    model : Model or BUGS
        Such as `CJS(phi="~ time")`, `published(name)` or `BUGS(path)`.
    data : Data
        What `read` returns. BUGS code also takes a dict of arrays, or files that hold them.
    chains : int
        How many chains to run, each from its own starting values.
    burnin : int, optional
        Sweeps to discard, during which the updates are tuned. The default depends on the model, and is shorter
        where three or more chains show that the tuning has settled.
    thin : int
        Keep one sweep in so many.
    draws : int, optional
        The draws that each chain keeps.
    iterations : int, optional
        The sweeps of each chain, burn-in included, as WinBUGS's n.iter.
    max_draws : int, optional
        Where a run of no given length gives up. The default is 100,000 draws, or 2 GB if that is less.
    seed : int, optional
        The same seed gives the same draws. Left out, one is chosen and kept in `fit.settings`.
    jobs : int, optional
        Threads to run the chains on; by default one for each core. It changes no draw.
    latent : {"counts", "individual", "single-site"}, optional
        How the latent states are drawn. The posterior is the same.
    monitor : str or list of str
        More to keep: "z" and "w", or the names of individual effects. For BUGS code, the nodes to keep.
    out : path, optional
        A file to stream the draws to, from which `resume` can go on. Without it they stay in memory.
    force : bool
        Replace `out` if it exists.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Fit
        The draws, with the model, data and settings that made them.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["1101", "1010", "0111", "1100", "0110"])
    >>> fit = cr.sample(cr.CJS(phi="~ time"), data, chains=2, draws=200, seed=1, progress=False)
    >>> fit["phi"].shape
    (2, 200, 3)
    """
    if not hasattr(model, "compile") or isinstance(model, type):
        raise RunError(
            f"sample takes a model first, such as gibbscr.CJS() or gibbscr.published(name), not {type(model).__name__}."
        )
    if model.traits.declared and not isinstance(data, Data):
        raise RunError(f"sample takes what gibbscr.read(...) returns as its data, not {type(data).__name__}.")
    request = Request(chains, burnin, thin, draws, iterations, max_draws, seed, latent, monitor).checked()
    options = "".join(
        f", {name}={v!r}" for name in ("chains", "thin", "latent", "monitor") if (v := getattr(request, name))
    )
    invocation = f"cr.sample(cr.{model!r}, data{options}"
    return _delivered(start(model, data, request, invocation, out=out, force=force, jobs=jobs, progress=progress))


def resume(
    path: str | os.PathLike[str], *, draws: int | None = None, jobs: int | None = None, progress: bool = True
) -> Fit:
    """Finish the run in a file, or extend it to `draws` in all. The draws are those of an undisturbed run.

    Parameters
    ----------
    path : path
        The run file, which receives the new draws.
    draws : int, optional
        The draws that each chain is to have in all. Left out, the run ends as it was first asked to.
    jobs : int, optional
        Threads to run the chains on; by default one for each core.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Fit
        The whole run.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["1101", "1010", "0111", "1100", "0110"])
    >>> fit = cr.sample(cr.CJS(), data, chains=2, draws=200, seed=1, out="run.h5", progress=False)
    >>> cr.resume("run.h5", draws=300, progress=False).draws
    300
    """
    return _delivered(take_up(path, draws, jobs=jobs, progress=progress), draws)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a run file, also one that is still being written or was killed. Draws are read when they are asked for.

    Whatever is read is held against its checksum. Damage raises RunError, and `salvage` then keeps what is good.

    Parameters
    ----------
    path : path
        The run file.

    Returns
    -------
    Fit
        The draws that the file holds now.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["1101", "1010", "0111", "1100", "0110"])
    >>> fit = cr.sample(cr.CJS(), data, chains=2, draws=200, seed=1, out="run.h5", progress=False)
    >>> cr.load("run.h5").model
    CJS(phi='~ 1', p='~ 1')
    """
    from gibbscr.chains.reader import open_run  # h5py is slow to import

    with doing("Opening the run"):
        fit = Fit(open_run(resolved(path)))
    for message in fit._outdated:
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    return fit


def salvage(path: str | os.PathLike[str], out: str | os.PathLike[str], *, force: bool = False) -> Fit:
    """Copy the draws of a damaged run file that are still good to a new run file.

    Draws are checked 100 at a time. Where those of any chain or variable are damaged, the same 100 are left out of
    all. `resume` then makes as many new draws as were lost.

    Parameters
    ----------
    path : path
        The damaged run file, which is left as it is.
    out : path
        The new run file.
    force : bool
        Replace `out` if it exists.

    Returns
    -------
    Fit
        The run in `out`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["1101", "1010", "0111", "1100", "0110"])
    >>> fit = cr.sample(cr.CJS(), data, chains=2, draws=200, seed=1, out="run.h5", progress=False)
    >>> cr.salvage("run.h5", "good.h5").draws
    200
    """
    from gibbscr.chains.salvage import remainder  # h5py is slow to import

    require_free(out, force, inputs={"the damaged run": path})
    Fit(remainder(resolved(path))).save(out, force=force)
    return load(out)


def _delivered(outcome: Outcome, draws: int | None = None) -> Fit:
    fit = outcome.fit
    fit._interrupted = outcome.signal is not None
    messages = [how_to_go_on(fit, draws)] if outcome.signal or not fit.finished else cautions(fit._store)
    if fit.finished and not fit.settings.draws and not outcome.signal and not fit.converged:
        messages.append(fit.verdict)
    try:
        for message in (*fit._outdated, *messages):
            warnings.warn(message, GibbscrWarning, stacklevel=3)
    finally:
        if outcome.signal == signal.SIGTERM:  # the draws are safe, and the process was told to end
            signal.raise_signal(signal.SIGTERM)
    return fit
