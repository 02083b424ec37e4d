"""The distributions of the R package nimbleEcology (version 0.5), written as the latent nodes that they sum out.

Each is the likelihood of one animal's or one site's history. With its states restored it is ordinary BUGS code, and
the compiler sums them out again. A suffix such as _sv says which parameters are scalars, vectors or matrices.
"""

from math import inf

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats
from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.language.distributions import UNSCALED_CATEGORICAL
from gibbscr.bugs.language.shapes import Unfit, described, flat
from gibbscr.bugs.unrolling.vectors.expansion import Expansion
from gibbscr.program.circuit import ONE

_SUM_TOLERANCE = 1e-6  # within which nimbleEcology wants probabilities to add up to 1

Parameters = dict[str, Value]


def expand(expansion: Expansion, given: Parameters) -> None:
    """`given` has the parameters under nimbleEcology's names."""
    name = expansion.whole.distribution
    if "len" in given and not np.isin(given["len"].number, (0, expansion.size)).all():
        raise Unfit(f"len must be the length of the left side, which is {expansion.size}, or 0.")
    families = {
        "dCJS": _cormack_jolly_seber,
        "dHMM": _hidden_markov,
        "dDHMM": _hidden_markov,
        "dOcc": _occupancy,
        "dDynOcc": _dynamic_occupancy,
        "dNmixture": _n_mixture,
        "dBetaBinom": _beta_binomial,
    }
    next(family for prefix, family in families.items() if name.startswith(prefix))(expansion, given)


def _for_each(given: Parameters, name: str, count: int, spare_allowed: bool = False) -> Value:
    """A parameter as (repeats, count). A scalar serves for all."""
    if given[name].nodes.ndim == 1:
        return Value(given[name].graph, np.repeat(given[name].nodes[:, None], count, axis=1))
    vector = flat(given[name])
    if vector.shape[1] < count or (vector.shape[1] > count and not spare_allowed):
        raise Unfit(f"{name} must have {count} values here, and has {vector.shape[1]}. Check the indices.")
    return vector[:, :count]


def _known(given: Parameters, name: str) -> Floats:
    if np.isnan(numbers := given[name].number).any():
        raise Unfit(f"{name} must be known from the data.")
    return numbers


def _cormack_jolly_seber(expansion: Expansion, given: Parameters) -> None:
    """The history begins with the first capture. phi[t] leads from t to t + 1, and p[1] is not used.

    z[1] = x[1] = 1,   z[t] ~ dbern(phi[t - 1] * z[t - 1]),   x[t] ~ dbern(p[t] * z[t]).
    """
    x, occasions = expansion.x, expansion.size
    if (x.number[:, 0] == 0).any():
        raise Unfit("a history of dCJS must begin with its first capture. Write it as y[i, first[i]:K].")
    phi = _for_each(given, "probSurvive", occasions - 1, spare_allowed=True)
    p = _for_each(given, "probCapture", occasions)
    later = np.arange(1, occasions)
    alive = expansion.new_unknowns(occasions - 1)
    alive_before = Value(x.graph, np.insert(alive.nodes, 0, ONE, axis=1)[:, :-1])
    expansion.add(x[:, 0], "dbern", 1.0, where=x.nodes[:, 0] != ONE)
    expansion.add(alive, "dbern", phi * alive_before, elements=later, latent="alive")
    expansion.add(x[:, 1:], "dbern", p[:, 1:] * alive, elements=later)


def _hidden_markov(expansion: Expansion, given: Parameters) -> None:
    """A row of each matrix belongs to a state. With a third index, a matrix changes with time.

    z[1] ~ dcat(init),   z[t + 1] ~ dcat(probTrans[z[t], , t]),   x[t] ~ dcat(probObs[z[t], , t]).

    The rows are used as they are, and are not divided by their sums.
    """
    name, x, occasions, init = expansion.whole.distribution, expansion.x, expansion.size, flat(given["init"])
    states = init.shape[1]
    observation = _matrices(given, "probObs", states, occasions, changes=name.endswith("o"))
    transition = _matrices(given, "probTrans", states, occasions - 1, changes=name.startswith("dDHMM"))
    if transition.shape[3] != states:
        raise Unfit(f"probTrans must have a column for each of the {states} states, and has {transition.shape[3]}.")
    sums = {"init": init.number.sum(axis=1)}
    if _known(given, "checkRowSums").any():
        sums |= {"each row of probObs": observation.number.sum(axis=3)}
        sums |= {"each row of probTrans": transition.number.sum(axis=3)}
    for what, totals in sums.items():
        if (np.abs(totals - 1) > _SUM_TOLERANCE).any():
            raise Unfit(f"{what} must add up to 1.")

    def rows_of(state: Value, matrices: Value) -> Value:
        return Value(x.graph, x.graph.look_up_rows(state.nodes, matrices.nodes))

    z, later = expansion.new_unknowns(occasions), np.arange(1, occasions)
    expansion.add(z[:, 0], UNSCALED_CATEGORICAL, init, latent="state")
    if occasions > 1:
        expansion.add(z[:, 1:], UNSCALED_CATEGORICAL, rows_of(z[:, :-1], transition), elements=later, latent="state")
    expansion.add(x, UNSCALED_CATEGORICAL, rows_of(z, observation))


