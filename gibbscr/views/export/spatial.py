"""The likelihood of a spatial model in BUGS code. As in the fit, the centres are summed over the mask.

Every detector counts at every point, with none of the kernel's short cuts, so the code is slow but plain.
"""

from collections.abc import Collection

import numpy as np

from gibbscr.formulas import limits
from gibbscr.program.encounters import EXPONENT, INTERCEPT, SIGMA, Encounters, owners
from gibbscr.views.export.forms import Table
from gibbscr.views.export.script import Array, number, remark, subscript
from gibbscr.views.export.tables import Tables

NAMES = "N N.total a e h p q chance expected detected missed seen like zero none undetected belongs which"

_MOST_NODES = 20_000_000
_LARGE = 10_000  # more than the log of any animal's likelihood, so that the Poisson mean of its zero is positive
_SHAPES = {
    "half-normal": "exp(-pow({d} / {sigma}, 2) / 2)",
    "exponential": "exp(-{d} / {sigma})",
    "hazard-rate": "(1 - exp(-pow({d} / {sigma}, -{z})))",
}
_FACTORS = {"proximity": "exp({0}) - 1", "count": "{0}", "multi": "{0}"}


class Summed:
    def __init__(self, model: Encounters, tables: Tables) -> None:
        self.model, self.tables, self.script = model, tables, tables.script
        self._nodes: dict[str, tuple[str, Array]] = {}

    def write_parameters(self) -> None:
        model = self.model
        roles = {"D": model.habitat.density, "share": model.habitat.share, "intercept": model.curves[:, INTERCEPT]}
        roles |= {"sigma": model.curves[:, SIGMA], "z": model.curves[:, EXPONENT]}
        for role, cells in roles.items():
            if role != "z" or model.shape == "hazard-rate":
                used = np.unique(cells)
                forms, kind = self.tables.nodes.on_one_link(used)
                name = self.script.name(f"each.{role}")
                self.tables.define(Table(name, ("value",), (len(used),), "expit", (forms.take(used),), links=(kind,)))
                self._nodes[role] = name, used

    def _data(self, name: str, values: Array) -> str:
        """Subscripts are given from 0, as whole numbers, and stored from 1."""
        return self.script.store(name, values + 1.0 if values.dtype.kind == "i" else values)

    def _value(self, role: str, cells: Array, counters: str) -> str:
        """The node of a parameter, whose cells are an array over these counters."""
        name, used = self._nodes[role]
        places = np.searchsorted(used, cells)
        return f"{name}[{self._data(f'which.{role}', places)}[{counters}]]" if len(used) > 1 else f"{name}[1]"

    def write_likelihood(self) -> None:
        model, script = self.model, self.script
        for mask in range(len(model.habitat.area)):
            self._write_mask(mask)
        starts = np.searchsorted(model.histories.animal, np.arange(model.animals + 1))
        first, last = self._data("first.history", starts[:-1]), self._data("last.history", starts[1:] - 1)
        script.data |= {"zero": np.zeros(model.animals), "none": np.zeros(())}
        script.say(remark("An observed 0 from a Poisson distribution with the mean m adds -m to the log-likelihood"))
        with script.loop("a", 1, model.animals):
            script.say(f"like[a] <- sum(expected[{first}[a]:{last}[a]])", f"zero[a] ~ dpois({_LARGE} - log(like[a]))")
        script.say("none ~ dpois(sum(detected[]))")

    def _write_mask(self, mask: int) -> None:
        model, script, habitat, histories = self.model, self.script, self.model.habitat, self.model.histories
        populations = np.flatnonzero(habitat.mask == mask)
        rows = np.flatnonzero(np.isin(histories.population, populations))
        made = np.flatnonzero(np.isin(owners(histories.detection_start), rows))
        catches = np.flatnonzero(np.isin(owners(histories.catch_start), rows))
        hazards = np.unique(
            np.concatenate([habitat.hazard[populations], histories.hazard[rows], histories.catch_hazard[catches]])
        )
        pairs, weights, pair_made = self._weights(hazards, made)
        xy = habitat.points(populations[0])
        limits.require(len(xy) * (weights.size + len(made)), _MOST_NODES, "terms in BUGS code", "Use a coarser mask.")
        h, hazard, animals = (script.name(name) for name in ("unit.hazard", "hazard", "animals"))
        x, y = (self._data(f"point.{axis}", values) for axis, values in zip("xy", xy.T, strict=True))
        first = habitat.density_start
        cells = np.array([habitat.density[first[k] : first[k + 1]] for k in populations])
        shares = [self._value("share", column, "p") for column in habitat.share[populations].T]

        with script.loop("m", 1, len(xy)):
            with script.loop("j", 1, len(pairs)):
                script.say(f"{h}[j, m] <- {self._curve(pairs, x, y)}")
            with script.loop("q", 1, len(hazards)):
                script.say(f"{hazard}[q, m] <- inprod({self._data('weight', weights)}[q, ], {h}[, m])")
            with script.loop("p", 1, len(populations)):
                density = self._value("D", cells, "p, m")
                script.say(f"{animals}[p, m] <- {' * '.join([number(habitat.area[mask]), density, *shares])}")
        unseen = script.name("unseen")
        place, naive = (
            self._data("population", populations),
            self._data("naive", np.searchsorted(hazards, habitat.hazard[populations])),
        )
        with script.loop("p", 1, len(populations)):
            with script.loop("m", 1, len(xy)):
                script.say(f"{unseen}[p, m] <- {animals}[p, m] * exp(-{hazard}[{naive}[p], m])")
            script.say(
                f"missed[{place}[p]] <- sum({unseen}[p, ])",
                f"detected[{place}[p]] <- sum({animals}[p, ]) - missed[{place}[p]]",
            )
        if not len(rows):
            return

        effort = self._data("effort", histories.detection_effort[made])
        rate = f"{effort}[e] * {h}[{self._data('pair', pair_made)}[e], m]"
        factors = [
            self._product(
                "detection",
                _FACTORS[model.detector].format(rate),
                histories.detection_start,
                made,
                histories.detection_number,
                len(xy),
            )
        ]
        if len(catches):
            competing = (
                f"{hazard}[{self._data('competing', np.searchsorted(hazards, histories.catch_hazard[catches]))}[e], m]"
            )
            each = f"(exp({competing}) - 1) / max({competing}, 1.0E-300)"
            factors.append(
                self._product("catch", each, histories.catch_start, catches, histories.catch_number, len(xy))
            )
        term, met = script.name("term"), self._data("met", np.searchsorted(hazards, histories.hazard[rows]))
        home = self._data("home", np.searchsorted(populations, histories.population[rows]))
        with script.loop("i", 1, len(rows)):
            with script.loop("m", 1, len(xy)):
                script.say(
                    f"{term}[i, m] <- {animals}[{home}[i], m] * exp(-{hazard}[{met}[i], m]) * {' * '.join(factors)}"
                )
            script.say(f"expected[{self._data('history', rows)}[i]] <- sum({term}[i, ])")

    def _weights(self, wanted: Array, made: Array) -> tuple[Array, Array, Array]:
        """The distinct pairs of a detector and a curve, their weights in these hazards, and those of detections."""
        hazards, histories = self.model.hazards, self.model.histories
        rows, terms, times = [], [], []
        for row, hazard in enumerate(wanted):
            parts = slice(hazards.part_start[hazard], hazards.part_start[hazard + 1])
            for source, count in (
                (hazard, 1.0),
                *zip(hazards.part_surface[parts], hazards.part_times[parts], strict=True),
            ):
                terms.append(np.arange(hazards.term_start[source], hazards.term_start[source + 1]))
                rows.append(np.full(len(terms[-1]), row))
                times.append(count * hazards.term_weight[terms[-1]])
        term = np.concatenate(terms)
        detectors = np.append(hazards.term_detector[term], histories.detection_detector[made])
        curves = np.append(hazards.term_curve[term], histories.detection_curve[made])
        pairs, pair = np.unique(np.column_stack([detectors, curves]), axis=0, return_inverse=True)
        limits.require(len(wanted) * len(pairs), _MOST_NODES, "terms in BUGS code", "Use a simpler model.")
        weights = np.zeros((len(wanted), len(pairs)))
        np.add.at(weights, (np.concatenate(rows), pair.ravel()[: len(term)]), np.concatenate(times))
        return pairs, weights, pair.ravel()[len(term) :]

    def _curve(self, pairs: Array, x: str, y: str) -> str:
        """The hazard for one unit of effort, of pair j at point m. The distance is kept above 0."""
        model, cells = self.model, self.model.curves[pairs[:, 1]]
        at = [
            self._data(f"detector.{axis}", values)
            for axis, values in zip("xy", model.detectors[pairs[:, 0]].T, strict=True)
        ]
        distance = f"max(sqrt(pow({x}[m] - {at[0]}[j], 2) + pow({y}[m] - {at[1]}[j], 2)), 1.0E-9)"
        z = self._value("z", cells[:, EXPONENT], "j") if "z" in self._nodes else ""
        shape = _SHAPES[model.shape].format(d=distance, sigma=self._value("sigma", cells[:, SIGMA], "j"), z=z)
        value = f"{self._value('intercept', cells[:, INTERCEPT], 'j')} * {shape}"
        return value if model.on_hazard else f"-log(1 - {value})"

    def _product(self, kind: str, each: str, start: Array, entries: Array, numbers: Array, points: int) -> str:
        """Define a factor for each of these entries e of the histories' lists. Returns their product for history i."""
        script, name = self.script, self.script.name(kind)
        with script.loop("e", 1, len(entries)), script.loop("m", 1, points):
            script.say(f"{name}[e, m] <- pow({each}, {self._data(f'{kind}.number', numbers[entries])}[e])")
        firsts = np.flatnonzero(np.diff(owners(start)[entries], prepend=-1))
        first, last = (
            self._data(f"first.{kind}", firsts),
            self._data(f"last.{kind}", np.append(firsts[1:], len(entries)) - 1),
        )
        return f"prod({name}[{first}[i]:{last}[i], m])"

    def write_sizes(self, monitored: Collection[str]) -> None:
        """An animal of unknown group is drawn into one, and a Poisson number were never detected."""
        habitat, histories, script = self.model.habitat, self.model.histories, self.script
        groups, sessions = len(habitat.groups), len(habitat.sessions)
        choices = np.bincount(histories.animal)
        known = np.bincount(histories.population[choices[histories.animal] == 1], minlength=sessions * groups)
        unsure = np.flatnonzero(choices > 1)
        script.data["seen"] = known.astype(float)
        if len(unsure):
            rows = np.flatnonzero(choices[histories.animal] > 1)
            where = np.searchsorted(unsure, histories.animal[rows]), histories.population[rows]
            history, possible = np.zeros((len(unsure), len(known)), int), np.zeros((len(unsure), len(known)))
            history[where], possible[where] = rows, 1
            with script.loop("a", 1, len(unsure)):
                with script.loop("p", 1, len(known)):
                    fits, its_history = self._data("possible", possible), self._data("as.history", history)
                    chance = f"{fits}[a, p] * expected[{its_history}[a, p]]"
                    script.say(f"chance[a, p] <- {chance} / like[{self._data('unsure', unsure)}[a]]")
                    script.say("belongs[a, p] <- equals(which[a], p)")
                script.say("which[a] ~ dcat(chance[a, ])")
        for session, group in np.ndindex(sessions, groups):
            place, p = [session + 1] * (sessions > 1), session * groups + group + 1
            size = subscript("N", [*place, *[group + 1] * (groups > 1)])
            script.say(f"undetected[{p}] ~ dpois(missed[{p}])")
            script.say(f"{size} <- seen[{p}] + undetected[{p}]" + f" + sum(belongs[, {p}])" * bool(len(unsure)))
            if group == groups - 1 and "N.total" in monitored:
                script.say(f"{subscript('N.total', place)} <- sum({subscript('N', [*place, ''])}{'[]' * (not place)})")
