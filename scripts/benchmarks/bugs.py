"""BUGS code: the listings beside the named models that they spell out, and other programs beside JAGS.

A case is a folder with model.bug and its data. --data names a folder of such folders, each with data.R, perhaps
inits.R for JAGS, and reference.json, whose "monitor" lists the variables. The data of named models are in ../data.
"""

import json
import shutil
from argparse import Namespace
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import gibbscr as cr
from benchmarks import jags, ours, programs
from benchmarks.cases import CASES, Case, Result, Samplers
from gibbscr.families.literature.listings import listing

PEERS = ("named", "jags")

_JAGS_SECONDS = 8.0
_GROUPS = "phi.mean p.mean sigma.s sigma.r"
_COUNTS = "mean.phi mean.p N B Nsuper"
_LISTINGS = {
    "chapter-occupancy": replace(CASES["js-occupancy"], variables=_COUNTS),
    "chapter-multistate": replace(CASES["js-occupancy"], name="js-multistate", variables=_COUNTS),
    "chapter-superpopulation": replace(CASES["js-occupancy"], name="js-superpopulation"),
    "chapter-heterogeneity": CASES["js-heterogeneity"],
    "chapter-bats": replace(CASES["js-random-time"], variables=f"{_COUNTS} sigma2"),
    "anderson-c": CASES["multispecies-fixed"],
    "anderson-d": replace(CASES["multispecies-fixed"], name="multispecies-random", variables=_GROUPS),
    "anderson-e": replace(
        CASES["multispecies-fixed"], name="multispecies-grouped", variables=f"{_GROUPS} sigma.g b.group"
    ),
    "anderson-f": replace(CASES["multispecies-correlated"], variables=f"{_GROUPS} sigma.g b.group rho"),
}


@dataclass(frozen=True)
class Program:
    name: str
    variables: str
    named: Case | None = None
    file: str = "data.R"
    augment: int | None = None

    def simulate(self, folder: Path, seed: int) -> None:
        (own := folder / self.name).mkdir()
        if self.named:
            self.named.simulate(own, seed)
            (own / "model.bug").write_text(listing(self.named.name))
            return
        shutil.copy(Path(programs.__file__).with_name(f"{self.name}.bug"), own / "model.bug")
        made = programs.PROGRAMS[self.name][1](np.random.default_rng(seed))
        for file, arrays in zip(("data.R", "inits.R"), made, strict=True):
            if arrays:
                (own / file).write_text("".join(f"{name} <- {_in_r(values)}\n" for name, values in arrays.items()))

    def read(self, folder: Path) -> cr.Data | Path:
        path = folder / self.name / self.file
        return path if path.suffix == ".R" else cr.read(path)

    def fit_arguments(self, folder: Path) -> list[str]:
        words = ["fit", str(folder / self.name / self.file), "--model", str(folder / self.name / "model.bug")]
        words += ["--monitor", ",".join(self.variables.split())]
        return words + (["--augment", str(self.augment)] if self.augment else [])


def _in_r(values: object) -> str:
    array = np.asarray(values, float)
    vector = f"c({', '.join('NA' if np.isnan(x) else repr(x) for x in array.ravel('F').tolist())})"
    return vector if array.ndim < 2 else f"structure({vector}, .Dim = c{array.shape})"


def cases(data: Path | None) -> dict[str, Program]:
    if data:
        found = {path.parent.name: json.loads(path.read_text()) for path in sorted(data.glob("*/reference.json"))}
        return {name: Program(name, " ".join(own["monitor"]), _LISTINGS.get(name)) for name, own in found.items()}
    tables = {name: replace(own, file="histories.csv") for name, own in _LISTINGS.items()}
    listed = {name: Program(name, own.variables, own, own.file, own.augment) for name, own in tables.items()}
    return listed | {name: Program(name, variables) for name, (variables, _) in programs.PROGRAMS.items()}


def _run(case: Program, folder: Path, scale: float, seed: int) -> Result:
    model, names = cr.BUGS(folder / case.name / "model.bug", augment=case.augment), case.variables.split()
    return ours.measure(case, model, case.read(folder), scale, seed=seed, monitor=names)


def samplers(case: Program, folder: Path, args: Namespace) -> Samplers:
    own = {"gibbscr": partial(_run, case, folder, args.scale, args.seed)}
    if case.named:
        named, place = replace(case.named, variables=case.variables), folder / ("../data" if args.data else case.name)
        return own | {"named": partial(ours.run, named, place, args.scale, args.seed)}
    seconds = _JAGS_SECONDS * args.scale * args.jags_scale
    return own | {"jags": partial(jags.run_folder, case, folder / case.name, seconds, args.seed)}
