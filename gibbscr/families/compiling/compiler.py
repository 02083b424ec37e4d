"""From formulas and data to a Program."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.data.values import label
from gibbscr.errors import ModelError
from gibbscr.families.compiling.animals import Animals
from gibbscr.families.compiling.cautions import cautions, ended_early, fixed_and_random
from gibbscr.families.compiling.entry import Entry
from gibbscr.families.compiling.hidden.classes import Rising
from gibbscr.families.compiling.hidden.compiler import build_circuit, read_sources, with_cells
from gibbscr.families.compiling.hidden.model import Hidden
from gibbscr.families.compiling.idle import idle_options
from gibbscr.families.compiling.possible import require_possible
from gibbscr.families.compiling.products import estimable_products
from gibbscr.families.declaring.process import Process
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.columns import distinct
from gibbscr.formulas.effects import register_effects
from gibbscr.formulas.fixes import Fix
from gibbscr.formulas.links import Link
from gibbscr.formulas.outputs import Dimensions, remarks, report
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.priors import Rules
from gibbscr.formulas.terms import Formula, describe, read_formula
from gibbscr.formulas.variables import FormulaVariable, Study
from gibbscr.program import ALWAYS, NEVER, NO_POPULATIONS, NO_STRATA, Community, Ints, Populations, Program, Strata
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.families.declaring.parts import Augment
    from gibbscr.families.model import Family


@dataclass(frozen=True)
class Specification:
    family: "Family"
    traits: Traits
    process: Process
    formulas: Mapping[str, Formula]
    fixes: tuple[Fix, ...] = ()
    priors: tuple[str, ...] = ()
    links: Mapping[str, Link] = field(default_factory=dict)
    default_priors: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)  # a published name to the general one and its selections
    bound: float = inf  # on the size of an effect
    estimating: bool = False  # see Study


class Binding:
    """A specification bound to data. `program` is the result; the rest lets more be derived from it.

    `hidden` is the hidden Markov model, or None where the spell kernels run the program.
    """

    def __init__(self, specification: Specification, data: Data, augment: "Augment") -> None:
        family, process = specification.family, specification.process
        spells = family.has_spells() and not (specification.estimating and specification.traits.augmented)
        study = self.study = _study(specification, data)
        formulas, fixes = _suited(specification, study), [fix.bound(study) for fix in specification.fixes]
        self.fixes = fixes
        used: dict[str, list[FormulaVariable]] = {}
        for name in _in_use(specification):
            formula = formulas.get(name, read_formula("~ 1", name))
            chosen = [variable for fix in fixes if fix.probability == name for variable in fix.variables]
            used[name] = [study.admit(v, name, quantity=v in formula.quantities) for v in formula.variables + chosen]
        every = [variable for own in used.values() for variable in own]
        self._uses_age = any(variable.scope == "age" for variable in every)
        animals = self.animals = Animals(study, every, augment, family._options.get("size_by", ()))
        builder = Builder(Rules(specification.priors, specification.default_priors, specification.aliases))
        self.entry: Entry | None = None
        found: dict[str, Predictor | None] = dict.fromkeys(used)
        if used.pop("entry", None) is not None:
            own = [fix for fix in fixes if fix.probability == "entry"]
            # The forms differ only in their priors.
            form = "superpopulation" if study.estimating else family._options["entry_form"]
            self.entry = Entry(animals, formulas["entry"], own, form)
            found["entry"] = self.entry.predictor
        sources = {} if spells else read_sources(animals, process, formulas, fixes, used, builder.rules)
        for name, variables in used.items():
            if spells:
                own = [fix for fix in fixes if fix.probability == name]
                points = animals.points(name, trap=any(variable.scope == "trap" for variable in variables))
                found[name] = Predictor(animals.frame(name), formulas[name], own, *points)
            else:
                found[name] = sources[name].predictor
        self.predictors = {name: predictor for name, predictor in found.items() if predictor}
        if "p" in self.predictors and not self.predictors["p"].points.size and data.recovered is None:
            raise ModelError("No animal could be caught again, so there is nothing to fit. It takes a later occasion.")

        for predictor in self.predictors.values():
            predictor.register(builder)
        register_effects([own for p in self.predictors.values() for own in p.effects], builder, specification.bound)
        self.dimensions = Dimensions(study)
        self.hidden: Hidden | None = None if spells else with_cells(animals, process, sources, self.entry, builder)
        strata, populations = self._groups() if self.hidden else self._cells(builder)
        outputs = [output for predictor in self.predictors.values() for output in report(predictor, self.dimensions)]
        doubts = [text for predictor in self.predictors.values() for text in fixed_and_random(predictor)]
        if spells:
            products = list(estimable_products(animals, self.predictors, self.entry, self.dimensions))
            outputs += [product.output for product in products if product.output]
            doubts += [*ended_early(animals, self.predictors["p"]), *(product.warning for product in products)]
        fixed = " and ".join(fix.text for fix in fixes)
        circuit = build_circuit(self.hidden, builder, self.dimensions, family.report, fixed) if self.hidden else None
        parameters = builder.parameters()
        idle = idle_options(study, specification.formulas, specification.links, formulas, self.predictors)
        for predictor in self.predictors.values():
            if isinstance(predictor, Rising):
                predictor.bound(parameters)
        self.program = Program(
            family.family,
            tuple(data.times),
            tuple(builder.terms),
            parameters,
            builder.cells(),
            strata,
            populations,
            animals.rows,
            tuple(outputs),
            equations=(*self._equations(process, formulas), *(f"fixed: {fix.text}" for fix in fixes)),
            priors=builder.rules.finish(),
            warnings=(
                *study.warnings,
                *process.warnings,
                *idle,
                *builder.rules.overridden(),
                *(() if study.estimating else doubts),
                *cautions(study, self.predictors, self.entry),
            ),
            traits=study.traits,
            circuit=circuit,
            community=self._community() if spells else None,
        )
        if fixes and spells:
            require_possible(self.program, data, fixed)

    def _community(self) -> Community | None:
        factors = self.study.data.community
        if factors is None or not self.study.traits.sites:
            return None
        coords = tuple(tuple(map(label, factor.categories)) for factor in factors)
        dims = tuple(map(self.dimensions.name, ("species", "site"), coords))
        places = np.column_stack([factor.codes for factor in factors])
        return Community(dims, coords, places[self.animals.rows.source].astype(np.int32))

    def _groups(self) -> tuple[Strata, Populations]:
        """A circuit needs neither, but the size of each group's augmentation is found from them."""
        animals, populations = self.animals, NO_POPULATIONS
        if len(animals.groups) > 1:
            dimension = self.dimensions.name(".".join(animals.group_keys), animals.groups)
            populations = replace(populations, dimension=dimension, labels=animals.groups)
        return replace(NO_STRATA, population=animals.population.astype(np.int32)), populations

    def _cells(self, builder: Builder) -> tuple[Strata, Populations]:
        study, animals = self.study, self.animals
        count, steps = len(animals.row), study.steps

        def grids(name: str, length: int, default: int) -> tuple[Ints, Ints]:
            """For animals not caught on the occasion before, and for those that were."""
            grid = np.full((count, length), default, np.int32)
            if name not in self.predictors:
                return grid, grid
            points = self.predictors[name].points
            cells = self.predictors[name].cells(builder, study.data.intervals if name == "phi" else np.ones(steps))
            after = points.trap == 1
            grid[points.stratum[~after], points.t[~after]] = cells[~after]
            other = grid.copy()
            other[points.stratum[after], points.t[after]] = cells[after]
            return grid, other

        phi = grids("phi", steps - 1, ALWAYS if study.traits.sites else NEVER)[0]
        p, p_after = grids("p", steps, NEVER)
        r = grids("r", steps - 1, NEVER)[0]
        population = np.zeros(count, np.int32)
        populations = Populations("none", np.zeros(0, np.int32), np.zeros((0, steps), np.int32))
        if self.entry:
            population, populations = animals.group.astype(np.int32), self.entry.populations(builder)
            if animals.keys:
                dimension = self.dimensions.name(".".join(animals.keys), animals.groups)
                populations = replace(populations, dimension=dimension, labels=animals.groups)
        elif study.traits.sites:
            psi = grids("psi", 1, NEVER)[0][:, 0]
            codes, first = distinct([psi], count)
            entry = np.full((len(first), steps), NEVER, np.int32)
            entry[:, 0] = ALWAYS
            population, populations = codes.astype(np.int32), Populations("superpopulation", psi[first], entry)
        return Strata(phi, p, p_after, r, animals.effort, population, animals.kind.astype(np.int32)), populations

    def _equations(self, process: Process, formulas: Mapping[str, Formula]) -> Iterator[str]:
        study, form = self.study, self.entry.form if self.entry else ""
        capture = "Binomial(secondary occasions of t, " if self.animals.effort.max() > 1 else "Bernoulli("
        yield from (line.replace("{capture}", capture) for line in process.equations)
        if "phi" in formulas and (study.data.intervals != 1).any():
            yield "phi is per unit of time, and is raised to the length of its interval"
            if self.entry:
                yield "f and lambda are for a whole interval, so lambda is about phi ^ (the interval's length) + f"
        if study.data.age and self._uses_age:
            yield f"Age is the age at marking, from the column {study.data.age}, plus the time since then"
        if "r" in formulas:
            yield "a marked animal that dies between t and t+1 is reported with probability r[i,t]"
        if form in ("superpopulation", "modelled"):
            yield "w[i] ~ Bernoulli(psi); nu[t] = b[t] / (b[t] + ... + b[K])"
        for name, formula in formulas.items():
            kind = study.probabilities[name]
            if kind.shares:
                yield f"log odds of {name} against {'staying' if kind.shares == 'to' else 'the first'} {formula.text}"
            elif name != "entry":
                yield f"{'log' if kind.log_scale else formula.link.name}({name}) {formula.text}"
            elif form == "modelled":
                yield f"b[1] is free, and later b share the rest in proportion to weights: log(weight) {formula.text}"
            else:
                yield f"{'gamma' if form == 'gamma' else 'b'} {formula.text}"
        for predictor in self.predictors.values():
            for own in predictor.effects:
                by = f", one for each {describe(own.term.by)}" if own.term.by else ""
                tie = f", with the correlation {own.correlation[0]}" if own.correlation else ""
                yield f"effect.{own.name} ~ normal(0, sd=sd.{own.name}){by}{tie}"
            if study.traits.conditioning in ("capture", "first period"):
                names = (own.name for own in predictor.effects if own.term.individual)
                yield from (f"effect.{name} is normal among the animals that were caught" for name in names)
            yield from remarks(predictor)
        for source in self.hidden.sources.values() if self.hidden else ():
            yield from source.remarks()


