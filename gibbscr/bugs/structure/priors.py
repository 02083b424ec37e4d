"""Write each sampled unknown x in terms of a parameter theta, with a prior that the engine knows wherever it can.

| the code has | theta is | x is |
|---|---|---|
| a count | the count | theta |
| a uniform or Beta probability | its logit, with a Beta prior | ilogit(theta) |
| gammas that are divided by their sum | the logits of shares, and the log of the sum | the sum times a share |
| the precision, variance or sd of effects | the sd | a power of theta |
| a normal random effect | its deviation from its mean | mean + theta |
| another normal with unknown parameters | a standard normal | mean + theta / sqrt(tau) |
| the same, or a random walk, if many trials inform each | free, with a flat prior | partly centred |
| a prior on the whole line with known parameters | x, with that prior | theta |
| anything else | free, with a flat prior | theta mapped onto the support |

With a flat prior, the density of x and the Jacobian of the map become terms of the circuit.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from math import inf

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gibbscr.bugs.algebra.arrays import Floats, Indices, by_value
from gibbscr.bugs.algebra.elementary import absolute, exp, expit, lgamma, log, softplus, sqrt, wall
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.algebra.simplify import Simplifier
from gibbscr.bugs.structure.dependence import Ancestry, among, leaves_of
from gibbscr.bugs.structure.effects import NO_LEAF, Effects, Spread, dirichlets, has_loose_bounds
from gibbscr.bugs.structure.information import Information, is_random_walk
from gibbscr.bugs.structure.theta import Prior, Theta, ThetaTable
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program import Density, Role
from gibbscr.program.circuit import ONE, ZERO

_NEAR_ZERO = 2  # chains start within about this distance of 0, unless a prior's centre lies further out
_SD_LABELS = {Spread.PRECISION: "1/sqrt({})", Spread.VARIANCE: "sqrt({})", Spread.SD: "{}"}


class _Support(IntEnum):
    """2 for a lower bound, plus 1 for an upper one."""

    WHOLE_LINE = 0
    UP_TO_BOUND = 1
    FROM_BOUND = 2
    INTERVAL = 3


_MAPPED_LABELS = dict(zip(_Support, ("{}", "log(bound - {})", "log({})", "logit({})"), strict=True))


class Priors:
    """Teaches `simplify` the expression of each sampled unknown.

    What the engine's priors leave out of the joint density is listed: `densities` are the batches whose whole density
    is still to be multiplied in, and `logs` has further log terms, such as Jacobians.
    """

    def __init__(
        self, ancestry: Ancestry, sampled: list[Batch], states: Indices, simplify: Simplifier, parents: Indices
    ) -> None:
        """`states` are the unknowns that are summed out, and `parents` are those of all the nodes in the posterior."""
        graph = simplify.graph
        self.graph, self.simplify, self.sampled = graph, simplify, sampled
        self.logs: list[tuple[Batch, Indices]] = []
        self.densities: list[Batch] = []
        self._table, self._information = ThetaTable(graph), Information(graph, ancestry.model.batches, sampled)
        self._sd_of_spread: dict[int, int] = {}
        self._priors_of_sums: dict[int, tuple[Batch, Indices]] = {}

        # An unknown whose parameters depend on a discrete one stays as it is, or it would jump whenever that did.
        counts = [batch for batch in sampled if batch.discrete]
        is_descendant = graph.descendants(np.concatenate([states, leaves_of(counts)]), among=graph.ancestors(parents))
        self._reads_discrete = np.zeros(graph.table.size, bool)
        for batch in sampled:
            self._reads_discrete[batch.x.nodes] = is_descendant[batch.parents].any(axis=1)
        # The steps of a random walk are poor effects where the data pin down their running sums.
        others = [batch for batch in sampled if not (is_random_walk(batch) and self._information.of(batch))]
        self.effects = Effects(graph, others, self._reads_discrete, parents)

        is_left = np.ones(graph.table.size, bool)
        for batch in counts:
            self._count(batch)
            is_left[batch.x.nodes] = False
        for leaves in dirichlets(graph, sampled, parents):
            if not self.effects.spreads.keys() & set(leaves.tolist()):
                self._dirichlet(self._batches_of(leaves))
                is_left[leaves] = False
        is_standardised = np.zeros_like(is_left)
        is_standardised[[leaf for leaf, effect in self.effects.of.items() if effect.standardised]] = True
        for batch in ancestry.in_order(among(sampled, is_left)):
            for part in by_value(is_standardised[batch.x.nodes]):
                self._place(batch[part])

    def settle_sums(self, roots: Indices) -> list[tuple[Batch, Indices]]:
        """The sum of a Dirichlet's gammas usually cancels, and is then dropped. Returns the priors of the others."""
        sums = np.array(list(self._priors_of_sums), np.int64)
        unread = sums[~np.isin(sums, self.graph.ancestors(roots))].tolist() if len(sums) else []
        self._table.remove(unread)
        return [prior for leaf, prior in self._priors_of_sums.items() if leaf not in unread]

    def finish(self) -> Theta:
        return self._table.finish()

    def _place(self, batch: Batch) -> None:
        """Give each unknown the first form that fits it."""
        leaves, name = batch.x.nodes.tolist(), batch.distribution
        is_known = self.graph.fixed(batch.parents).all(axis=1)
        ends = self.graph.value(batch.parents[:, :2])
        is_probability = (name == "dbeta") | ((name == "dunif") & ((ends >= 0) & (ends <= 1)).all(axis=1))
        is_plain_normal = ~self._reads_discrete[batch.x.nodes] & (name == "dnorm" and not batch.bounds)
        forms: dict[Callable[[Batch], None], ArrayLike] = {
            (lambda _: None): [leaf in self._sd_of_spread for leaf in leaves],  # its effects have placed it already
            self._sd: [leaf in self.effects.spreads for leaf in leaves],
            self._effects: [leaf in self.effects.of for leaf in leaves],
            self._beta: is_known & is_probability,
            self._direct: is_known & (name in ("dunif", "dnorm", "dt", "dlogis", "ddexp", "dflat")),
            self._standardised: is_plain_normal,
            self._mapped: np.ones(len(batch), bool),
        }
        first_that_fits = np.argmax(np.array(list(forms.values())), axis=0)
        for part in by_value(first_that_fits):
            list(forms)[first_that_fits[part[0]]](batch[part])

    def _new(self, batch: Batch, prior: Prior, label: str = "{}") -> Value:
        """A parameter for each of these unknowns."""
        leaves = self._table.add(batch.variable.name, list(map(label.format, batch.labels())), prior)
        self.simplify.ranges.set(leaves, prior.lower, prior.upper)
        return Value(self.graph, leaves)

    def _define(self, batch: Batch, x: Value) -> None:
        self.simplify.replace(batch.x.nodes, x.nodes)

    def _in_theta(self, value: Value) -> Value:
        return Value(self.graph, self.simplify(value.nodes))

    def _batches_of(self, leaves: ArrayLike) -> list[Batch]:
        return among(self.sampled, np.isin(np.arange(len(self._reads_discrete)), leaves))

    def _add_logs(self, batch: Batch, logs: Value) -> None:
        self.logs.append((batch, np.broadcast_to(logs.nodes, len(batch))))

    def _count(self, batch: Batch) -> None:
        least, most = self.simplify.ranges(batch.x.nodes).T
        self._define(batch, self._new(batch, Prior(role=Role.DISCRETE, lower=least - 0.5, upper=most + 0.5)))
        self.densities.append(batch)

    def _beta(self, batch: Batch) -> None:
        a, b = (shape.number for shape in batch.parameters) if batch.distribution == "dbeta" else (1.0, 1.0)
        lower, upper = (special.logit(end.number) for end in batch.support())
        self._define(batch, self._probability(batch, Prior(Density.BETA, a, b, lower=lower, upper=upper), "logit({})"))

    def _probability(self, batch: Batch, prior: Prior, label: str) -> Value:
        p = expit(self._new(batch, prior, label))
        self.simplify.prefer(np.concatenate([p.nodes, (1 - p).nodes]))
        return p

    def _dirichlet(self, batches: list[Batch]) -> None:
        """The gammas are their sum, which is a gamma, times shares, which are Betas by stick-breaking."""
        members = [batch[np.array([k])] for batch in batches for k in range(len(batch))]
        members.sort(key=lambda member: member.x.nodes[0])
        shapes = np.concatenate([member.parameters[0].number for member in members])
        shapes_from_here = np.cumsum(shapes[::-1])[::-1]
        first, rate = members[0], members[0].parameters[1]
        log_total = self._new(first, Prior(), "log(the sum with {})")
        log_prior = log_total * shapes_from_here[0] - exp(log_total) * rate
        self._priors_of_sums[int(log_total.nodes[0])] = first, log_prior.nodes
        left = first.x.of(np.ones(1))
        for k, member in enumerate(members):
            share = left
            if k + 1 < len(members):
                prior = Prior(Density.BETA, shapes[k], shapes_from_here[k + 1])
                fraction = self._probability(member, prior, "logit({}'s share)")
                share, left = left * fraction, left * (1 - fraction)
            self.simplify.prefer(np.concatenate([share.nodes, left.nodes]))
            self._define(member, exp(log_total) * share)

    def _direct(self, batch: Batch) -> None:
        self._define(batch, self._new(batch, _known_prior(batch) or Prior()))

    def _sd(self, batch: Batch) -> None:
        spreads = np.array([self.effects.spreads[leaf] for leaf in batch.x.nodes.tolist()])
        for chosen in by_value(spreads):
            part, spread = batch[chosen], Spread(spreads[chosen[0]])
            power = -2 / spread  # x = sd ** power
            with np.errstate(divide="ignore"):
                lower, upper = np.sort([end.number ** (1 / power) for end in part.support()], axis=0)
            prior = _known_prior(part) if spread == Spread.SD else None
            is_conjugate = (part.distribution, spread) in (("dgamma", Spread.PRECISION), ("dinvgamma", Spread.VARIANCE))
            if is_conjugate and self.graph.fixed(part.parents).all():
                prior = Prior(Density.INVERSE_GAMMA, part.parameters[0].number, part.parameters[1].number)
            sd = self._new(part, replace(prior or Prior(), role=Role.SD, lower=lower, upper=upper), _SD_LABELS[spread])
            self._define(part, sd**power)
            self._sd_of_spread |= dict(zip(part.x.nodes.tolist(), sd.nodes.tolist(), strict=True))
            if prior is None:
                self._add_logs(part, log(sd) * (power - 1))
                self.densities.append(part)

    def _effects(self, batch: Batch) -> None:
        effects = [self.effects.of[leaf] for leaf in batch.x.nodes.tolist()]
        for spread in {effect.sd for effect in effects} - set(self._sd_of_spread):
            self._sd(self._batches_of(spread)[0])
        sd = Value(self.graph, [self._sd_of_spread[effect.sd] for effect in effects])
        scale, mean = np.array([effect.scale for effect in effects]), self._in_theta(batch.parameters[0])
        lower, upper = ((end.number - np.nan_to_num(mean.number)) / scale for end in batch.support())
        is_loose = has_loose_bounds(batch)
        if is_loose.any():  # these bounds move with the mean, and so become walls
            lower[is_loose], upper[is_loose] = -inf, inf
            loose = batch[np.flatnonzero(is_loose)]
            self._add_logs(loose, log(wall(loose.support()[1] - absolute(loose.x))))
        deviation = self._new(batch, Prior(Density.EFFECT, role=Role.EFFECT, sd=sd.nodes, lower=lower, upper=upper))
        if effects[0].standardised:
            self._define(batch, deviation / sd)
            return
        x = mean + deviation * scale
        correlations = np.array([effect.correlation for effect in effects])
        for part in by_value(correlations):
            if (rho := correlations[part[0]]) != NO_LEAF:
                x.nodes[part] = self._correlated(batch[part], deviation[part], sd[part], scale[part], rho).nodes
        self._define(batch, x)
        if batch.truncated:
            self._add_logs(batch, -batch.log_mass())

    def _correlated(self, batch: Batch, deviation: Value, sd: Value, scale: Floats, correlation: int) -> Value:
        """Effects that are written as the second halves of bivariate normals become the partners of the first halves.

        That is so if x ~ dnorm(base + rho * sd * first / first's sd,  1 / (sd ** 2 * (1 - rho ** 2))).
        """
        graph, keys, rows = self.graph, self.simplify.fingerprints.keys, self._table.rows
        mean, rho = self._in_theta(batch.parameters[0]), self._in_theta(Value(graph, [correlation]))
        without_correlation = Rewriter(graph)
        without_correlation.replace(rho.nodes, ZERO)
        base = Value(graph, without_correlation(mean.nodes))
        unpaired = np.flatnonzero((rows.role == Role.EFFECT) & (rows.partner == NO_LEAF))
        standardised = keys(graph.divide(rows.leaf[unpaired], rows.sd[unpaired]))
        row_of_key = dict(zip(standardised.tolist(), unpaired.tolist(), strict=True))
        partners = np.array([row_of_key.get(key, -1) for key in keys(((mean - base) / (rho * sd)).nodes).tolist()])

        # The engine pairs all the effects of one sd with all those of another, under a correlation within [-1, 1].
        effect_count = Counter(self._sd_of_spread.get(effect.sd) for effect in self.effects.of.values())
        both_sds = np.unique(np.concatenate([sd.nodes, rows.sd[partners]])).tolist()
        are_all_paired = (partners >= 0).all() and len(set(partners.tolist())) == len(batch)
        fill_their_sds = [effect_count[each] for each in both_sds] == [len(batch)] * 2
        are_plain = (scale == 1).all() and np.isinf([rows.lower[partners], rows.upper[partners]]).all()
        is_rho = (rows.leaf == rho.nodes[0]) & (rows.role == Role.COEFFICIENT) & (rows.lower >= -1) & (rows.upper <= 1)
        if not (are_all_paired and fill_their_sds and are_plain and is_rho.any()):
            return mean + deviation * scale * sqrt(1 - rho**2)
        is_second_half = np.isin(rows.leaf, deviation.nodes)
        rows.role[is_rho] = Role.CORRELATION
        rows.partner[is_second_half], rows.partner[partners] = rows.leaf[partners], deviation.nodes
        rows.correlation[is_second_half] = rows.correlation[partners] = rho.nodes[0]
        return base + deviation

    def _standardised(self, batch: Batch) -> None:
        """The non-centred form of a normal. Where its precision is known, theta keeps that scale."""
        mean, tau = map(self._in_theta, batch.parameters)
        is_known = tau.number > 0
        if not is_known.any() and (information := self._information.of(batch)):
            self._partly_centred(batch, mean, tau, information)
            return
        noise = self._new(batch, Prior(Density.NORMAL, b=np.where(is_known, tau.number, 1) ** -0.5), "standardised {}")
        self._define(batch, mean + noise / Value(self.graph, np.where(is_known, ONE, sqrt(tau).nodes)))

    def _partly_centred(self, batch: Batch, mean: Value, tau: Value, information: float) -> None:
        """theta is what would be a standard normal, but for a shift, if the data had this much information on x.

        Non-centred, effects that the data pin down would all have to move whenever their mean or precision did.
        """
        precision = tau + information
        theta = self._new(batch, Prior(), "partly centred {}")
        self._define(batch, mean * tau / precision + theta / sqrt(precision))
        self._add_logs(batch, -0.5 * log(precision))
        self.densities.append(batch)

    def _mapped(self, batch: Batch) -> None:
        """Map the whole line onto the support."""
        lower_end, upper_end = batch.support()
        if self._reads_discrete[batch.x.nodes].any():  # bounds that move with a state are kept by the density instead
            ranges = self.simplify.ranges
            lower_end, upper_end = batch.x.of(ranges(lower_end.nodes)[:, 0]), batch.x.of(ranges(upper_end.nodes)[:, 1])
        supports = 2 * ~np.isinf(lower_end.number) + ~np.isinf(upper_end.number)
        for chosen in by_value(supports):
            part, support = batch[chosen], _Support(supports[chosen[0]])
            lower, upper = self._in_theta(lower_end[chosen]), self._in_theta(upper_end[chosen])
            theta = self._new(part, Prior(), _MAPPED_LABELS[support])
            if support == _Support.INTERVAL:
                x = lower + (upper - lower) * expit(theta)
                log_jacobian = log(upper - lower) + theta - 2 * softplus(theta)
            elif support == _Support.FROM_BOUND:
                x, log_jacobian = lower + exp(theta), theta
            elif support == _Support.UP_TO_BOUND:
                x, log_jacobian = upper - exp(theta), theta
            else:
                x, log_jacobian = theta, theta.of(0)
            self._define(part, x)
            is_plain = not part.bounds and not self._reads_discrete[part.x.nodes].any()
            if is_plain and part.distribution in ("dgamma", "dbeta"):
                self._add_logs(part, _log_density_of_theta(part, theta))
            else:
                self._add_logs(part, log_jacobian)
                self.densities.append(part)


