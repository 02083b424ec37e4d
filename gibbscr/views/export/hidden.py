"""A family's hidden Markov model in BUGS code, with the states summed out (Zucchini et al. 2016).

BUGS would update the states one at a time, and so could never change a class that is fixed for life.
"""

from collections.abc import Collection, Iterator, Mapping
from itertools import product as pairs

import numpy as np

from gibbscr.families.compiling.hidden.model import DOT, Hidden, Values
from gibbscr.families.compiling.hidden.places import At
from gibbscr.families.compiling.hidden.sources import Plain
from gibbscr.families.declaring.process import FOUND, WAITING, Expression
from gibbscr.formulas.columns import distinct
from gibbscr.program import ALWAYS
from gibbscr.views.export import arithmetic
from gibbscr.views.export.animals import require_few_states
from gibbscr.views.export.arithmetic import Arithmetic, bare, listed_cells, quotient, raised
from gibbscr.views.export.forms import Table
from gibbscr.views.export.script import Array, Grid, Mask, product, remark, shifted, total
from gibbscr.views.export.tables import Tables

NAMES = f"y z n M S a s u v from to start ps po later rest L chance ones freq row way opening {arithmetic.NAMES}"


def shifted_by(bound: str, shift: int) -> str:
    return str(int(bound) + shift) if bound.isdigit() else f"({shifted(bound, shift)})"


class Histories:
    """The distinct histories. After them come those that a conditional likelihood needs for its denominators."""

    def __init__(self, hidden: Hidden) -> None:
        rows, study = hidden.animals.rows, hidden.animals.study
        require_few_states(rows.freq.sum(dtype=float) if hidden.process.counts else len(rows.freq), study.steps)
        population = hidden.animals.population[rows.stratum]
        codes, row = distinct(
            [population, rows.stratum, hidden.stop, rows.recovered, *hidden.events.T], len(rows.freq), sort=True
        )
        self.freq, self.population = np.bincount(codes, rows.freq).astype(int), population[row]
        events, stop, conditioning = hidden.events[row], hidden.stop[row], study.traits.conditioning
        self.denominators: list[Array] = []
        """For each history, the row of an animal that is never caught; in Pradel's model also that of any animal."""
        if conditioning in ("capture", "first period"):
            missed = np.where(hidden.made[row], 0, DOT)
            codes, own = distinct([rows.stratum[row], hidden.start[row], *missed.T], len(row))
            end = hidden.start[row[own]] if conditioning == "first period" else np.full(len(own), study.steps - 1)
            for extra in (missed[own], np.full_like(missed[own], DOT))[: 1 + (WAITING in hidden.process.states)]:
                self.denominators.append(len(row) + codes)
                row, events, stop = np.append(row, row[own]), np.vstack([events, extra]), np.append(stop, end)
        self.stratum, self.start, self.stop = rows.stratum[row], hidden.start[row], stop
        self.recovered = np.where(np.arange(len(row)) < len(self.freq), rows.recovered[row], -1)
        # The occasion that closes the last interval gets a visit that is not made.
        self.occasion = np.append(hidden.occasion, np.arange(study.occasions, study.steps))
        self.events = np.pad(events, ((0, 0), (0, study.steps - study.occasions)), constant_values=DOT)
        self.opening = np.searchsorted(self.occasion, np.arange(study.steps))
        self.caught = np.add.reduceat((self.events > 0).astype(int), self.opening, axis=1) > 0


