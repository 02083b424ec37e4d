"""One replicate of a simulation study. It depends on its number alone, so it can run anywhere."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gibbscr.chains.record import Record
from gibbscr.chains.store import MemoryStore
from gibbscr.chains.summary import labels
from gibbscr.data import Data
from gibbscr.data.wording import listed
from gibbscr.engine import Engine, Variable
from gibbscr.errors import GibbscrError, RunError
from gibbscr.families import Model
from gibbscr.sampling import Fit, abundance, augmentation, runner
from gibbscr.sampling.blocks import Chains
from gibbscr.sampling.signals import Stop
from gibbscr.sampling.starting import Request, require_memory
from gibbscr.simulation.result import Simulation
from gibbscr.simulation.scenario import NobodyCaught, Scenario

KEPT = ("mean", "sd", "q2.5", "q50", "q97.5", "rhat", "ess_bulk", "ess_tail")
Result = dict[str, Any]
"""What is kept of a replicate, as JSON. `rows` has the truth and then KEPT for each element."""


@dataclass(frozen=True, eq=False)
class Task:
    """What all replicates share. `model` is fitted in place of the one that makes the data."""

    scenario: Scenario
    model: Model | None
    request: Request
    variables: tuple[str, ...] | None

    def seed(self, number: int) -> int:
        """With this seed, `simulate` and `sample` repeat the replicate. It fits a float, and so JSON, exactly."""
        sequence = np.random.SeedSequence(self.request.seed, spawn_key=(number,))
        return int(sequence.generate_state(1, np.uint64)[0]) >> 15

    def rehearse(self) -> None:
        """Raise now any error that every replicate would meet."""
        for number in range(1, 21):
            try:
                simulation = self.scenario.draw(self.seed(number))
                break
            except NobodyCaught:
                if number == 20:
                    raise
        engine = Engine((self.model or simulation.model).compile(simulation.data))
        self.request.settings(engine)
        known = list(self._truths(simulation, engine.variables, None))
        names = list(dict.fromkeys(label.partition("[")[0] for label in known))
        if not known:
            raise RunError("The fitted model reports nothing that has a true value. Fit one that shares some names.")
        if unknown := [name for name in self.variables or () if name not in names and name not in known]:
            raise RunError(
                f"The study has no true value and estimate of {listed(unknown)}. It has {listed(names, 30)}."
            )

    def run(self, number: int, stop: Stop) -> Result:
        began, seed = time.perf_counter(), self.seed(number)
        result: Result = {"replicate": number, "seed": seed, "draws": 0, "error": "", "warnings": [], "rows": {}}
        try:
            result |= self._fitted(seed, stop)
        except GibbscrError as error:  # such as a group of which nobody was caught
            result["error"] = str(error)
        return result | {"seconds": time.perf_counter() - began}

    def _fitted(self, seed: int, stop: Stop) -> Result:
        simulation = self.scenario.draw(seed)
        fit = self._sample(self.model or simulation.model, simulation.data, seed, stop)
        truths = self._truths(simulation, fit.variables.values(), self.variables)
        table = fit.summary(dict.fromkeys(label.partition("[")[0] for label in truths))
        table = table.loc[table.index.isin(list(truths)) & table["mean"].notna(), list(KEPT)]
        rows = {
            label: [None if np.isnan(value) else value for value in (truths[label], *row)]
            for label, row in zip(table.index, table.to_numpy().tolist(), strict=True)
        }
        warnings = [
            *fit.program.warnings,
            *["The augmentation was too small."] * abundance.is_cut_off(fit._store),
        ]
        return {"draws": fit.draws, "warnings": warnings, "rows": rows}

    def _sample(self, model: Model, data: Data, seed: int, stop: Stop) -> Fit:
        """The draws of `sample`, but in silence, and such that another thread can end the run."""
        chosen = augmentation.is_open(model, data)
        engine = Engine(augmentation.choose(model, data, seed, progress=False) if chosen else model.compile(data))
        settings = replace(self.request, seed=seed).settings(engine)
        record = Record(engine.program, data, settings, engine.variables, (), "")
        require_memory(record)
        with Chains(engine, settings, 1) as chains:
            store = MemoryStore(record, 0, chains.checkpoint(), finished=False)
            fit = Fit(*runner.run(chains, store, None, stop, progress=False, changed=True))
        if not fit.finished:
            raise RunError("The study was stopped.")
        return fit

    def _truths(
        self, simulation: Simulation, variables: Iterable[Variable], wanted: tuple[str, ...] | None
    ) -> Mapping[str, float]:
        """The true value of each of the fit's elements that has one."""
        known = simulation.summary().to_dict()
        found = {}
        for variable in variables:
            name = variable.name
            if self.model is not None and variable.kind == "entry" and name in ("psi", "gamma"):
                continue  # they are true only for the simulated M
            # Models differ in whether they say phi or mean.phi, and a constant is true of every element.
            stem = name.removeprefix("mean.")
            other = stem if name != stem else f"mean.{stem}"
            constant = known.get(stem if stem in simulation.truth else f"mean.{stem}")
            for label in labels(variable):
                value = known.get(label)
                if value is None and variable.kind == "probability":
                    value = known.get(other + label.removeprefix(name), constant)
                if value is not None and (wanted is None or name in wanted or label in wanted):
                    found[label] = value
        return found
