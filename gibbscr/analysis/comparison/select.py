"""A set of candidate models: every one fitted, ranked and averaged."""

import itertools
import math
import os
import re
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any

from gibbscr import files
from gibbscr.analysis.comparison.compare import Comparison, compare, require_options
from gibbscr.analysis.comparison.sets import require_same_model, run_or_go_on, same_declaration, unheeded, was_stopped
from gibbscr.analysis.wording.names import distinct_names, model_names, once_each
from gibbscr.chains.disk import explained
from gibbscr.data.histories import Data
from gibbscr.errors import GibbscrWarning, ModelError, RunError
from gibbscr.families import Model
from gibbscr.families.candidates import candidates, require_few
from gibbscr.families.declarations import FAMILIES
from gibbscr.families.model import complete
from gibbscr.sampling import Fit, load, sample
from gibbscr.sampling.habitat import with_common_groups, with_suitable_mask
from gibbscr.sampling.tables import as_csv

_TABLES = ("ranking.csv", "averaged.csv")
_SAMPLING = tuple(name for name in signature(sample).parameters if name not in ("model", "data", "out", "force"))


def select(
    *arguments: Any,
    model: str | type[Model] = "cjs",
    criterion: str | None = None,
    weights: str = "akaike",
    derive: str | Iterable[str] = (),
    out: files.Name | None = None,
    force: bool = False,
    resume: bool = False,
    **options: Any,
) -> Comparison:
    """Fit a set of candidate models to the same data, rank them, and average their estimates.

    Parameters
    ----------
    *arguments
        The data alone, or first a list or dict of models and then the data.
    model
        The family whose formulas are given, as in `--model`, or its class.
    criterion, weights
        As in `compare`.
    derive
        Statements for `Fit.derive`. Their variables are averaged too.
    out
        A folder for a run file of each model, `ranking.csv` and `averaged.csv`.
    force, resume
        Replace the runs that are in that folder, or go on from them.
    **options
        The options of the family and those of `sample`. A formula, `link`, `classes` or `emigration` may be a
        list, and every combination is then fitted.

    Returns
    -------
    Comparison
        With `table`, `averaged`, `predict`, `best` and `fits`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> result = cr.select(data, phi=["~ 1", "~ sex"], criterion="dic", seed=1, progress=False)
    >>> result.averaged.index.tolist()
    ['phi[female]', 'phi[male]', 'p']
    """
    sampling = {name: options.pop(name) for name in _SAMPLING if name in options}
    arguments += (options.pop("data"),) if "data" in options else ()
    if not arguments or len(arguments) > 2 or not isinstance(data := arguments[-1], Data):
        raise RunError('select takes the data, as in gibbscr.select(data, phi=["~ 1", "~ sex"]), or models and data.')
    require_options(criterion, weights)
    models = _candidates(model, options) if len(arguments) == 1 else _listed(arguments[0], options)
    require_few(len(models))
    if resume and (force or out is None):
        raise RunError("To resume takes the folder of the earlier runs as --out, and no --force.")
    data = complete(models, data)
    models = with_common_groups(models, data)
    data = with_suitable_mask(models, data)
    # Every formula meets the data, and every earlier run its model, before the first run takes any time.
    names = model_names([candidate.compile(data) for candidate in models])
    names = distinct_names(map(str, arguments[0]) if isinstance(arguments[0], Mapping) else names)
    paths = _paths(out, names, force or resume)
    begun = _begun(models, data, paths) if resume else [None] * len(models)
    for message in dict.fromkeys(message for run in begun if run for message in unheeded(run, sampling)):
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    fits = {}
    for count, (name, candidate, path, run) in enumerate(zip(names, models, paths, begun, strict=True), 1):
        if sampling.get("progress", True):
            print(f"Model {count} of {len(models)}: {name}", file=sys.stderr)
        fits[name] = run_or_go_on(candidate, data, run.path if run else path, run, sampling)
        if was_stopped(fits[name]):
            if path:
                warnings.warn("Stopped, with the draws kept. To go on, repeat it with --resume.", GibbscrWarning, 2)
            raise KeyboardInterrupt
        fits[name].derive(*[derive] if isinstance(derive, str) else derive)
    for message in once_each({name: fit.program.warnings for name, fit in fits.items()}):
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    result = replace(compare(fits, criterion=criterion, weights=weights), shows_average=True)
    if paths[0]:
        runs = [Path(os.fspath(fit.path or "")).name for fit in result.fits.values()]
        ranking = result.table.drop(columns="model").assign(file=runs).rename_axis("model")
        for file, table in zip(_TABLES, (ranking, result.averaged), strict=True):
            files.write(paths[0].with_name(file), as_csv(table))
    return result