def _matrices(given: Parameters, name: str, states: int, times: int, changes: bool) -> Value:
    """As (repeats, times, states, columns), in which a state can look up its row. A constant one has one time."""
    value = given[name]
    nodes = value.nodes[..., None] if value.nodes.ndim == 3 else value.nodes
    has_enough_times = nodes.shape[-1] >= times if changes else nodes.shape[-1] == 1
    if nodes.ndim != 4 or nodes.shape[1] != states or not nodes.shape[2] or not has_enough_times:
        wanted = f"a row for each of the {states} states" + (f", at each of {times} times" if changes else "")
        raise Unfit(f"{name} must be a matrix with {wanted}, and has {described(value)}. Check the indices.")
    return Value(value.graph, nodes[..., :times].transpose(0, 3, 1, 2))


def _occupancy(expansion: Expansion, given: Parameters) -> None:
    """z ~ dbern(probOcc),   x[j] ~ dbern(probDetect[j] * z)."""
    p = _for_each(given, "probDetect", expansion.size)
    occupied = expansion.add(expansion.new_unknowns(), "dbern", given["probOcc"], latent="occupied")
    expansion.add(expansion.x, "dbern", p * occupied[:, None])


def _dynamic_occupancy(expansion: Expansion, given: Parameters) -> None:
    """x has a row for each year t, of which only the visits start[t]:end[t] were made.

    z[1] ~ dbern(init),   z[t + 1] ~ dbern(z[t] * probPersist[t] + (1 - z[t]) * probColonize[t]),
    x[t, j] ~ dbern(p[t, j] * z[t]).
    """
    x, start, end = expansion.x, _known(given, "start"), _known(given, "end")
    years = start.shape[1]
    visits = expansion.size // years
    is_surveyed = end >= start if end.shape == start.shape else None
    if is_surveyed is None or years * visits != expansion.size:
        raise Unfit("start and end must each have a value for every row of the left side.")
    if ((start < 1) | (end > visits))[is_surveyed].any():
        raise Unfit(f"start and end must lie between 1 and the number of visits, which is {visits}.")
    year, visit = np.divmod(np.arange(expansion.size), visits)
    if expansion.whole.distribution.endswith("m"):
        p = _for_each({"p": Value(x.graph, given["p"].nodes.reshape(expansion.repeats, -1))}, "p", expansion.size)
    else:
        p = _for_each(given, "p", years)[:, year]
    persistence = _for_each(given, "probPersist", years - 1, spare_allowed=True)
    colonisation = _for_each(given, "probColonize", years - 1, spare_allowed=True)

    z = expansion.new_unknowns(years)
    chance = z[:, :-1] * persistence + (1 - z[:, :-1]) * colonisation
    expansion.add(z[:, 0], "dbern", given["init"], latent="occupied")
    expansion.add(z[:, 1:], "dbern", chance, elements=visits * np.arange(1, years), latent="occupied")
    was_made = (start[:, year] <= visit + 1) & (visit + 1 <= end[:, year])
    expansion.add(x, "dbern", p * z[:, year], where=was_made)
    expansion.add(x, "dbern", 0.0, where=~was_made & ~x.graph.fixed(x.nodes))  # an NA that stands for no visit


def _n_mixture(expansion: Expansion, given: Parameters) -> None:
    """N ~ dpois(lambda),   x[j] ~ dbin(prob[j], N).

    With theta, N is negative binomial, of variance lambda + theta * lambda ** 2. With s, each count is beta-binomial,
    of shapes prob * s and (1 - prob) * s. The sum runs from Nmin to Nmax and is not renormalised, as with I(,). For -1,
    nimbleEcology chooses an end that loses almost nothing, and here there is none.
    """
    x, mean, p = expansion.x, given["lambda"], _for_each(given, "prob", expansion.size)
    if "theta" in given:
        distribution, parameters = "dnegbin", [1 / (1 + given["theta"] * mean), 1 / given["theta"]]
    else:
        distribution, parameters = "dpois", [mean]
    least, most = _known(given, "Nmin"), _known(given, "Nmax")
    is_bounded = ((least > 0) | (most != -1)) & x.graph.fixed(x.nodes).any(axis=1)
    bounds = np.where(least > 0, least, -inf), np.where(most != -1, most, inf)
    abundance = expansion.new_unknowns()
    expansion.add(abundance, distribution, *parameters, where=is_bounded, bounds=bounds, latent="N")
    expansion.add(abundance, distribution, *parameters, where=~is_bounded, latent="N")
    if "s" in given:
        s = given["s"][:, None]
        expansion.add(x, "dbetabin", p * s, (1 - p) * s, abundance[:, None])
    else:
        expansion.add(x, "dbin", p, abundance[:, None])


def _beta_binomial(expansion: Expansion, given: Parameters) -> None:
    """Each count has its own chance, and all have the same N."""
    shapes = (_for_each(given, name, expansion.size) for name in ("shape1", "shape2"))
    expansion.add(expansion.x, "dbetabin", *shapes, given["N"][:, None])
