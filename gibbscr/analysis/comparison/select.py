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
from gibbscr.analysis.comparison.compare import Comparison, compare, require_options, require_same_data
from gibbscr.analysis.wording.names import distinct_names, model_name
from gibbscr.chains.disk import explained
from gibbscr.data.histories import Data
from gibbscr.errors import GibbscrWarning, ModelError, RunError
from gibbscr.families import Model, declare
from gibbscr.families.declarations import FAMILIES
from gibbscr.families.model import complete
from gibbscr.sampling import Fit, load, resume, sample
from gibbscr.sampling.tables import as_csv

MOST_MODELS = 256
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
        A list of formulas for each probability, of which every combination is fitted; any other options of the
        family, which hold for all the models; and those of `sample`.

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
    _require_few(len(models))
    data = complete(models, data)
    # Every formula meets the data before the first run takes any time.
    names = [model_name(own.compile(data)) for own in models]
    names = distinct_names(map(str, arguments[0]) if isinstance(arguments[0], Mapping) else names)
    paths = _paths(out, names, force or resume)
    fits = {}
    for count, (name, own, path) in enumerate(zip(names, models, paths, strict=True), 1):
        if sampling.get("progress", True):
            print(f"Model {count} of {len(models)}: {name}", file=sys.stderr)
        fits[name] = _run(name, own, data, path, sampling, go_on=resume)
        fits[name].derive(*[derive] if isinstance(derive, str) else derive)
    result = replace(compare(fits, criterion=criterion, weights=weights), shows_average=True)
    if paths[0]:
        runs = [Path(os.fspath(fit.path or "")).name for fit in result.fits.values()]
        ranking = result.table.drop(columns="model").assign(file=runs).rename_axis("model")
        for file, table in zip(_TABLES, (ranking, result.averaged), strict=True):
            files.write(paths[0].with_name(file), as_csv(table))
    return result


def _require_few(count: int) -> None:
    if not 0 < count <= MOST_MODELS:
        raise ModelError(f"A set has from 1 to {MOST_MODELS} candidate models, and this has {count:,}.")


def _candidates(family: Any, options: dict[str, Any]) -> list[Model]:
    def formulas(value: Any) -> bool:
        return isinstance(value, list | tuple) and all(isinstance(own, str) for own in value)

    family = getattr(family, "family", family)  # gibbscr.JS serves as well as "js"
    if family not in FAMILIES:
        raise ModelError(f"select fits the formulas of one family: {', '.join(FAMILIES)}. There is no {family!r}.")
    keywords = FAMILIES[family].keywords()
    several = {key: dict.fromkeys(own) for key, own in options.items() if key in keywords and formulas(own)}
    _require_few(math.prod(map(len, several.values())))
    combinations = (dict(zip(several, own, strict=True)) for own in itertools.product(*several.values()))
    return [declare({"model": family, **options, **own}) for own in combinations]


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


def _run(name: str, model: Model, data: Data, path: Path | None, sampling: dict[str, Any], *, go_on: bool) -> Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GibbscrWarning)  # they follow, under the model's name
        if go_on and path and path.exists():
            _require_same(load(path), model, data)
            fit = resume(path, **{key: sampling[key] for key in ("draws", "jobs", "progress") if key in sampling})
        else:
            fit = sample(model, data, out=path, force=bool(path), **sampling)
    if not fit.finished:
        if path:
            warnings.warn("Stopped, with the draws kept. To go on, repeat it with --resume.", GibbscrWarning, 3)
        raise KeyboardInterrupt
    for message in fit.program.warnings:
        warnings.warn(f"{name}: {message}", GibbscrWarning, stacklevel=3)
    return fit


def _require_same(fit: Fit, model: Model, data: Data) -> None:
    def described(program: Any) -> list[Any]:
        declared = {key: own for key, own in program.declaration.items() if key != "augment" or model.augment}
        return [declared, program.parameters.labels]

    require_same_data({str(fit.path): fit.data, "the new data": data}, augmented=model.traits.augmented)
    if described(fit.program) != described(model.compile(data)) or not fit.data.covariates.equals(data.covariates):
        raise RunError(f"{fit.path} is a run of other covariates, priors or options. Change --out, or use --force.")
