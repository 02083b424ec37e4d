"""What a release promises to later ones: its run files, what it says of them, and its public names.

`python tests/pins.py runs` and `python tests/pins.py names` record them in tests/released, for the gibbscr that
Python finds. A record that has been released is never made again.
"""

import argparse
import dataclasses
import inspect
import io
import json
import shutil
import sys
import tarfile
import tempfile
import warnings
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import small_runs
from small_runs import YEARS

import gibbscr as cr
from gibbscr import cli
from gibbscr.chains.layout import FORMAT_VERSION

FOLDER = Path(__file__).with_name("released")
DRAWS = 20
# Only the package makes these objects, so how it does so is private.
MADE_INSIDE = {"Data", "Fit", "Model", "Simulation", "Study"}

# Unknowns that are whole numbers: an indicator, and counts without an upper bound.
COUNTS = """model {
  rate ~ dgamma(1, 0.1)
  slope ~ dnorm(0, 1)
  w ~ dbern(0.5)
  p ~ dbeta(4, 4)
  for (i in 1:4) {
    N[i] ~ dpois(rate * exp(w * slope * x[i]))
    for (j in 1:2) { y[i, j] ~ dbin(p, N[i]) }
  }
  total <- sum(N[])
}"""
COUNTED = {"x": [-1, -0.3, 0.4, 1], "y": [[2, 3], [4, 3], [6, 4], [7, 9]]}


def _study(symbols="1", **options):
    """Histories with frequencies, factors and covariates of every kind. An animal is seen as any of the symbols."""
    rng, rows, occasions = np.random.default_rng(3), 70, np.arange(len(YEARS))
    entry = rng.integers(len(YEARS) - 1, size=(rows, 1))
    death = entry + rng.geometric(0.25, (rows, 1))
    caught = (entry == occasions) | ((entry < occasions) & (occasions < death) & (rng.random((rows, 6)) < 0.6))
    seen = np.where(caught, rng.choice(list(symbols), caught.shape), "0")
    frame = pd.DataFrame({"ch": [*map("".join, seen)], "freq": rng.integers(1, 4, rows)})
    frame["sex"], frame["mass"] = rng.choice(["f", "m"], rows), rng.normal(90, 6, rows).round(1)
    if "secondary" in options:
        return cr.read(frame, **options)
    for year in YEARS:
        frame[f"fat{year}"] = rng.normal(12, 2, rows).round(1)
    weather = pd.DataFrame({"time": YEARS, "rain": [410, 520, 380, 610, 470, 900]})
    return cr.read(frame, occasions=YEARS, covariates=weather, **options)


def _runs():
    """The model, data and options of each run, and the values at which to predict phi."""
    model = cr.CJS(phi="~ ns(mass, df=2) + scale(fat) + (1|c|time)", p="~ trap + (1|c|time)", link={"phi": "probit"})
    yield "cjs", {"model": model, "data": _study()}, {"mass": [80, 100], "fat": 14}
    model = cr.JS(phi="~ sex + scale(rain)", augment=80)
    yield "js", {"model": model, "data": _study(), "monitor": "z"}, {"rain": 400}
    yield "multistate", {"model": cr.Multistate(phi="~ state + sex"), "data": _study("AB", states=True)}, {}
    yield "robust", {"model": cr.RobustDesign(p="~ recaptured"), "data": _study(secondary=[2, 2, 2])}, {}
    yield "bugs", small_runs.bugs(), None
    yield "closed", {"model": cr.Closed(p="~ time", augment=60), "data": _study()}, None
    yield "occupancy", {"model": cr.Occupancy(psi="~ sex", p="~ scale(rain)"), "data": _study()}, None
    yield "counts", {"model": cr.BUGS(COUNTS), "data": COUNTED, "monitor": "rate,slope,w,p,N,total"}, None


def results(fit, asked):
    """What a release says of a run, as JSON can hold it."""
    summary = fit.summary()
    said = {
        "model": fit.model.name,
        "variables": {name: [list(own) for own in fit.coords(name).items()] for name in fit.variables},
        "totals": {name: float(np.nansum(fit[name], dtype=float)) for name in fit.variables},
        "summary": {name: summary.loc[name, ["mean", "sd", "q50"]].tolist() for name in summary.index},
        "priors": list(fit.program.priors),
    }
    if not asked:  # there is no survival to predict
        return said
    return said | {
        "prediction": predicted(fit, asked)[["mean", "sd"]].to_numpy().tolist(),
        "animals": fit.data.animals,
        "waic": None if "heterogeneity" in fit.model.name else cr.waic(fit).value,
    }