class Recursion:
    """Making one defines the probabilities. `write` then adds the likelihood, and `write_derived` what follows."""

    def __init__(self, hidden: Hidden, tables: Tables, monitored: Collection[str]) -> None:
        self.hidden, self.process, self.study = hidden, hidden.process, hidden.animals.study
        self.tables, self.script, self.program = tables, tables.script, tables.nodes.program
        self.histories, self.size = Histories(hidden), len(hidden.process.states)
        self.arithmetic = Arithmetic(tables, self._total)
        self._marks = {name: self.script.name(f"is.{name}") for name in self.process.counts}
        circuit = self.program.circuit
        assert circuit is not None
        self._quantities = {
            own.name: (own, self.arithmetic.adopt(circuit, own.nodes))
            for own in circuit.quantities
            if own.name in monitored
        }
        self._sources = {name: self._source(name) for name in hidden.sources}
        self._start, self._changes, self._visits = [*self._initial()], [*self._transitions()], [*self._emissions()]

    def _source(self, name: str) -> tuple[Table, Array, Array]:
        """The table of a probability; and for each point its place there, and the power that it is raised to."""
        source = self.hidden.sources[name]
        if isinstance(source, Plain):
            cells, which = np.unique(source.cells, return_inverse=True)
            found = listed_cells(self.tables, name, cells if len(cells) else np.zeros(1, int))
            powers = np.where(source.cells > ALWAYS, self.program.cells.power[source.cells], np.nan)
            return found.table, found.flat.ravel()[which], powers
        nodes = Values(self.hidden, self.arithmetic.builder, {name: source.cells}).table(name)[0][:-1]
        dims, shape, listed = tuple[str, ...](), tuple[int, ...](), np.zeros(0, int)
        if name in self._quantities:
            quantity, listed = self._quantities.pop(name)
            dims, shape = quantity.dims, tuple(map(len, quantity.coords))
            self.arithmetic.define(name, shape, listed)
        if not np.isin(nodes, listed).all():
            name, dims, listed = self.script.name(f"{name}.each"), ("point",), np.unique(nodes)
            self.arithmetic.define(name, shape := listed.shape, listed)
        order = np.argsort(listed, kind="stable")
        return Table(name, dims, shape, "", ()), order[np.searchsorted(listed[order], nodes)], np.ones(len(nodes))

    def _text(self, value: Expression, grid: Grid, at: At, care: Mask, *, within: bool = False) -> str:
        """An expression inside some loops, such that it can be a factor."""
        if value.op != "probability":
            args = [self._text(arg, grid, at, care, within=within) for arg in value.args]
            if value.op == "^":
                lengths = np.broadcast_to(self.study.data.intervals[at.t], care.shape)
                return raised(args[0], grid.value("length", lengths, care, filler=1))
            if value.op in ("*", "one", "/"):
                return quotient(*args) if value.op == "/" else product(*args)
            return f"(1 - {args[0]})" if value.op == "complement" else f"({args[0]} {value.op} {args[1]})"
        source, (table, places, powers) = self.hidden.sources[value.name], self._sources[value.name]
        at = at._replace(t=at.t + 1) if within and source.own.timing == "occasion" else at
        at = at._replace(t=np.minimum(at.t, self.study.span(value.name).stop - 1))  # where it does not matter
        points = np.broadcast_to(source.find(at, value.at), care.shape)
        used = care & (points >= 0) & (at.marked if source.own.marked else True)
        if not used.any():
            return "0"
        element = grid.element(table.name, table.dims, table.shape, places[points], used)
        power = grid.value("length", powers[points], used & ~np.isnan(powers[points]), filler=1)
        return product(raised(element, power), grid.value(f"has.{value.name}", used, care))

    def _initial(self) -> Iterator[str]:
        own, process = self.histories, self.process
        grid, at, care = Grid(self.script, ("i",), own.start.shape), At(own.stratum, own.start), own.start >= 0
        event = own.events[np.arange(len(own.start)), own.opening[own.start]]
        for k, state in enumerate(process.states, 1):
            text = self._text(process.initial[state], grid, at, care) if state in process.initial else "0"
            if process.first is not None and state in process.initial:
                told = {process.events.index(e): value for (s, e), value in process.first.items() if s == state}
                text = product(text, self._either(told, grid.value("first.event", event), grid, at, care))
            yield f"start[i, {k}] <- {bare(text)}"

    def _either(self, chances: Mapping[int, Expression], event: str, grid: Grid, at: At, care: Mask, *more: str) -> str:
        terms = [product(f"equals({event}, {code})", self._text(own, grid, at, care)) for code, own in chances.items()]
        return f"({total([*terms, *more])})" if len(terms) + len(more) > 1 else terms[0]

    def _transitions(self) -> Iterator[str]:
        """The product of the stages. One that does not apply leaves every state as it is."""
        own, states, t = self.histories, self.process.states, np.arange(self.study.steps - 1)
        care = (own.start[:, None] <= t) & (t < own.stop[:, None])
        if not self.process.transitions:
            return
        grid = Grid(self.script, ("i", "t"), care.shape)
        at = At(own.stratum[:, None], t, marked=np.cumsum(own.caught, axis=1)[:, :-1] > 0)
        whole = {(state, state): ["1"] for state in states}
        for rank, stage in enumerate(self.process.stages()):
            applies = care & np.array([rank < len(self.hidden.stages(step)) for step in t.tolist()])
            applies &= own.caught[:, :-1] | (self.study.traits.conditioning != "release")
            flag = grid.value("open", applies, care)
            texts = {key: product(flag, self._text(v, grid, at, applies, within=True)) for key, v in stage.items()}
            for state in states if flag != "1" else ():
                stays = texts.get((state, state), "0")
                texts[state, state] = "1" if stays == flag else f"({total([stays, f'1 - {flag}'])})"
            before, whole = whole, {}
            for ((state, via), terms), ((source, to), text) in pairs(before.items(), texts.items()):
                if via == source:
                    whole.setdefault((state, to), []).extend(product(term, text) for term in terms)
        for (j, state), (k, to) in pairs(enumerate(states, 1), repeat=2):
            yield f"ps[i, t, {j}, {k}] <- {bare(total(whole.get((state, to), ())))}"

    def _emissions(self) -> Iterator[str]:
        own, process = self.histories, self.process
        if not process.observation:
            return
        t, counter = own.occasion, "v" if len(own.occasion) > self.study.steps else "t"
        followed = (own.start[:, None] <= t) & (t <= own.stop[:, None])
        events = np.where(followed & (own.start[:, None] + self.study.first_given <= t), own.events, DOT)
        earlier: Array = np.cumsum(own.events > 0, axis=1) - (own.events > 0)
        recaptured = earlier > (0 if process.closure == "study" else earlier[:, own.opening[t]])
        trap = np.pad(own.caught, ((0, 0), (1, 0)))[:, t]
        at = At(own.stratum[:, None], t, np.arange(len(t)) - own.opening[t], trap, recaptured)
        grid, y = Grid(self.script, ("i", counter), events.shape), f"y[i, {counter}]"
        self.script.data["y"] = events
        dots = [f"equals({y}, {DOT})"] * bool((followed & (events == DOT)).any())
        for k, state in enumerate(process.states, 1):
            text = self._either(self.hidden.emissions(state), y, grid, at, events != DOT, *dots)
            yield f"po[i, {counter}, {k}] <- {bare(text)}"

    def write(self) -> None:
        script, own, process, steps = self.script, self.histories, self.process, self.study.steps
        script.say(remark(f"States: {'; '.join(f'{k} {state}' for k, state in enumerate(process.states, 1))}"))
        if self._visits:
            events = "; ".join(f"{k} {event}" for k, event in enumerate(process.events))
            script.say(remark(f"y: {events}; {DOT} no visit, or a first capture that is taken as given"))
        script.data |= {"n": np.array(len(own.start)), "S": np.array(self.size)}
        each, by_time = Grid(script, ("i",), own.start.shape), Grid(script, ("i", "t"), own.caught.shape)
        first, last = each.value("first.occasion", own.start + 1), each.value("last.occasion", own.stop + 1)
        several = len(own.occasion) > steps and bool(self._visits)
        with script.loop("i", 1, "n"):
            script.say(remark("the chance of each state at the start"), *self._start)
            if several:
                script.data |= {"from": own.opening + 1, "to": np.append(own.opening[1:], len(own.occasion))}
                with script.loop("v", f"from[{first}]", f"to[{last}]"):
                    script.say(remark("the chance of what was recorded at a visit, in each state"), *self._visits)
            with script.loop("t", first, last):
                if self._visits and not several:
                    script.say(remark("the chance of what was recorded, in each state"), *self._visits)
                script.say(remark("the chance of the history from t on, in each state"))
                for k, state in enumerate(process.states, 1):
                    seen = f"prod(po[i, from[t]:to[t], {k}])" if several else f"po[i, t, {k}]" if self._visits else "1"
                    if FOUND in process.states:
                        found = by_time.value(
                            "found", (own.recovered[:, None] == np.arange(steps) - 1) & (np.arange(steps) > 0)
                        )
                        seen = product(seen, found if state == FOUND else f"(1 - {found})")
                    script.say(f"rest[i, t, {k}] <- {product(seen, f'later[i, t, {k}]')}")
            with script.loop("t", first, shifted_by(last, -1)):
                script.say(
                    *[remark("the chance of going from one state to another")] * bool(self._changes), *self._changes
                )
                with script.loop("s", 1, "S"):
                    ahead = "inprod(ps[i, t, s, 1:S], rest[i, t + 1, 1:S])" if self._changes else "rest[i, t + 1, s]"
                    script.say(f"later[i, t, s] <- {ahead}")
            with script.loop("s", 1, "S"):
                script.say(f"later[i, {last}, s] <- 1")
            script.say(f"L[i] <- inprod(start[i, 1:S], rest[i, {first}, 1:S])")
        chance = "L[i]"
        if own.denominators:
            script.say(
                remark("The last rows are no animals. They give the chance of the capture that is taken as given")
            )
            rows = [
                f"L[{script.store(name, rows + 1)}[i]]"
                for name, rows in zip(("never", "anyone"), own.denominators, strict=False)
            ]
            chance = f"L[i] / ({rows[1] if len(rows) > 1 else 1} - {rows[0]})"
        script.data |= {"freq": own.freq, "ones": own.freq}
        with script.loop("i", 1, len(own.freq) if own.denominators else "n"):
            script.say(f"chance[i] <- min({chance}, 1)")
            script.say(f"ones[i] ~ dbin(chance[i], freq[i])  {remark('all freq[i] animals have this history')}")
        self._last = last

    def write_derived(self) -> None:
        if self.process.counts:
            self._write_states()
        for name, (quantity, nodes) in self._quantities.items():
            self.arithmetic.define(name, tuple(map(len, quantity.coords)), nodes)

    def _write_states(self) -> None:
        """Such families follow every animal from the first occasion."""
        script, own = self.script, self.histories
        row = np.repeat(np.arange(len(own.freq)), own.freq)
        steps, last = self.study.occasions if self._changes else 1, self._last.replace("[i]", "[row[a]]")
        script.data |= {"row": row + 1, "M": np.array(len(row))}
        script.say(remark("Each animal's states, drawn exactly given its history. They are 0 once it is removed"))
        with script.loop("i", 1, "n"), script.loop("s", 1, "S"):
            script.say("opening[i, s] <- start[i, s] * rest[i, 1, s]")
            if self._changes:
                with script.loop("t", 2, self._last), script.loop("u", 1, "S"):
                    script.say("way[i, t, s, u] <- ps[i, t - 1, s, u] * rest[i, t, u]")
        with script.loop("a", 1, "M"):
            script.say("z[a, 1] ~ dcat(opening[row[a], 1:S])")
            if self._changes:
                with script.loop("t", 2, last):
                    script.say("z[a, t] ~ dcat(way[row[a], t, z[a, t - 1], 1:S])")
                if (own.stop < steps - 1).any():
                    with script.loop("t", shifted_by(last, 1), steps):
                        script.say("z[a, t] <- 0")
            with script.loop("t", 1, steps):
                for name, states in self.process.counts.items():
                    tests = (f"equals(z[a, t], {self.process.states.index(state) + 1})" for state in states)
                    script.say(f"{self._marks[name]}[a, t] <- {total(tests)}")

    def _total(self, slot: int) -> str:
        own, names = self.histories, list(self._marks.values())
        population, t, count = np.unravel_index(slot, (own.population.max() + 1, self.study.occasions, len(names)))
        before, until = (own.freq[own.population < bound].sum() for bound in (population, population + 1))
        return f"sum({names[count]}[{before + 1}:{until}, {t + 1}])"
