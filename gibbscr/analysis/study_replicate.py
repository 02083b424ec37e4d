"""One replicate of a simulation study. It depends on its number alone, so it can run anywhere."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gibbscr.chains.summary import labels
from gibbscr.data.wording import listed
from gibbscr.engine import Engine, Variable
from gibbscr.errors import GibbscrError, RunError
from gibbscr.models import Model
from gibbscr.sampling.augmentation import shortage
from gibbscr.sampling.starting import Request, start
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

    def run(self, number: int) -> Result:
        began, seed = time.perf_counter(), self.seed(number)
        result: Result = {"replicate": number, "seed": seed, "draws": 0, "error": "", "warnings": [], "rows": {}}
        try:
            result |= self._fitted(seed)
        except GibbscrError as error:  # such as a group of which nobody was caught
            result["error"] = str(error)
        return result | {"seconds": time.perf_counter() - began}

    def _fitted(self, seed: int) -> Result:
        simulation = self.scenario.draw(seed)
        model, request = self.model or simulation.model, replace(self.request, seed=seed)
        fit = start(model, simulation.data, request, "cr.sample(", out=None, force=False, jobs=1, progress=False).fit
        truths = self._truths(simulation, fit.variables.values(), self.variables)
        table = fit.summary(dict.fromkeys(label.partition("[")[0] for label in truths))
        table = table.loc[table.index.isin(list(truths)) & table["mean"].notna(), list(KEPT)]
        rows = {
            label: [None if np.isnan(value) else value for value in (truths[label], *row)]
            for label, row in zip(table.index, table.to_numpy().tolist(), strict=True)
        }
        warnings = [*fit.program.warnings, *["The augmentation was too small."] * bool(shortage(fit._store))]
        return {"draws": fit.draws, "warnings": warnings, "rows": rows}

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
            for label in labels(variable):
                # Models differ in whether they call a probability phi or mean.phi.
                other = label.removeprefix("mean.") if name.startswith("mean.") else f"mean.{label}"
                value = known.get(label, known.get(other) if variable.kind == "probability" else None)
                if value is not None and (wanted is None or name in wanted or label in wanted):
                    found[label] = value
        return found
