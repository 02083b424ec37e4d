"""Write each sampled unknown in terms of theta, with a prior that the engine's updates know wherever there is one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np
from scipy import special

from gibbscr.bugs.algebra.arrays import by_value
from gibbscr.bugs.algebra.graph import Array, Rewriter, Value
from gibbscr.bugs.algebra.simplify import Simplifier
from gibbscr.bugs.language.functions import absolute, exp, expit, lgamma, log, softplus, sqrt, wall
from gibbscr.bugs.structure.dependence import Ancestry, among, leaves_of
from gibbscr.bugs.structure.effects import Effects, dirichlets, has_loose_bounds
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program import Density, Parameters, Role, Term
from gibbscr.program.circuit import ZERO

MOST_STORED = 200  # a variable with more parameters has one for each animal, and is kept only if it is monitored
_FIELDS = {"role": 0, "density": Density.UNIFORM, "a": 0.0, "b": 1.0, "df": 0.0, "lower": -inf, "upper": inf}
_FIELDS |= {"sd": -1, "partner": -1, "correlation": -1, "guess": np.nan}


@dataclass(frozen=True)
class Theta:
    terms: tuple[Term, ...]
    parameters: Parameters
    leaves: Array
    guesses: Array
    """Typical values, or NaN where any value near 0 is one."""


class Priors:
    """Teaches `simplify` each unknown's expression. `logs` gets the parts of priors that the engine does not know."""

    def __init__(
        self, ancestry: Ancestry, sampled: list[Batch], states: Array, simplify: Simplifier, used: Array
    ) -> None:
        """`used` are the parents of all nodes that the data inform."""
        self.model, self.graph, self.simplify = ancestry.model, simplify.graph, simplify
        graph = self.graph
        self.logs: list[tuple[Batch, Array]] = []
        self.densities: list[Batch] = []
        """Those whose whole density is still to be multiplied in."""
        self._parts: list[dict[str, Any]] = []
        self._sds: dict[int, int] = {}
        self._sums: dict[int, tuple[Batch, Array]] = {}

        discrete = np.concatenate([states, leaves_of([batch for batch in sampled if batch.discrete])])
        reads, centred = graph.reading(graph.ancestors(used), discrete), np.zeros(graph.table.size, bool)
        for batch in sampled:
            centred[batch.x.nodes] = reads[batch.parents].any(axis=1)
        self.centred, self.effects = centred, Effects(graph, sampled, centred, used)
        left = np.ones(graph.table.size, bool)
        for batch in (batch for batch in sampled if batch.discrete):
            lower, upper = simplify.ranges(batch.x.nodes).T
            self._define(batch, self._new(batch, role=Role.DISCRETE, lower=lower - 0.5, upper=upper + 0.5))
            self.densities.append(batch)
            left[batch.x.nodes] = False
        for leaves in dirichlets(graph, sampled, used):
            if not self.effects.powers.keys() & set(leaves.tolist()):
                self._dirichlet(among(sampled, np.isin(np.arange(len(left)), leaves)))
                left[leaves] = False
        standardised = np.zeros_like(left)
        standardised[[leaf for leaf, effect in self.effects.of.items() if effect.standardised]] = True
        for batch in ancestry.in_order(among(sampled, left)):
            for part in by_value(standardised[batch.x.nodes]):
                self._place(batch[part], sampled)

    def _new(self, batch: Batch, label: str = "{}", name: str = "", **fields: Any) -> Value:
        leaves = self.graph.new_unknowns(len(batch))
        part = {key: np.array(np.broadcast_to(value, len(batch))) for key, value in (_FIELDS | fields).items()}
        labels = [label.format(batch.label(k)) for k in range(len(batch))]
        self._parts.append(part | {"leaf": leaves, "label": labels, "name": [name or batch.variable.name] * len(batch)})
        self.simplify.ranges.set(leaves, part["lower"], part["upper"])
        return Value(self.graph, leaves)

    def _define(self, batch: Batch, x: Value) -> None:
        self.simplify.replace(batch.x.nodes, x.nodes)

    def _simple(self, value: Value) -> Value:
        return Value(self.graph, self.simplify(value.nodes))

    def _place(self, batch: Batch, sampled: list[Batch]) -> None:
        graph, leaves = self.graph, batch.x.nodes.tolist()
        known = np.asarray(graph.fixed(batch.parents).all(axis=1))
        normal = ~self.centred[batch.x.nodes] & (batch.distribution == "dnorm")
        forms: list[tuple[Any, Callable[[Batch], None]]] = [
            ([leaf in self._sds for leaf in leaves], lambda _: None),
            ([leaf in self.effects.powers for leaf in leaves], self._sd),
            ([leaf in self.effects.of for leaf in leaves], partial(self._effects, sampled=sampled)),
            (known & (batch.distribution in ("dunif", "dbeta")) & self._is_probability(batch), self._beta),
            (known & (batch.distribution in ("dunif", "dnorm", "dt", "dlogis", "ddexp", "dflat")), self._direct),
            (normal & (not batch.bounds), self._standardised),
            (np.ones(len(batch), bool), self._general),
        ]
        kinds = np.argmax([fits for fits, _ in forms], axis=0)
        for part in by_value(kinds):
            forms[kinds[part[0]]][1](batch[part])

    def _is_probability(self, batch: Batch) -> Array:
        ends = self.graph.value(batch.parents[:, :2])
        return np.asarray(((ends >= 0) & (ends <= 1)).all(axis=1) | (batch.distribution == "dbeta"))

    def _beta(self, batch: Batch) -> None:
        a, b = (each.number for each in batch.parameters) if batch.distribution == "dbeta" else (1.0, 1.0)
        lower, upper = (special.logit(end.number) for end in batch.support())
        self._define(batch, self._probability(batch, a, b, lower=lower, upper=upper))

    def _probability(self, batch: Batch, a: Any, b: Any, label: str = "logit({})", **bounds: Any) -> Value:
        p = expit(self._new(batch, label, density=Density.BETA, a=a, b=b, **bounds))
        self.simplify.prefer(np.concatenate([p.nodes, (1 - p).nodes]))
        return p

    def _dirichlet(self, batches: list[Batch]) -> None:
        """The gammas are their sum times shares, which are Betas by stick-breaking."""
        members = sorted(
            (batch[np.array([k])] for batch in batches for k in range(len(batch))), key=lambda b: b.x.nodes[0]
        )
        shapes = np.concatenate([member.parameters[0].number for member in members])
        later = np.cumsum(shapes[::-1])[::-1]
        first = members[0]
        total = self._new(first, "log(the sum with {})")
        self._sums[int(total.nodes[0])] = first, (total * later[0] - exp(total) * first.parameters[1]).nodes
        whole, left = exp(total), first.x.of(np.ones(1))
        for k, member in enumerate(members):
            share = left
            if k + 1 < len(members):
                stick = self._probability(member, shapes[k], later[k + 1], "logit({}'s share)")
                share, left = left * stick, left * (1 - stick)
            self.simplify.prefer(np.concatenate([share.nodes, left.nodes]))
            self._define(member, whole * share)

    def _known(self, batch: Batch) -> dict[str, Any] | None:
        """The engine's own form of a prior with constant parameters."""
        if not self.graph.fixed(batch.parents).all():
            return None
        first, second, third = [*(each.number for each in batch.parameters), *np.zeros((3, 1))][:3]
        lower, upper = (end.number for end in batch.support())
        name, form = batch.distribution, dict[str, Any]()
        if name in ("dnorm", "dt", "dlnorm"):
            density = {"dnorm": Density.NORMAL, "dt": Density.STUDENT_T, "dlnorm": Density.LOG_NORMAL}[name]
            form = {"density": density, "a": first, "b": second**-0.5, "df": third}
        elif name in ("dlogis", "ddexp"):
            form = {"density": Density.LOGISTIC if name == "dlogis" else Density.LAPLACE, "a": first, "b": 1 / second}
        elif name == "dgamma":
            form = {"density": Density.GAMMA, "a": first, "b": second}
        elif name not in ("dunif", "dflat", "dhalfflat"):
            return None
        guess = np.where(np.abs(first) > 2, first, np.nan) if name in ("dnorm", "dt", "dlogis", "ddexp") else np.nan
        return form | {"lower": lower, "upper": upper, "guess": guess}

    def _direct(self, batch: Batch) -> None:
        self._define(batch, self._new(batch, **(self._known(batch) or {})))

    def _sd(self, batch: Batch) -> None:
        powers = np.array([self.effects.powers[leaf] for leaf in batch.x.nodes.tolist()])
        for chosen in by_value(powers):
            part, power = batch[chosen], int(powers[chosen[0]])
            with np.errstate(divide="ignore"):
                lower, upper = np.sort([end.number ** (-power / 2) for end in part.support()], axis=0)
            form = self._known(part) if power == -2 else None
            conjugate = (part.distribution, power) in (("dgamma", 1), ("dinvgamma", -1))
            if conjugate and self.graph.fixed(part.parents).all():
                form = {
                    "density": Density.INVERSE_GAMMA,
                    "a": part.parameters[0].number,
                    "b": part.parameters[1].number,
                }
            label = {1: "1/sqrt({})", -1: "sqrt({})", -2: "{}"}[power]
            sd = self._new(part, label, role=Role.SD, **dict[str, Any](form or {}, lower=lower, upper=upper))
            self._define(part, sd ** (-2 / power))
            self._sds |= dict(zip(part.x.nodes.tolist(), sd.nodes.tolist(), strict=True))
            if form is None:
                self._add_density(part, log(sd) * (-2 / power - 1))

    def _effects(self, batch: Batch, sampled: list[Batch]) -> None:
        graph, found = self.graph, [self.effects.of[leaf] for leaf in batch.x.nodes.tolist()]
        for sd in {effect.sd for effect in found} - set(self._sds):
            self._sd(among(sampled, np.arange(len(self.centred)) == sd)[0])
        sds = Value(graph, [self._sds[effect.sd] for effect in found])
        scale, mean = np.array([effect.scale for effect in found]), self._simple(batch.parameters[0])
        lower, upper = ((end.number - np.nan_to_num(mean.number)) / scale for end in batch.support())
        if (loose := has_loose_bounds(batch)).any():  # the density keeps these bounds
            lower[loose], upper[loose], own = -inf, inf, batch[np.flatnonzero(loose)]
            self.logs.append((own, log(wall(own.support()[1] - absolute(own.x))).nodes))
        effect = self._new(batch, role=Role.EFFECT, density=Density.EFFECT, sd=sds.nodes, lower=lower, upper=upper)
        if found[0].standardised:
            self._define(batch, effect / sds)
            return
        x = mean + effect * scale
        correlations = np.array([each.correlation for each in found])
        for chosen in by_value(correlations):
            if (rho := correlations[chosen[0]]) >= 0:
                x.nodes[chosen] = self._partnered(batch[chosen], effect[chosen], sds[chosen], scale[chosen], rho).nodes
        self._define(batch, x)
        if batch.truncated:
            self.logs.append((batch, (-batch.log_mass()).nodes))

    def _partnered(self, batch: Batch, effect: Value, sd: Value, scale: Array, correlation: int) -> Value:
        """Effects whose mean is that of a bivariate normal, given another set of effects, become their partners."""
        graph, keys = self.graph, self.simplify.fingerprints.keys
        mean, rho = self._simple(batch.parameters[0]), self._simple(Value(graph, [correlation]))
        table = self._table()
        others = np.flatnonzero((table["role"] == Role.EFFECT) & (table["partner"] < 0))
        mine, own = np.isin(table["leaf"], effect.nodes), np.flatnonzero(table["leaf"] == rho.nodes[0])
        at_zero = Rewriter(graph)
        at_zero.replace(rho.nodes, ZERO)
        base = Value(graph, at_zero(mean.nodes))
        standard = keys(graph.divide(table["leaf"][others], table["sd"][others]))
        lookup = dict(zip(standard.tolist(), others.tolist(), strict=True))
        partners = np.array([lookup.get(key, -1) for key in keys(((mean - base) / (rho * sd)).nodes).tolist()])
        sds = [effect.sd for effect in self.effects.of.values()]
        counts = {self._sds[leaf]: sds.count(leaf) for leaf in set(sds) if leaf in self._sds}
        pair = np.unique(np.concatenate([sd.nodes, table["sd"][partners]])).tolist()
        if (
            (partners >= 0).all()
            and (scale == 1).all()
            and len(set(partners.tolist())) == len(batch)
            and [counts.get(each) for each in pair] == [len(batch)] * 2
            and np.isinf([table["lower"][partners], table["upper"][partners]]).all()
            and len(own)
            and table["role"][own[0]] == Role.COEFFICIENT
            and -1 <= table["lower"][own[0]] < table["upper"][own[0]] <= 1
        ):
            table["role"][own] = Role.CORRELATION
            table["partner"][mine], table["partner"][partners] = table["leaf"][partners], effect.nodes
            table["correlation"][mine] = table["correlation"][partners] = rho.nodes[0]
            return base + effect
        return mean + effect * scale * sqrt(1 - rho**2)

    def _standardised(self, batch: Batch) -> None:
        """The non-centred form of a normal."""
        mean, tau = map(self._simple, batch.parameters)
        known = tau.number > 0
        noise = self._new(
            batch, "standardised {}", density=Density.NORMAL, b=np.where(known, np.abs(tau.number), 1) ** -0.5
        )
        self._define(batch, mean + noise / Value(self.graph, np.where(known, 1, sqrt(tau).nodes)))

    def _general(self, batch: Batch) -> None:
        """Map the whole line onto the support. The density and the Jacobian are terms of the circuit."""
        ends = list(batch.support())
        if self.centred[batch.x.nodes].any():  # bounds that move with a state are kept by the density instead
            ends = [batch.x.of(self.simplify.ranges(end.nodes)[:, k]) for k, end in enumerate(ends)]
        kinds = 2 * ~np.isinf(ends[0].number) + ~np.isinf(ends[1].number)
        for chosen in by_value(kinds):
            part, kind = batch[chosen], kinds[chosen[0]]
            lower, upper = (self._simple(end[chosen]) for end in ends)
            theta = self._new(part, ("{}", "log(bound - {})", "log({})", "logit({})")[kind])
            if kind == 3:
                x, jacobian = lower + (upper - lower) * expit(theta), log(upper - lower) + theta - 2 * softplus(theta)
            elif kind:
                x, jacobian = lower + exp(theta) if kind == 2 else upper - exp(theta), theta
            else:
                x, jacobian = theta, theta.of(0)
            self._define(part, x)
            self._add_density(part, jacobian, self._exact(part, theta, kind))

    def _exact(self, batch: Batch, theta: Value, kind: int) -> Value | None:
        """The density of a gamma or a Beta in theta itself, since a vague one puts x too near a bound to be stored."""
        if batch.bounds or batch.distribution not in ("dgamma", "dbeta") or kind < 2:
            return None
        if self.centred[batch.x.nodes].any():
            return None
        a, b = batch.parameters
        if batch.distribution == "dgamma":
            return a * (theta + log(b)) - lgamma(a) - b * exp(theta) + log(wall(a))
        walls = log(wall(a) * wall(b))
        return lgamma(a + b) - lgamma(a) - lgamma(b) + a * theta - (a + b) * softplus(theta) + walls

    def _add_density(self, batch: Batch, jacobian: Value, whole: Value | None = None) -> None:
        self.logs.append((batch, np.broadcast_to((whole or jacobian).nodes, len(batch))))
        if whole is None:
            self.densities.append(batch)

    def _table(self) -> dict[str, Array]:
        self._parts = [{key: np.concatenate([part[key] for part in self._parts]) for key in self._parts[0]}]
        return self._parts[0]

    def settle_sums(self, read: Array) -> list[tuple[Batch, Array]]:
        """The sum of a Dirichlet's gammas usually cancels, and is then dropped. Returns the priors of the others."""
        unread = np.setdiff1d(list(self._sums), read).tolist()
        if unread:
            kept = ~np.isin(self._table()["leaf"], unread)
            self._parts = [{key: column[kept] for key, column in self._table().items()}]
        return [prior for leaf, prior in self._sums.items() if leaf not in unread]

    def finish(self) -> Theta:
        if not self._parts:  # the engine needs a parameter
            spare = _FIELDS | {"density": Density.NORMAL, "label": "(none)", "name": "(none)"}
            self._parts = [
                {key: np.array([value]) for key, value in spare.items()} | {"leaf": self.graph.new_unknowns(1)}
            ]
        table = self._table()
        names = table["name"].tolist()
        first = {name: k for k, name in reversed(list(enumerate(names)))}
        effect = table["role"] == Role.EFFECT
        keys = np.array([first[name] for name in names]) * len(Role) + table["role"]
        for members in by_value(np.where(effect, table["sd"], -1)):
            keys[members] = keys[members[0]] if effect[members[0]] else keys[members]
        parts = by_value(keys * (table["sd"].max() + 2) + table["sd"] + 1)
        order, terms, start = np.concatenate(parts), [], 0
        for members in parts:
            name = " and ".join(dict.fromkeys(names[k] for k in members))
            large = np.count_nonzero(keys == keys[members[0]]) > MOST_STORED
            terms.append(Term(name, "", int(table["role"][members[0]]), start, start + len(members), bool(large)))
            start += len(members)
        table = {key: column[order] for key, column in table.items()}
        position = np.full(self.graph.table.size + 1, -1, np.int32)
        position[table["leaf"]] = np.arange(len(order))
        columns: dict[str, Array] = {key: table[key].astype(float) for key in ("a", "b", "lower", "upper", "df")}
        columns |= {key: position[table[key]] for key in ("sd", "partner", "correlation")}
        parameters = Parameters(tuple(table["label"].tolist()), table["density"].astype(np.int32), **columns)
        return Theta(tuple(terms), parameters, table["leaf"], table["guess"].astype(float))