def predicted(fit, asked):
    probability, values = asked
    return fit.predict(probability, **values)


def record_runs():
    said = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(FOLDER / f"format-{FORMAT_VERSION}-{cr.__version__}.tar.xz", "w:xz") as tar,
    ):
        for name, options, values in _runs():
            path = Path(folder, f"{name}.h5")
            fit = small_runs.fit(**options, draws=DRAWS, out=path)
            asked = None if values is None else ("phi", values)
            said[name] = {"asked": asked, "results": results(fit, asked)}
            tar.add(path, path.name)
        Path(folder, "results.json").write_text(json.dumps(said))
        tar.add(Path(folder, "results.json"), "results.json")


def parameters(function):
    """Each parameter's name, kind and default."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)] for p in found]


def public_functions():
    """Every public function, constructor and method, by its dotted name."""
    found = {name: getattr(cr, name) for name in cr.__all__}
    found |= {f"plots.{name}": getattr(cr.plots, name) for name in found.pop("plots").__all__}
    for name, kind in list(found.items()):
        if inspect.isclass(kind) and not issubclass(kind, Exception):
            methods = inspect.getmembers(kind, inspect.isfunction)
            found |= {f"{name}.{key}": method for key, method in methods if not key.startswith("_")}
    return {name: own for name, own in found.items() if not (inspect.isclass(own) and issubclass(own, Exception))}


def attributes(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*dir(kind), *fields} if not name.startswith("_"))


def flags(command):
    """Each flag or positional argument of a command, with its choices."""
    parser = argparse.ArgumentParser()
    import_module("gibbscr.cli." + command.replace("-", "_")).add_arguments(parser)
    return {flag: sorted(own.choices or ()) for own in parser._actions for flag in own.option_strings or [own.dest]}


def outputs(folder):
    """The keys that each command prints with --json, and the attributes of what each analysis returns."""
    data, run, other = (str(Path(folder, name)) for name in ("data.csv", "run.h5", "other.h5"))
    short = ["--chains", "2", "--burnin", "100", "--draws", "50", "--seed", "1", "--quiet"]
    commands = [
        [
            "simulate",
            "cjs",
            "--value",
            "phi=0.7",
            "--value",
            "p=0.6",
            "--animals",
            "150",
            "--occasions",
            "6",
            "--seed",
            "1",
            "--out",
            data,
        ],
        ["describe", data],
        ["fit", data, "--out", run, *short],
        ["fit", data, "--model", "js", "--augment", "200", "--out", other, *short],
        ["resume", run, "--draws", "60", "--quiet"],
        ["summary", run],
        ["gof", data],
        ["mle", data],
        ["check", run],
        ["compare", run, str(Path(folder, "copy.h5"))],
        ["explain", "0110", "--phi", "0.7", "--p", "0.5"],
        ["models", "js-random-time"],
    ]
    found = {}
    for place, words in enumerate(commands):
        if words[0] == "compare":
            shutil.copy(run, words[2])
        with redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*words, "--json"]) == 0, words
        found[f"{words[0]} ({place})"] = sorted(set(_keys(json.loads(printed.getvalue()))))
    fit = cr.load(run)
    returned = {"gof": cr.gof(fit.data), "mle": cr.mle(fit.model, fit.data), "check": cr.predictive_check(fit)}
    returned |= {"overlap": cr.overlap(fit), "dic": cr.dic(fit), "loo": cr.loo(fit), "settings": fit.settings}
    returned |= {"compare": cr.compare({"a": fit, "b": fit}), "variable": fit.variables["phi"]}
    for name, own in returned.items():
        found[f"cr.{name}"] = attributes(type(own))
        for key in attributes(type(own)):
            if isinstance(table := getattr(own, key), pd.DataFrame):
                found[f"cr.{name}.{key}"] = sorted(map(str, table.columns))
    return found | {"Fit.summary": list(fit.summary().columns)}


def _keys(value, path=""):
    for key, item in value.items() if isinstance(value, dict) else ():
        yield path + key
        yield from _keys(item, f"{path}{key}/")
    for item in value if isinstance(value, list) else ():
        yield from _keys(item, path)


def record_names():
    functions = public_functions()
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "parameters": {name: parameters(own) for name, own in functions.items()},
            "attributes": {name: attributes(own) for name, own in functions.items() if inspect.isclass(own)},
            "flags": {command: flags(command) for command in cli.COMMANDS},
            "outputs": outputs(folder),
        }
    lines = [json.dumps([part, name, value]) for part, values in parts.items() for name, value in values.items()]
    (FOLDER / f"names-{cr.__version__}.jsonl").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"runs": record_runs, "names": record_names}[sys.argv[1]]()