def _known_prior(batch: Batch) -> Prior | None:
    """The engine's own form of a prior with constant parameters, if it has one."""
    if not batch.x.graph.fixed(batch.parents).all():
        return None
    lower, upper = (end.number for end in batch.support())
    match batch.distribution, [parameter.number for parameter in batch.parameters]:
        case "dunif" | "dflat" | "dhalfflat", _:
            return Prior(lower=lower, upper=upper)
        case "dgamma", [shape, rate]:
            return Prior(Density.GAMMA, shape, rate, lower=lower, upper=upper)
        case "dlnorm", [mean, tau]:
            return Prior(Density.LOG_NORMAL, mean, tau**-0.5, lower=lower, upper=upper)
        case "dnorm", [centre, tau]:
            prior = Prior(Density.NORMAL, centre, tau**-0.5)
        case "dt", [centre, tau, df]:
            prior = Prior(Density.STUDENT_T, centre, tau**-0.5, df)
        case "dlogis", [centre, rate]:
            prior = Prior(Density.LOGISTIC, centre, 1 / rate)
        case "ddexp", [centre, rate]:
            prior = Prior(Density.LAPLACE, centre, 1 / rate)
        case _:
            return None
    return replace(prior, lower=lower, upper=upper, guess=np.where(np.abs(centre) > _NEAR_ZERO, centre, np.nan))


def _log_density_of_theta(batch: Batch, theta: Value) -> Value:
    """That of log x for a gamma, or of logit x for a Beta. A vague one puts x itself too near a bound to be stored."""
    a, b = batch.parameters
    if batch.distribution == "dgamma":
        return a * (theta + log(b)) - lgamma(a) - b * exp(theta) + log(wall(a))
    walls = log(wall(a) * wall(b))
    return lgamma(a + b) - lgamma(a) - lgamma(b) + a * theta - (a + b) * softplus(theta) + walls
