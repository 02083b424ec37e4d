"""A whole program as a BUGS model."""

from collections.abc import Collection, Iterator

import numpy as np

from gibbscr import __version__
from gibbscr.families.compiling.hidden.model import Hidden
from gibbscr.program import Output, Program
from gibbscr.program.circuit import Quantity
from gibbscr.views.export import hidden, population, spatial, states
from gibbscr.views.export.animals import Animals
from gibbscr.views.export.forms import Table
from gibbscr.views.export.nodes import Nodes
from gibbscr.views.export.priors import listed, parameter_values, write_priors
from gibbscr.views.export.script import Array, Script, identifier, remark
from gibbscr.views.export.tables import Tables

_PREFIXES = ("tau", "mu", "centre", "one", "inside", "free", "left", "right", "score", "unit", "rate")


class BugsModel:
    """`names` maps each monitored variable to its name in BUGS, which differs only for letters beyond ASCII."""

    def __init__(self, program: Program, monitored: Collection[str], markov: Hidden | None = None) -> None:
        """`markov` is the hidden Markov model of a program that has a circuit."""
        self.program, js = program, program.traits.augmented and not markov
        self._reported: list[Output | Quantity] = [
            *program.outputs,
            *(program.circuit.quantities if program.circuit else ()),
        ]
        reserved = hidden.NAMES if markov else f"{states.NAMES} {population.NAMES * js}"
        reserved = spatial.NAMES if program.encounters else reserved
        script = self._script = Script(reserved.split(), _PREFIXES)
        names = {own.name: own.name for own in self._reported if identifier(own.name) == own.name}
        script.taken |= set(names)
        names |= {output.name: script.name(output.name) for output in program.outputs if output.name not in names}
        self.names = {name: names.get(name, name) for name in monitored}
        entry = population.entry_tables(program) if js else []
        outputs = [Table.of(output, names[output.name], program.size) for output in program.outputs]
        self._nodes = Nodes(program, script, [*outputs, *entry])
        tables = Tables(self._nodes, self.names.values())
        write_priors(self._nodes)
        self._states: states.States | None = None
        if program.encounters:
            self._write_spatial(spatial.Summed(program.encounters, tables))
        elif markov:
            self._write_summed(markov, tables)
        else:
            self._write_spells(tables, entry)

    def _write_summed(self, markov: Hidden, tables: Tables) -> None:
        with self._script.section("Probabilities"):
            recursion = hidden.Recursion(markov, tables, self.names)
        with self._script.section("Likelihood of each distinct history, by the backward algorithm"):
            recursion.write()
        with self._script.section("Derived quantities"):
            recursion.write_derived()
            tables.define_the_rest()

    def _write_spatial(self, summed: spatial.Summed) -> None:
        with self._script.section("The distinct values of each parameter"):
            summed.write_parameters()
        with self._script.section("Likelihood, with each animal's centre summed over the points of the mask"):
            summed.write_likelihood()
        with self._script.section("Derived quantities"):
            summed.write_sizes(self.names)
            summed.tables.define_the_rest()

    def _write_spells(self, tables: Tables, entry: list[Table]) -> None:
        program, script, animals = self.program, self._script, Animals(self.program)
        with script.section("Probabilities"):
            self._states = states.States(animals, tables)
        if entry:
            with script.section("Entry"):
                for table in entry:
                    tables.define(self._nodes.tables[table.name])
                population.Population(program, script).write_entry()
        with script.section("Likelihood. The states that the captures settle are given as data"):
            self._states.write()
        with script.section("Derived quantities"):
            if entry:
                population.Population(program, script).write_sizes(animals.population, self._states.alive)
            tables.define_the_rest()

    @property
    def code(self) -> str:
        return "\n".join([*map(remark, self._preface()), "model {", *self._script.lines, "}", ""])

    @property
    def data(self) -> dict[str, Array]:
        return self._script.data

    def initial_values(self, theta: Array, rng: np.random.Generator) -> dict[str, Array]:
        return parameter_values(self._nodes, theta) | (self._states.initial_values(theta, rng) if self._states else {})

    def _preface(self) -> Iterator[str]:
        program = self.program
        yield f"{program.traits.heading} model, written by gibbscr {__version__}. Tested with JAGS only."
        yield from (f"  {line}" for line in (*program.equations, *program.priors))
        axes = {
            dim: labels
            for output in self._reported
            if output.name in self.names
            for dim, labels in zip(output.dims, output.coords, strict=True)
        }
        if axes:
            yield "Subscripts count these labels from 1; labels.csv has them all."
        yield from (f"  {dim}: {listed(list(labels))}" for dim, labels in axes.items())
        if any(name.startswith("x.") for name in self.data):
            yield "Data named x.* are covariates and 0/1 indicators. A coefficient marked as standardised belongs to"
            yield "centred or scaled covariates; the derived quantities give it in the covariates' own units."
