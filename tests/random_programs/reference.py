"""Simulate a small BUGS program, and compute its joint density, with NumPy and SciPy alone.

A program is a list of lines without loops. A line is repeated over the counters on its left side: i for sites, j for
visits, t for years and k for classes. A year's line starts at t = 2 if it reads t - 1. A comment may mark a line:

    # data                  observed, with some values perhaps missing
    # data where c[i] == 0  observed just where this holds
    # later                 it starts at t = 2
    # BUGS only             it goes to gibbscr as it stands, and lines marked "reference only" say what it means

Each right side is also Python, and is evaluated as such. A value is an array of (draws, sites, visits), in which an
axis that does not apply has the length 1. Years and classes are spelled out: ("N", 3) is the node N[i, 3].
"""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import special, stats

SIZES = {"i": 8, "j": 2, "t": 4, "k": 3}
SITES = SIZES["i"]
CONSTANTS = {"x": np.linspace(-1, 1, SITES), "group": np.arange(SITES) % SIZES["k"] + 1}
"""What every program may read, with a value for each site."""

_LINE = re.compile(
    r"(?:(?P<link>\w+)\()?(?P<name>\w+)(?:\[(?P<indices>[^\]]*)\])?\)? (?P<relation>~|<-) (?P<right>.*?)"
    r"(?: (?P<cut>[TI])\((?P<lower>[^,]*), ?(?P<upper>[^,]*)\))?"
)
_MOST_SIMULATIONS = 2000


class Invalid(Exception):
    """A simulation has met a parameter or a value that the program rules out."""


class Law:
    """One of SciPy's distributions, with its arguments."""

    def __init__(self, family, *arguments):
        self.family, self.arguments = family, arguments
        self.is_discrete = isinstance(family, stats.rv_discrete)

    def log_density(self, x):
        return (self.family.logpmf if self.is_discrete else self.family.logpdf)(x, *self.arguments)

    def draw(self, shape, rng):
        if np.isnan(self.family.support(*self.arguments)).any():
            raise Invalid
        arguments = list(self.arguments)
        if self.family in (stats.binom, stats.betabinom):
            arguments[0] = np.asarray(arguments[0]).astype(int)
        return self.family.rvs(*arguments, size=shape, random_state=rng)


class Truncated:
    """T(lower, upper). It works with upper tails, which stay exact however far out the lower bound is."""

    def __init__(self, law, lower, upper):
        self.law, self.is_discrete = law, law.is_discrete
        self.log_from_lower = law.family.logsf(lower - law.is_discrete, *law.arguments)
        self.log_beyond_upper = law.family.logsf(upper, *law.arguments)

    def log_density(self, x):
        log_mass = self.log_from_lower + np.log(-np.expm1(self.log_beyond_upper - self.log_from_lower))
        return self.law.log_density(x) - log_mass

    def draw(self, shape, rng):
        from_lower, beyond_upper = np.exp(self.log_from_lower), np.exp(self.log_beyond_upper)
        if not np.all(from_lower > beyond_upper):
            raise Invalid
        return self.law.family.isf(rng.uniform(beyond_upper, from_lower, shape), *self.law.arguments)


class Categorical:
    is_discrete = True

    def __init__(self, weights):
        self.chances = [weight / sum(weights) for weight in weights]

    def log_density(self, x):
        return np.log(sum(chance * (x == value) for value, chance in enumerate(self.chances, 1)))

    def draw(self, shape, rng):
        uniform = rng.random(shape)
        return 1 + sum(uniform > sum(self.chances[:count]) for count in range(1, len(self.chances)))


class Certain:
    """A node that its parents fix, and that is impossible unless `holds`."""

    is_discrete = True

    def __init__(self, value, holds=True):
        self.value, self.holds = value, holds

    def log_density(self, x):
        return np.where((x == self.value) & self.holds, 0, -np.inf)

    def draw(self, shape, rng):
        return np.broadcast_to(self.value, shape)


