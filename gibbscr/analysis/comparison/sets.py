"""Fitting one model after another, and going on from the runs that an earlier command left."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.families import Model
from gibbscr.program import codec
from gibbscr.sampling import Fit, api

_SETTLED_AT_THE_START = ("chains", "burnin", "thin", "seed", "max_draws")


def require_same_model(fit: Fit, model: Model, data: Data) -> None:
    """Both are compiled afresh, so that whatever reaches the sampler is compared, whichever release made the run."""
    augment = fit.program.declaration.get("augment") if model.augment is None and model.traits.augmented else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GibbscrWarning)
        same = fit.program.traits.declared and same_declaration(fit, model)
        if same:
            found = codec.to_arrays(fit.model.compile(fit.data))[1]
            program = model.compile(data)
            if program.traits.augmented and model.augment is None:
                program = model.compile(data, augment)
            wanted = codec.to_arrays(program)[1]
            same = found.keys() == wanted.keys() and all(_alike(found[key], wanted[key]) for key in found)
    if not same:
        raise RunError(
            f"{fit.path} is a run of other data, covariates, priors or options. Change --out, or use --force."
        )


def same_declaration(fit: Fit, model: Model) -> bool:
    """An augmentation that was left to the pilot runs may be any."""
    stored = fit.model
    return (stored.name, stored._options) == (model.name, model._options) and model.augment in (None, stored.augment)


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, 1e-12, 1e-12, equal_nan=True)


def run_or_go_on(model: Model, data: Data, path: Path | None, begun: Fit | None, sampling: Mapping[str, Any]) -> Fit:
    """`sampling` has the options of `sample` that were given. The run's warnings are left to the caller."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GibbscrWarning)
        if begun is None:
            return api.sample(model, data, out=path, force=bool(path), **sampling)
        assert path is not None
        draws, settings = sampling.get("draws"), begun.settings
        if sampling.get("iterations") is not None:
            draws = max((sampling["iterations"] - settings.burnin) // settings.thin, 1)
        return api.resume(path, draws=draws, jobs=sampling.get("jobs"), progress=sampling.get("progress", True))


def unheeded(begun: Fit, sampling: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each setting that a run which has begun cannot take."""
    for name in _SETTLED_AT_THE_START:
        asked, kept = sampling.get(name), getattr(begun.settings, name)
        if asked is not None and asked != kept:
            option = f"--{name.replace('_', '-')}"
            cure = "To extend such runs, give --draws." if name == "max_draws" else "To fit them anew, use --force."
            had = f"keep their own {option} {kept}" if kept is not None else "keep their own length"
            yield f"{option} {asked} has no effect on the runs that were resumed, which {had}. {cure}"


def was_stopped(fit: Fit) -> bool:
    """A Ctrl-C in a run's last block leaves it finished, and still asks the whole set to stop."""
    return fit._interrupted or not fit.finished
