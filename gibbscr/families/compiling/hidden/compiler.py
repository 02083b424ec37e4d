"""From a family's hidden Markov model, its formulas and its data to a circuit."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from gibbscr.activity import doing
from gibbscr.families.compiling.animals import Animals
from gibbscr.families.compiling.entry import NEVER_CAUGHT, Entry, inclusion
from gibbscr.families.compiling.hidden import classes
from gibbscr.families.compiling.hidden.likelihood import Histories
from gibbscr.families.compiling.hidden.model import Hidden
from gibbscr.families.compiling.hidden.places import Places, first_uses
from gibbscr.families.compiling.hidden.shares import Shares
from gibbscr.families.compiling.hidden.sources import ByGroup, OrderedUniforms, Plain, Rate, Source
from gibbscr.families.compiling.hidden.tables import Tables
from gibbscr.families.declaring.process import Process
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.fixes import Fix
from gibbscr.formulas.outputs import Dimensions
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.priors import Rules
from gibbscr.formulas.terms import Formula
from gibbscr.formulas.variables import FormulaVariable
from gibbscr.program.circuit import Circuit, Quantity
from gibbscr.program.circuit_builder import CircuitBuilder


@doing("reading the formulas")
def read_sources(
    animals: Animals,
    process: Process,
    formulas: Mapping[str, Formula],
    fixes: Sequence[Fix],
    variables: Mapping[str, Sequence[FormulaVariable]],
    rules: Rules,
) -> dict[str, Source]:
    """The probabilities in `variables`, each bound to the points at which the process uses it."""
    study, sources = animals.study, dict[str, Source]()
    lags = first_uses(process, first_given=bool(study.first_given))
    ordered = classes.ordering(formulas, fixes) if "class" in process.levels else ""
    for name, used in variables.items():
        own, frame, chosen = study.probabilities[name], animals.frame(name), [f for f in fixes if f.probability == name]
        places = Places(animals, process, own, used, lags)
        if own.shares:
            sources[name] = Shares(own, frame, places, chosen, formulas.get(name))
        elif own.log_scale:
            sources[name] = Rate(own, frame, places, chosen, formulas[name])
        elif name == ordered and classes.is_uniform(name, formulas[name], chosen, rules):
            sources[name] = OrderedUniforms(own, frame, places)
        else:
            kind = classes.Rising if name == ordered else Predictor
            sources[name] = Plain(own, places, chosen, kind(frame, formulas[name], chosen, places.points, places.need))
    return sources


@doing("listing the probabilities")
def with_cells(
    animals: Animals, process: Process, sources: dict[str, Source], entry: Entry | None, builder: Builder
) -> Hidden:
    """Once the predictors have their parameters."""
    own, group = animals.study.probabilities, animals.population
    for source in sources.values():
        source.add_cells(builder)
    if entry:
        populations = entry.populations(builder)
        sources["psi"] = ByGroup(own["psi"], group, populations.psi[:, None])
        cells = populations.entry[:, : animals.study.occasions]
        sources["entry"] = ByGroup(own["entry"], group, cells, weights=entry.form == "modelled")
    elif animals.study.traits.augmented:
        sources["psi"] = ByGroup(own["psi"], group, inclusion(animals, builder)[:, None])
    return Hidden(animals, process, sources)


@doing("writing the likelihood")
def build_circuit(
    hidden: Hidden, builder: Builder, dimensions: Dimensions, report: Callable[[Tables], Iterable[Quantity]], fixes: str
) -> Circuit:
    circuit = CircuitBuilder()
    histories = Histories(hidden, circuit)
    histories.add_likelihood(fixes)
    unseen = [np.arange(term.start, term.stop) for term in builder.terms if term.name == NEVER_CAUGHT]
    sizes = histories.add_sizes(unseen[0]) if unseen else None
    tables = Tables(histories, builder, dimensions, sizes)
    untabled = [source for source in hidden.sources.values() if not source.tabled]
    quantities = [*(own for source in untabled for own in tables.of_source(source)), *report(tables)]
    return circuit.finish(len(builder.labels), quantities)
