"""The state-space likelihood in BUGS code: only the parts that a model has."""

import numpy as np

from gibbscr.program import ALWAYS, NEVER
from gibbscr.views.export.animals import Animals
from gibbscr.views.export.script import Array, Grid, Mask, product, remark
from gibbscr.views.export.tables import Lookup, Tables

NAMES = "y z w u n M K first last waiting survives enters found occupied"


class States:
    """Making one defines the probabilities; `write` then adds the likelihood."""

    def __init__(self, animals: Animals, tables: Tables) -> None:
        self.animals, self.script, program = animals, tables.script, animals.program
        self.program, self.traits, self.occasions = program, program.traits, len(program.times)
        strata, stratum, t = program.strata, animals.stratum, np.arange(animals.steps)
        start = animals.first if self.traits.from_first_capture else np.zeros(animals.count, int)
        self.followed = (start[:, None] <= t[:-1]) & (t[:-1] < animals.end[:, None])  # from t to t + 1
        self.recoveries = animals.steps > self.occasions
        self.marked = animals.seen & ~animals.lost
        self.looked = np.pad(self.followed, ((0, 0), (1, 0)), constant_values=not self.traits.from_first_capture)
        self.rates: dict[str, Lookup] = {}
        if self.traits.sites:
            psi = program.populations.psi[strata.population][:, None, None]
            self.rates["psi"] = tables.find("psi", psi, stratum, np.ones((animals.count, 1), bool))
        else:
            drawn = self.followed | self.traits.augmented
            self.rates["phi"] = tables.find("phi", strata.phi[..., None], stratum, drawn)
        self.columns = slice(1, None) if self.traits.from_first_capture else slice(self.occasions)
        cells = np.stack([strata.p, strata.p_after], axis=-1)[:, self.columns]
        care = (self.looked & (animals.effort > 0))[:, self.columns]
        self.rates["p"] = tables.find("p", cells, stratum, care, animals.trap[:, self.columns])
        if self.recoveries:
            reportable = self.followed & self.marked[:, None] & (t[:-1] >= animals.last[:, None])
            reportable &= t[:-1] >= animals.recovered[:, None]
            self.rates["r"] = tables.find("r", strata.r[..., None], stratum, reportable)
        certain = (strata.phi[stratum] == ALWAYS) | (strata.r[stratum] == ALWAYS)
        closed = program.populations.entry[:, : self.occasions] == NEVER
        self.by_events = not self.traits.sites and bool(certain[self.followed].any() or closed.any())
        self.real = program.populations.form != "gamma"
        self.alive = "u" if self.real else "z"
        self.steps = Grid(self.script, ("i", "t"), self.followed.shape, lag=1)
        self.visits = Grid(self.script, ("i", "t"), animals.y[:, : self.columns.stop].shape)
        self.each = Grid(self.script, ("i",), (animals.count,))

    def write(self) -> None:
        script, animals = self.script, self.animals
        script.data |= {"M" if self.traits.augmented else "n": np.array(animals.count), "K": np.array(self.occasions)}
        script.data["y"] = animals.y[:, : self.visits.shape[1]]
        script.data |= {name: values for name, values in self._known().items() if not np.isnan(values).all()}
        if self.by_events:
            script.say(
                remark("Survival or recovery is certain somewhere, or entry closed. Updating one z at a time could"),
                remark("not then reach every path, so the events are drawn, and z follows from them"),
            )
        if self.traits.sites:
            self._write_occupancy()
        elif self.traits.augmented:
            self._write_js()
        else:
            self._write_cjs()

    def _known(self) -> dict[str, Array]:
        """Every latent array, with the values that the data settle and otherwise NaN."""
        animals = self.animals
        z, seen = animals.known, np.where(animals.seen, 1, np.nan)
        if self.traits.sites:
            return {"z": seen}
        known = {"w": seen} if self.traits.augmented and self.real else {}
        if self.by_events:
            return known | {"survives": np.where(self.followed & (z[:, :-1] == 1), z[:, 1:], np.nan)}
        return known | {"z": np.where(self.looked, z, np.nan) if self.traits.from_first_capture else z}

    def initial_values(self, theta: Array, rng: np.random.Generator) -> dict[str, Array]:
        z, w, phi, nu = self.animals.draw(theta, rng)
        cjs, known = self.traits.from_first_capture, self._known()
        drawn: dict[str, tuple[Mask, Mask | bool]] = {"w": (w, True), "z": (z, self.looked if cjs else True)}
        if self.traits.sites:
            drawn["z"] = w, True
        elif self.by_events:
            # Where an event changes nothing, it is drawn from its prior, so that all together are an exact draw.
            survives = rng.random(phi.shape) < phi
            drawn["survives"] = np.where(z[:, :-1] & self.followed, z[:, 1:], survives), self.followed if cjs else True
            if not cjs:
                inside = np.pad(np.logical_or.accumulate(z, axis=1)[:, :-1], ((0, 0), (1, 0)))
                enters = np.where(inside, rng.random(nu.shape) < nu, z)
                drawn["enters"], known["enters"] = (enters, True), np.full(z.shape, np.nan)
        values = {name: np.where(np.isnan(own) & drawn[name][1], drawn[name][0], np.nan) for name, own in known.items()}
        return {name: own for name, own in values.items() if not np.isnan(own).all()}

    def _survival(self) -> str:
        phi, cells = self.rates["phi"].at(self.steps), self.program.strata.phi[self.animals.stratum]
        length = self.steps.value("length", self.program.cells.power[cells], self.followed & (cells > ALWAYS), filler=1)
        return phi if length == "1" else f"pow({phi}, {length})"

    def _capture(self, alive: str, grid: Grid) -> None:
        """Effort is the chances of capture: 0 for a dot, and the secondary occasions in a robust design."""
        effort, looked = self.animals.effort[:, : self.columns.stop], self.looked[:, : self.columns.stop]
        chances, p = self.visits.value("effort", effort, looked), self.rates["p"].at(grid)
        if effort[looked].max() > 1:
            self.script.say(f"y[i, t] ~ dbin(mu.y[i, t], {chances})", f"mu.y[i, t] <- {p} * {alive}")
        else:
            self.script.say("y[i, t] ~ dbern(mu.y[i, t])", f"mu.y[i, t] <- {product(p, alive, chances)}")

    def _recovery(self) -> None:
        if self.recoveries:
            self.script.data["found"] = self.animals.recovered[:, None] == np.arange(self.occasions)
            marked = self.each.value("marked", self.marked) if self.traits.augmented else "1"
            chance = product(self.rates["r"].at(self.steps), marked, "z[i, t - 1] * (1 - z[i, t])")
            self.script.say("found[i, t - 1] ~ dbern(mu.found[i, t - 1])", f"mu.found[i, t - 1] <- {chance}")

    def _write_cjs(self) -> None:
        script, animals, end = self.script, self.animals, "K"
        script.data["first"] = animals.first + 1
        if self.recoveries or (animals.end != self.occasions - 1).any():
            script.say(remark("last: the occasion of a loss on capture, the one after a recovery, or the end"))
            script.data["last"], end = animals.end + 1, "last[i]"
            del script.data["K"]
        with script.loop("i", 1, "n"):
            script.say("z[i, first[i]] <- 1")
            with script.loop("t", "(first[i] + 1)", end):
                phi = self._survival()
                if self.by_events:
                    self._event("survives[i, t - 1]", phi)
                    script.say("z[i, t] <- z[i, t - 1] * survives[i, t - 1]")
                else:
                    self._event("z[i, t]", f"{phi} * z[i, t - 1]")
                self._capture("z[i, t]", self.steps)
                self._recovery()

    def _write_js(self) -> None:
        script, animals, populations = self.script, self.animals, self.program.populations
        group = [self.each.index(populations.dimension, animals.population, True, 0)] if populations.dimension else []
        rate, later = "nu" if self.real else "gamma", np.broadcast_to(np.arange(1, animals.steps), self.steps.shape)
        within = later < self.occasions  # with recoveries, nobody enters on the occasion that closes the last interval
        when = self.steps.index("occasion", later, within, self.occasions)
        entry = product(f"{rate}[{', '.join([*group, when])}]", self.steps.value("open", within))
        kept = self.steps.value("released", self.followed | ~animals.lost[:, None])
        opening = f"{rate}[{', '.join([*group, '1'])}]"
        with script.loop("i", 1, "M"):
            if self.real:
                script.say(f"w[i] ~ dbern(psi{''.join(f'[{g}]' for g in group)})")
            script.say(*[f"enters[i, 1] ~ dbern({opening})", "z[i, 1] <- enters[i, 1]"] * self.by_events)
            script.say(*[f"z[i, 1] ~ dbern({opening})"] * (not self.by_events))
            script.say(f"waiting[i, 1] <- 1 - z[i, 1]  {remark('not yet entered')}")
            with script.loop("t", 2, "(K + 1)" if self.recoveries else "K"):
                phi, stays = self._survival(), product("z[i, t - 1]", kept)
                if self.by_events:
                    self._event("survives[i, t - 1]", phi)
                    self._event("enters[i, t]", entry)
                    script.say(f"z[i, t] <- survives[i, t - 1] * {stays} + enters[i, t] * waiting[i, t - 1]")
                else:
                    self._event("z[i, t]", f"{phi} * {stays} + {entry} * waiting[i, t - 1]")
                script.say("waiting[i, t] <- waiting[i, t - 1] * (1 - z[i, t])")
                self._recovery()
            with script.loop("t", 1, "K"):
                script.say(*[f"u[i, t] <- w[i] * z[i, t]  {remark('real and alive')}"] * self.real)
                self._capture(f"{self.alive}[i, t]", self.visits)

    def _write_occupancy(self) -> None:
        with self.script.loop("i", 1, "n"):
            self._event("z[i]", self.rates["psi"].at(Grid(self.script, ("i", "t"), (self.animals.count, 1))))
            with self.script.loop("t", 1, "K"):
                self._capture("z[i]", self.visits)
        self.script.say("occupied <- sum(z[1:n])")

    def _event(self, node: str, chance: str) -> None:
        """WinBUGS takes no expression as the argument of a distribution."""
        if "*" in chance or "(" in chance:
            self.script.say(f"{node} ~ dbern(mu.{node})", f"mu.{node} <- {chance}")
        else:
            self.script.say(f"{node} ~ dbern({chance})")