_LANGUAGE = {
    "dbern": lambda p: Law(stats.binom, 1, p),
    "dbin": lambda p, size: Law(stats.binom, size, p),
    "dbetabin": lambda a, b, size: Law(stats.betabinom, size, a, b),
    "dpois": lambda mean: Law(stats.poisson, mean),
    "dnegbin": lambda p, size: Law(stats.nbinom, size, p),
    "dcat": Categorical,
    "dunif": lambda lower, upper: Law(stats.uniform, lower, upper - lower),
    "dbeta": lambda a, b: Law(stats.beta, a, b),
    "beta_below": lambda upper, a, b: Law(stats.beta, a, b, 0, upper),
    "gamma_above": lambda lower, shape, rate: Law(stats.gamma, shape, lower, 1 / rate),
    "dnorm": lambda mean, tau: Law(stats.norm, mean, np.power(tau, -0.5)),
    "dlnorm": lambda mean, tau: Law(stats.lognorm, np.power(tau, -0.5), 0, np.exp(mean)),
    "dt": lambda mean, tau, df: Law(stats.t, df, mean, np.power(tau, -0.5)),
    "dlogis": lambda mean, rate: Law(stats.logistic, mean, 1 / rate),
    "ddexp": lambda mean, rate: Law(stats.laplace, mean, 1 / rate),
    "dgamma": lambda shape, rate: Law(stats.gamma, shape, 0, 1 / rate),
    "dexp": lambda rate: Law(stats.expon, 0, 1 / rate),
    "dweib": lambda shape, rate: Law(stats.weibull_min, shape, 0, np.power(rate, -1 / shape)),
    "dinterval": lambda x, cut: Certain(1.0 * (x > cut)),
    "dsum": lambda *terms: Certain(sum(terms)),
    "dconstraint": lambda holds: Certain(1.0, holds),
    "c": lambda *elements: elements,
    "sum": lambda values: values.sum(axis=1, keepdims=True),
    "step": lambda x: 1.0 * (x >= 0),
    "equals": lambda a, b: 1.0 * (a == b),
    "ifelse": np.where,
    "ilogit": special.expit,
    "logit": special.logit,
    "phi": special.ndtr,
    "pow": np.float_power,
    "min": np.minimum,
    "max": np.maximum,
    "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "trunc")},
    "sites": SITES,
    "i": "i",
    "j": "j",
}
_INVERSE_LINKS = {None: "", "logit": "ilogit", "log": "exp", "probit": "phi"}


class Statement:
    def __init__(self, line):
        self.text, _, self.mark = (part.strip() for part in line.partition("#"))
        left = re.split("~|<-", self.text)[0]
        self.counters = [counter for counter in SIZES if re.search(rf"\[.*\b{counter}\b", left)]
        self.first = {"t": 2} if "t - 1" in self.text or "later" in self.mark else {}
        if "BUGS only" in self.mark:
            return
        parts = _LINE.fullmatch(self.text)
        self.name, self.is_random, self.cut = parts["name"], parts["relation"] == "~", parts["cut"]
        self.indices = parts["indices"].split(", ") if parts["indices"] else []
        self.right = compile(f"{_INVERSE_LINKS[parts['link']]}({parts['right']})", line, "eval")
        self.bounds = compile(f"({parts['lower'] or '-1e999'}, {parts['upper'] or '1e999'})", line, "eval")
        self.reads = {*self.right.co_names, *self.bounds.co_names}
        self.shape = tuple(SIZES[counter] if counter in self.counters else 1 for counter in "ij")

    @property
    def code(self):
        loops = [f"for ({counter} in {self.first.get(counter, 1)}:{SIZES[counter]}) {{" for counter in self.counters]
        return " ".join([*loops, self.text, *"}" * len(loops)])

    def nodes(self):
        spelled = [counter for counter in self.counters if counter in "tk"]
        for values in product(*(range(self.first.get(counter, 1), SIZES[counter] + 1) for counter in spelled)):
            counters = dict(zip(spelled, values, strict=True))
            numbers = [counters.get(index) or int(index) for index in self.indices if index not in "ij"]
            yield Node((self.name, *numbers), self, counters)


@dataclass(frozen=True)
class Node:
    key: tuple
    statement: Statement
    counters: dict

    @property
    def place(self):
        """Where it lies in its variable's array."""
        numbers = iter(self.key[1:])
        return tuple(slice(None) if index in "ij" else next(numbers) - 1 for index in self.statement.indices)

    def read_from(self, draws):
        """Its value, from the draws of its whole variable."""
        return draws[(slice(None), *self.place)].reshape(len(draws), *self.statement.shape).astype(float)