def _study(specification: Specification, data: Data) -> Study:
    """With the variables that the process gives to each probability."""
    process, probabilities = specification.process, specification.family.probabilities
    levels, users = dict(process.levels), {name: dict[str, None]() for name in process.levels}
    for leaf in process.leaves():
        for name, _ in leaf.at:
            users[name][leaf.name] = None
    if process.closure:
        captures = dict.fromkeys(own.name for own in probabilities if own.timing == "capture")
        own = {"visit": tuple(str(k + 1) for k in range(max(data.secondary)))} if data.secondary else {}
        for name, labels in (own | {"recaptured": ("0", "1")}).items():
            levels[name], users[name] = labels, captures
    return Study(
        data,
        specification.traits,
        probabilities,
        levels,
        {name: list(own) for name, own in users.items()},
        specification.estimating,
    )


def _in_use(specification: Specification) -> list[str]:
    """The probabilities of the process that take a formula or are shares, in the family's order."""
    met = {leaf.name for leaf in specification.process.leaves()}
    return [name for name in specification.family.fixable() if name in met]


def _suited(specification: Specification, study: Study) -> dict[str, Formula]:
    """The formulas, with the defaults, once the data are known to suit them."""
    data, traits, in_use = study.data, study.traits, _in_use(specification)
    if not len(data.freq) or not data.y.any():
        raise ModelError("The data hold no capture, so there is nothing to fit.")
    if len(data.times) < 2 and data.recovered is None and traits.dynamic:
        raise ModelError(
            f"The data have one occasion, and {'this model' if traits.sites else 'survival'} takes two or more."
        )
    if len(data.period) < 2 and not traits.sites and not traits.dynamic:
        raise ModelError("The data have one occasion, and the size of a population takes two or more.")
    if traits.sites and (data.recovered is not None or data.lost.any()):
        raise ModelError("Occupancy has no losses or dead recoveries. Leave them out, or use a CJS model.")
    for name in (*specification.formulas, *(fix.probability for fix in specification.fixes)):
        if name == "r" and name not in in_use:
            raise ModelError("The model has recoveries, but the data do not. Read live-dead pairs, with recovery=True.")
        if name not in in_use:
            raise ModelError(f"With these options and data the model has no {name}. It has {', '.join(in_use)}.")
    defaults = {name: read_formula("~ 1", name) for name in in_use if not study.probabilities[name].shares}
    formulas = {name: own for name in in_use if (own := specification.formulas.get(name, defaults.get(name)))}
    for name, link in specification.links.items():
        if name in formulas and not formulas[name].names_link:
            formulas[name] = replace(formulas[name], link=link)
    return formulas