def _candidates(family: Any, options: dict[str, Any]) -> list[Model]:
    family = getattr(family, "family", family)  # gibbscr.JS serves as well as "js"
    if family not in FAMILIES:
        raise ModelError(f"select fits the formulas of one family: {', '.join(FAMILIES)}. There is no {family!r}.")
    settings = (setting.name for setting in FAMILIES[family].settings if not setting.is_list)
    repeatable = (*FAMILIES[family].keywords(), *settings, "link")
    several = {key: list(options.pop(key)) for key in repeatable if isinstance(options.get(key), list | tuple)}
    require_few(math.prod(map(len, several.values())))
    return candidates({"model": family, **options}, several)


def _listed(given: Any, options: dict[str, Any]) -> list[Model]:
    models = list(given.values() if isinstance(given, Mapping) else given if isinstance(given, Sequence) else [given])
    if not all(isinstance(own, Model) for own in models):
        raise ModelError("select takes a list or a dict of models, such as [gibbscr.CJS(), gibbscr.CJS(p='~ time')].")
    if options:
        raise ModelError(f"With a list of models, select has no option {next(iter(options))!r}. Give it to each model.")
    if len({own.traits.likelihood for own in models}) > 1:
        raise ModelError("The likelihoods of different families cannot be compared. Give models of one family.")
    return models


def _paths(out: files.Name | None, names: Sequence[str], replaced: bool) -> Sequence[Path | None]:
    """A file for each model, named by its formulas, so that a larger set can go on from a smaller."""
    if out is None:
        return [None] * len(names)
    folder = Path(os.path.expanduser(out))
    with explained(folder, "Choose another folder."):
        folder.mkdir(parents=True, exist_ok=True)
    stems: list[str] = []
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9+.]+", "-", name.replace(" + ", "+").replace("*", "x")).strip("-.")[:120] or "model"
        taken = {own.lower() for own in stems}  # time and Time are one name on some disks
        stems.append(next(own for k in itertools.count(1) if (own := stem + f"-{k}" * (k > 1)).lower() not in taken))
    paths = [folder / f"{stem}.h5" for stem in stems]
    for path in [*paths, *(folder / name for name in _TABLES)]:
        if path.exists() and not replaced:
            raise RunError(f"{files.in_the_way(path)} To go on from the runs in that folder, use --resume.")
    return paths


def _begun(models: Sequence[Model], data: Data, paths: Sequence[Path | None]) -> list[Fit | None]:
    """Each model's earlier run. It may be under another name, since names tell the models of one set apart."""
    assert paths[0] is not None
    runs: dict[Path | None, Fit] = {}
    for file in sorted(paths[0].parent.glob("*.h5")):
        try:
            runs[file] = load(file)
        except RunError:
            if file in paths:
                raise
    found: list[Fit | None] = []
    for model, path in zip(models, paths, strict=True):
        matches = [run for run in runs.values() if run.program.traits.declared and same_declaration(run, model)]
        matches = sorted((run for run in matches if run not in found), key=lambda run: run is not runs.get(path))
        run = matches[0] if matches else runs.get(path)
        if run is not None:
            require_same_model(run, model, data)
        found.append(run)
    return found