class Model:
    def __init__(self, lines):
        statements = [Statement(line) for line in lines]
        written = [each.code for each in statements if "reference only" not in each.mark]
        self.code = "\n  ".join(["model {", *written]) + "\n}"
        self.statements = [each for each in statements if "BUGS only" not in each.mark]
        self.nodes = {node.key: node for statement in self.statements for node in statement.nodes()}
        self.random = {key: node for key, node in self.nodes.items() if node.statement.is_random}

    @cached_property
    def variables(self):
        """The nodes of each."""
        found = {}
        for node in self.nodes.values():
            found.setdefault(node.key[0], []).append(node)
        return found

    def affected_by(self, names):
        """The statements whose value or density changes with these variables."""
        changed = set(names)
        while more := {s.name for s in self.statements if not s.is_random and s.reads & changed} - changed:
            changed |= more
        return [s for s in self.statements if s.reads & changed or (s.is_random and s.name in names)]

    def ties_sites(self, affected):
        """Whether the density of one of these statements reads a sum over the sites that is among them too."""
        sums = [statement.name for statement in affected if "sites" in statement.reads]
        return any(statement.is_random for statement in self.affected_by(sums))

    def shape_of(self, name):
        nodes = self.variables[name]
        last_places = zip(*(node.place for node in nodes), strict=True)
        pairs = zip(nodes[0].statement.indices, last_places, strict=True)
        return tuple(SIZES[index] if index in "ij" else max(places) + 1 for index, places in pairs)

    def simulate(self, rng):
        """An exact draw of all the nodes. Whatever a bound or a constraint rules out is rejected as a whole."""
        for _ in range(_MOST_SIMULATIONS):
            state = State(self, {}, rng)
            try:
                if all(np.isfinite(state.log_density(key)).all() for key in self.random):
                    return state
            except Invalid:
                continue
        raise Invalid(self.code)


class State:
    """The values of the nodes, each of which is computed or simulated when it is first read."""

    def __init__(self, model, values, rng=None):
        self.model, self.values, self.rng, self._log_densities = model, values, rng, {}
        variables = {name: _Variable(self, name) for name in model.variables if model.variables[name][0].place}
        constants = {name: _Constant(values) for name, values in CONSTANTS.items()}
        self._names = _LANGUAGE | variables | constants

    def evaluate(self, expression, counters):
        """`expression` is compiled Python."""
        scalars = {
            name: self[name,] for name in expression.co_names if name not in self._names and name not in counters
        }
        with np.errstate(all="ignore"):
            return eval(expression, self._names, scalars | counters)

    def __getitem__(self, key):
        if key not in self.values:
            node = self.model.nodes[key]
            shape = (1, *node.statement.shape)
            if node.statement.is_random:
                self.values[key] = 1.0 * self.law(key).draw(shape, self.rng)
            else:
                self.values[key] = self.evaluate(node.statement.right, node.counters) + np.zeros(shape)
        return self.values[key]

    def law(self, key):
        node = self.model.nodes[key]
        law = self.evaluate(node.statement.right, node.counters)
        if node.statement.cut == "T":
            return Truncated(law, *self.evaluate(node.statement.bounds, node.counters))
        return law

    def log_density(self, key):
        """Of a random node given its parents, as (draws, sites). An invalid parameter makes it impossible."""
        if key not in self._log_densities:
            node, x = self.model.nodes[key], self[key]
            lower, upper = self.evaluate(node.statement.bounds, node.counters)
            with np.errstate(all="ignore"):
                logs = self.law(key).log_density(x)
            is_possible = (lower <= x) & (x <= upper) & np.isfinite(logs)
            self._log_densities[key] = np.where(is_possible, logs, -np.inf).sum(axis=2)
        return self._log_densities[key]


class _Variable:
    def __init__(self, state, name):
        self.state, self.name = state, name

    def __getitem__(self, indices):
        indices = indices if isinstance(indices, tuple) else (indices,)
        numbers = [index for index in indices if not isinstance(index, str | slice)]
        if not numbers or isinstance(numbers[-1], int):
            return self.state[self.name, *numbers]
        # The last index is itself a node. Where it is out of range, the value is undefined.
        chosen = np.nan
        for node in self.state.model.variables[self.name]:
            if list(node.key[1:-1]) == numbers[:-1]:
                chosen = np.where(numbers[-1] == node.key[-1], self.state[node.key], chosen)
        return chosen


class _Constant:
    def __init__(self, values):
        self.values = values

    def __getitem__(self, site):
        return self.values[None, :, None]
