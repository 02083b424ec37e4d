"""Answering one call of the R package.

R writes `request` in a folder, and reads `answer` there once this process has ended. The request names an action. The
answer has the `warnings`, and either an `error` or the action's `value`.
"""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import gibbscr as cr
from gibbscr.data import read_variables
from gibbscr.errors import GibbscrError, GibbscrWarning, RunError
from gibbscr.formatting import sentence
from gibbscr.r import results, wire
from gibbscr.r.models import model_and_data, plain

Request = Mapping[str, Any]


def answer(folder: Path) -> None:
    request = wire.read(folder / "request")
    GibbscrError.command_line = False  # Messages then name arguments, as R has, in place of flags.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GibbscrWarning)
        try:
            _require_same_version(plain(request["version"]))
            outcome = {"value": _ACTIONS[plain(request["action"])](request)}
        except (GibbscrError, OSError) as error:
            outcome = {"error": _for_r(error), "class": type(error).__name__}
    said = dict.fromkeys(_for_r(warning.message) for warning in caught)
    wire.write(folder / "answer", outcome | {"warnings": list(said)})


def _for_r(message: object) -> str:
    text = str(message)
    for python, r in {"=True": "=TRUE", "force=": "overwrite=", "out=": "run.file="}.items():
        text = text.replace(python, r)
    return sentence(text)


def _require_same_version(version: str) -> None:
    if version != cr.__version__:
        raise RunError(
            f"The R package is version {version}, but Python has gibbscr {cr.__version__}. "
            "Run `gibbscr install-r` again, and restart R."
        )


def _compile(request: Request) -> list[str]:
    model, data = model_and_data(request["source"])
    return results.top_level_names(model.compile(data))


def _read(request: Request) -> dict[str, Any]:
    return dict(read_variables(plain(request["file"])))


def _sample(request: Request) -> dict[str, Any]:
    """Extend the earlier run if there is one, and otherwise make a new one."""
    running = {name: plain(request[name]) for name in ("jobs", "progress")}
    if earlier := _earlier_run(request):
        skipped = earlier.draws + plain(request["extend"]["skip"])
        fit = cr.resume(plain(request["extend"]["file"]), draws=skipped + plain(request["draws"]), **running)
        return _result(fit, request, 0 if request["extend"]["keep_all"] else skipped) | {"extended": True}
    model, data = model_and_data(request["source"])
    names = ("chains", "burnin", "thin", "draws", "latent", "out", "force")
    settings = {name: plain(request[name]) for name in names}
    fit = cr.sample(model, data, seed=_seed(request["seed"]), monitor=request["monitor"], **settings, **running)
    return _result(fit, request) | {"extended": False}


def _earlier_run(request: Request) -> cr.Fit | None:
    """The run to extend, unless its file is gone, or has changed since R last saw it."""
    if extend := plain(request["extend"]):
        with suppress(RunError, OSError):
            fit = cr.load(extend["file"])
            if fit.finished and (str(fit.settings.seed), fit.draws) == (extend["seed"], extend["draws"]):
                return fit
    return None


def _seed(numbers: np.ndarray) -> int:
    """One seed from several, such as those of the chains. A single one is used as it is."""
    seeds = [int(number) % 2**64 for number in numbers.ravel()]
    return seeds[0] if len(seeds) == 1 else int(np.random.SeedSequence(seeds).generate_state(1)[0])


def _resume(request: Request) -> dict[str, Any]:
    return _result(cr.resume(plain(request["file"]), progress=request["progress"]), request)


def _result(fit: cr.Fit, request: Request, skipped: int = 0) -> dict[str, Any]:
    if not fit.finished:
        raise RunError("The sampler was stopped before the end of the run.")
    shown = results.without_first(fit, skipped)
    result = results.describe(shown, by_chain=request.get("by_chain", False))
    result |= {"draws_in_file": fit.draws, "warnings": [_for_r(text) for text in shown.warnings]}
    if request.get("waic"):
        score = cr.waic(shown)
        result["waic"] = {"WAIC": score.value, "lppd": score.elpd + score.penalty, "pWAIC": score.penalty}
    return result


def _report(request: Request) -> None:
    cr.report(cr.load(plain(request["file"])), plain(request["out"]), force=request["force"])


_ACTIONS: dict[str, Callable[[Request], Any]] = {
    "compile": _compile,
    "read": _read,
    "sample": _sample,
    "resume": _resume,
    "report": _report,
}
