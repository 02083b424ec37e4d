"""The analysis of Lahoz-Monfort et al. (2011): how far the survival of several species varies in step."""

import os
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from gibbscr.analysis.comparison.sets import require_same_model, run_or_go_on, unheeded, was_stopped
from gibbscr.analysis.synchrony_tables import Synchrony, tabulate
from gibbscr.chains.disk import resolved
from gibbscr.data import Data
from gibbscr.errors import DataError, GibbscrWarning, ModelError, RunError
from gibbscr.families.declaring.parts import Fixes, Priors
from gibbscr.families.literature.sources import published
from gibbscr.families.model import Model, complete
from gibbscr.files import in_the_way
from gibbscr.formulas.priors import statements
from gibbscr.sampling import Fit, api
from gibbscr.sampling.starting import Request


def synchrony(
    data: Data,
    *,
    covariates: bool | Sequence[str] | Mapping[str, Sequence[str]] = True,
    site: str | bool = True,
    priors: Priors = None,
    fix: Fixes = None,
    chains: int = 4,
    burnin: int | None = None,
    thin: int = 1,
    draws: int | None = None,
    iterations: int | None = None,
    max_draws: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    progress: bool = True,
) -> Synchrony:
    """Fit survival with and without covariates, shared year effects and the species' own, and tabulate the fits.

    The data need a column `species`. Without time covariates there are four models in place of eight.

    Parameters
    ----------
    data : Data
        From `read`.
    covariates : bool, list or dict
        All the time covariates, none, those named, or a dict from species to names.
    site : str or bool
        The column of sites, for year effects by site as well. True takes `site` if there is one, False none.
    priors, fix : optional
        As for `published("synchrony")`. Each prior applies to the models that have its parameter.
    chains, burnin, thin, draws, iterations, max_draws, seed, jobs, progress : optional
        As for `sample`. They hold for every model.
    out : path, optional
        A folder for the run files, one for each model. Without it the draws stay in memory.
    force, resume : bool
        Replace the run files that are in `out`; or go on from them, and with `draws` extend them.

    Returns
    -------
    Synchrony

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("auks", animals=40, occasions=8, seed=1).data
    >>> len(cr.synchrony(data, covariates=False, chains=2, burnin=50, draws=50, seed=1, progress=False).fits)
    4
    """
    if not isinstance(data, Data):
        raise DataError("synchrony takes the data that gibbscr.read returns; read them first")
    if resume and (force or out is None):
        raise RunError("To resume takes the folder of the earlier analysis as --out, and no --force.")
    if site is True:
        site = "site" if "site" in data.covariates or "site" in data.conflicts else False
    models = _models(data, covariates, site or None, statements(priors, "priors"), fix)
    data = complete(models.values(), data)
    programs = {name: model.compile(data) for name, model in models.items()}
    stems = {name: "-".join(re.findall(r"\w+", name)) for name in models}
    paths = {} if out is None else {name: resolved(out) / f"{stem}.h5" for name, stem in stems.items()}
    begun = {} if force else _begun(paths, models, data, resume)
    seed = next((fit.settings.seed for fit in begun.values()), None) if seed is None else seed
    request = Request(chains, burnin, thin, draws, iterations, max_draws, seed).checked()
    if out is not None:
        _make_folder(resolved(out))
    known = list(dict.fromkeys(message for program in programs.values() for message in program.warnings))
    sampling = vars(request) | {"jobs": jobs, "progress": progress}
    for message in (*known, *dict.fromkeys(message for run in begun.values() for message in unheeded(run, sampling))):
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    fits = {}
    for number, (name, model) in enumerate(models.items(), 1):
        if progress:
            print(f"Model {number} of {len(models)}: {name}", file=sys.stderr)
        fits[name] = run_or_go_on(model, data, paths.get(name), begun.get(name), sampling)
        if was_stopped(fits[name]):
            cure = "Run it again with --resume (resume=True)." if paths else "With --out it could have been resumed."
            warnings.warn(f"The analysis stopped in model {number} of {len(models)}. {cure}", GibbscrWarning, 2)
            raise KeyboardInterrupt
    result = tabulate(fits)
    for message in result.warnings:
        if message not in known:
            warnings.warn(message, GibbscrWarning, stacklevel=2)
    return result


def _models(data: Data, covariates: Any, site: Any, priors: Sequence[str], fix: Fixes) -> dict[str, Model]:
    """By the paper's names, the fullest first."""
    full = published("synchrony", covariates=covariates, site=site, priors=priors, fix=fix).compile(data)
    outputs = {output.name: output for output in full.outputs}
    if "beta0" not in outputs:
        raise ModelError("Survival is fixed throughout, so it has no synchrony to estimate. Fix fewer cells.")
    for column, levels in zip(("species", site), outputs["beta0"].coords, strict=False):
        if len(levels) < 2:
            cure = "Synchrony takes two or more species." if column == "species" else "Leave sites out with --no-site."
            raise ModelError(f"The column {column!r} has only {levels[0]!r}. {cure}")
    models = {}
    for sloped, shared, specific in product([True, False] if "beta" in outputs else [False], *[[True, False]] * 2):
        switches: dict[str, Any] = {"covariates": sloped and covariates, "shared": shared, "specific": specific}
        switches |= {"site": site, "fix": fix}
        suited = []
        for prior in priors:
            with suppress(ModelError):  # the full model took it, so this one lacks its parameter
                published("synchrony", priors=prior, **switches).compile(data)
                suited.append(prior)
        terms = ["cov" if sloped else "S", *["delta"] * shared, *["epsilon"] * specific]
        models[f"phi({' + '.join(terms)})"] = published("synchrony", priors=suited, **switches)
    return models


def _begun(paths: Mapping[str, Path], models: Mapping[str, Model], data: Data, resume: bool) -> dict[str, Fit]:
    """The runs that are in the folder already, once they are known to be of these models and data."""
    fits = {}
    for name, path in paths.items():
        if not path.exists():
            continue
        if not resume:
            raise RunError(f"{in_the_way(path)} To go on from it, use --resume.")
        fits[name] = api.load(path)
        require_same_model(fits[name], models[name], data)
    return fits


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RunError(f"Cannot make the folder {folder}: {error.strerror}. Change --out.") from None
