"""A model bound to its data, as plain arrays: all that the engine, a run file and an export need.

Every program has its parameters in one vector, theta, with their priors. A *cell* is one distinct probability or rate:
an inverse link of a linear function of theta. The likelihood is then given in one of these forms.

A `Circuit` is a graph of operations on the cells and on theta, and can hold any likelihood. BUGS code and most
families compile to one. Such a program has no strata and no populations.

CJS, Jolly-Seber and occupancy models, in which each animal lives one *spell*, have tables instead, for faster kernels.
A *stratum* is a set of exchangeable animals, and names the cell that it uses on each occasion. A *population* is a set
of strata that enter alike. A *row* is a history that some animals of a stratum share. There are T occasions: the
study's K, and with dead recoveries one more, without effort or entry, that closes the last interval. Occupancy is the
case in which all enter on the first occasion and none leaves.

A spatial model has `Encounters`: where its detectors and the points of its masks are, and which cells each uses.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gibbscr.program.circuit import Circuit
from gibbscr.program.encounters import Encounters
from gibbscr.program.kinds import CellKind
from gibbscr.program.links import inverse_link
from gibbscr.traits import NO_FAMILY, SPELL_TRAITS, Traits

Ints = NDArray[np.int32]
Floats = NDArray[np.float64]

NEVER, ALWAYS = 0, 1
"""The first two cells are fixed at 0 and 1. NEVER also stands wherever the likelihood needs no cell."""

_LARGEST_LOG = 600  # of a weight, so that sums of weights stay finite and positive
_UNSET: NDArray[Any] = np.zeros(0)


class Role(IntEnum):
    COEFFICIENT = 0
    EFFECT = 1
    SD = 2
    CORRELATION = 3
    DISCRETE = 4  # a whole number that only a circuit reads; its prior is UNIFORM, with bounds half way between two


class Density(IntEnum):
    """Each prior is cut to [lower, upper], without a new normalising constant."""

    UNIFORM = 0  # on theta; a bound may be infinite only with a circuit, whose terms then complete the prior
    NORMAL = 1  # on theta: mean a, sd b
    BETA = 2  # on the inverse link of theta: shapes a, b; for coefficients
    NORMAL_PROBABILITY = 3  # on the inverse link of theta: mean a, sd b; for coefficients
    INVERSE_GAMMA = 4  # on theta squared: shape a, scale b; for sds
    EFFECT = 5  # normal about 0 with the sd theta[sd]; for effects, and only for them
    STUDENT_T = 6  # on theta: location a, scale b, df degrees of freedom; Cauchy has df 1
    GAMMA = 7  # on theta, above 0: shape a, rate b; the exponential has shape 1
    LOG_NORMAL = 8  # on theta, above 0: its log has mean a and sd b
    LOGISTIC = 9  # on theta: location a, scale b
    LAPLACE = 10  # on theta: location a, scale b
    SYMMETRIC_BETA = 11  # on (theta + 1) / 2: both shapes are a, and b is 1; for correlations
    GAMMA_OF_EXP = 12  # on exp(theta): shape a, rate b; with a of 1 and b of 0 it is uniform; for coefficients
    T_OF_EXP = 13  # on exp(theta): location a, scale b, df degrees of freedom, or with a df of 0 normal; the same


@dataclass(frozen=True, eq=False)
class Term:
    """Neighbouring parameters with one role: a probability's coefficients, one set of effects, or their sds."""

    name: str
    probability: str  # "phi", "p", "r", "psi" or "entry"; with a circuit, any name
    role: int
    start: int
    stop: int
    individual: bool = False  # an effect for each animal, stored only when monitored by name


@dataclass(frozen=True, eq=False)
class Parameters:
    """Each field has an entry for each element of theta.

    Effects that share an sd belong to one term, and no cell holds two effects of a term. Either none of them has
    a partner, or all have, with one correlation, and their partners are exactly the effects of another sd.

    K correlated effects form a ring: each one's partner is the next in theta, and the last one's is the first.
    Their K (K - 1) / 2 partial correlations stand together; see `gibbscr.program.correlations`.
    """

    labels: tuple[str, ...]
    density: Ints
    a: Floats
    b: Floats
    lower: Floats
    upper: Floats
    sd: Ints  # an effect's sd, else -1
    partner: Ints  # the next effect that it is correlated with, else -1
    correlation: Ints  # their first partial correlation, which for a pair is the correlation, else -1
    df: Floats = field(default_factory=lambda: _UNSET)  # of STUDENT_T; left out, it is 0 throughout
    link: Ints = field(default_factory=lambda: _UNSET)  # the CellKind of a prior on a probability; left out, LOGIT

    def __post_init__(self) -> None:
        if self.df is _UNSET:
            object.__setattr__(self, "df", np.zeros(len(self.labels)))
        if self.link is _UNSET:
            object.__setattr__(self, "link", np.full(len(self.labels), CellKind.LOGIT, np.int32))


@dataclass(frozen=True, eq=False)
class Cells:
    """eta = offset + sum(weight * theta[index]), and the cell's value is its inverse link of eta, raised to `power`.

    A fixed cell has only zero weights, and its offset may be infinite. A cell of the kind LOG is a weight or a rate,
    and no probability. No parameter stands twice in a cell with a weight other than zero.
    """

    index: Ints  # (cells, width); padded with index 0 and weight 0
    weight: Floats  # (cells, width)
    offset: Floats  # (cells,)
    power: Floats  # (cells,) the length of the interval for survival, else 1
    kind: Ints = field(default_factory=lambda: _UNSET)  # (cells,) a CellKind; left out, LOGIT, or LOG where power is 0

    def __post_init__(self) -> None:
        if self.kind is _UNSET:
            object.__setattr__(self, "kind", np.where(self.power == 0, CellKind.LOG, CellKind.LOGIT).astype(np.int32))
            object.__setattr__(self, "power", np.where(self.power == 0, 1.0, self.power))

    def at(self, theta: Floats) -> Floats:
        """Each cell's value, for one whole theta."""
        return self.values(self.eta(theta))

    def eta(self, theta: Floats) -> Floats:
        """Each cell's linear predictor, for one whole theta."""
        return np.asarray(self.offset + (self.weight * np.append(theta, 0.0)[self.index]).sum(axis=1))

    def values(self, eta: Floats) -> Floats:
        """Each cell's value, from linear predictors whose last axis is the cells."""
        values = np.empty(np.shape(eta))
        for kind in np.unique(self.kind):
            chosen = self.kind == kind
            limit = _LARGEST_LOG if kind == CellKind.LOG else np.inf
            values[..., chosen] = inverse_link(kind, np.clip(eta[..., chosen], -limit, limit))
        return np.asarray(values**self.power)


@dataclass(frozen=True, eq=False)
class Strata:
    """The cells of each stratum. No free cell serves two kinds of probability; p and p_after are one kind."""

    phi: Ints  # (strata, T - 1) survival from t to t + 1
    p: Ints  # (strata, T) capture at each chance, for an animal not caught at t - 1
    p_after: Ints  # (strata, T) for one that was; equal to p without trap dependence
    r: Ints  # (strata, T - 1) recovery of a marked animal that dies between t and t + 1
    effort: Ints  # (strata, T) chances of capture
    population: Ints  # (strata,) 0 in CJS
    kind: Ints  # (strata,) the same for strata that differ only in cohort or effort


@dataclass(frozen=True, eq=False)
class Populations:
    """How animals enter. CJS has no population, and these arrays have no rows.

    gamma: entry[t] is the chance that an animal still outside enters at t, and psi is ALWAYS.
    superpopulation: an animal is real with chance psi, and entry[t] is nu[t], which ends in ALWAYS.
        b ~ Dirichlet(1) is nu[t] ~ Beta(1, the number of later occasions that are open to entry).
    modelled: as superpopulation for entry[0]; later entries share the rest by their weights.
    Occupancy has the superpopulation form with entry[0] = ALWAYS.
    """

    form: Literal["none", "gamma", "superpopulation", "modelled"]
    psi: Ints  # (populations,)
    entry: Ints  # (populations, T)
    dimension: str = ""  # what tells Jolly-Seber populations apart, such as "sex"; empty where there is one
    labels: tuple[str, ...] = ()

    def chances(self, values: Floats) -> Floats:
        """(populations, T) the chance that an animal enters on each occasion, from the cells' values."""
        entry = values[self.entry]
        if self.form == "modelled":
            later = entry[:, 1:].sum(axis=1, keepdims=True)
            entry[:, 1:] *= (1 - entry[:, :1]) / np.where(later > 0, later, 1)
        else:
            entry[:, 1:] *= np.cumprod(1 - entry[:, :-1], axis=1)
        return np.asarray(values[self.psi][:, None] * entry)


@dataclass(frozen=True, eq=False)
class Rows:
    """The data's rows in their order, then the augmented ones. Individual effects give each animal a row."""

    y: NDArray[np.uint8]  # (rows, T) captures; all zero for augmented rows and empty sites
    freq: NDArray[np.int64]  # (rows,) at least 1
    stratum: Ints
    lost: NDArray[np.uint8]  # 1 if removed at the last capture
    recovered: Ints  # the interval of a dead recovery, at or after the last capture, else -1
    source: Ints  # the row of the data, or -1 for an augmented one


@dataclass(frozen=True, eq=False)
class Community:
    """Which species at which site each row is, in the occupancy of several species."""

    dims: tuple[str, ...]  # the names of the two dimensions: that of the species, and that of the sites
    coords: tuple[tuple[str, ...], ...]
    places: Ints  # (rows, 2) on each of them


_NO_LIST, _NO_GRID = np.zeros(0, np.int32), np.zeros((0, 0), np.int32)
NO_STRATA = Strata(_NO_GRID, _NO_GRID, _NO_GRID, _NO_GRID, _NO_GRID, _NO_LIST, _NO_LIST)
NO_POPULATIONS = Populations("none", _NO_LIST, _NO_GRID)
NO_ROWS = Rows(np.zeros((0, 0), np.uint8), np.zeros(0, np.int64), _NO_LIST, np.zeros(0, np.uint8), _NO_LIST, _NO_LIST)


@dataclass(frozen=True, eq=False)
class Output:
    """A reported variable, flattened in C order. An offset of NaN marks a combination that does not occur.

    identity, expit and square are that function of offset + sum(weight * theta[index]).
    share is the first of the products weight * theta[index] ** 2 over their sum.
    product is expit of the sum over the first half of the width, times expit of the sum over the second half.
    shares is the product of expit(weight * theta[index]) over the weights that are not 0: the pieces of a stick.
    Under another link than the logit, its inverse takes the place of expit.
    correlation is that of two effects, whose partial correlations are the two halves; a weight of 0 ends a half.
    The engine adds what comes from entry and the latent states: psi, b, gamma, nu, N, B and their kin, z and w.
    """

    name: str
    dims: tuple[str, ...]  # a dimension's name has the same labels wherever it stands
    coords: tuple[tuple[str, ...], ...]
    function: Literal["identity", "expit", "square", "share", "product", "shares", "correlation"]
    index: Ints  # (size, width)
    weight: Floats  # (size, width)
    offset: Floats  # (size,)
    kind: Literal["probability", "coefficient", "effect", "variance", "derived"] = "derived"
    probability: str = ""  # the probability that it belongs to
    optional: bool = False  # stored only when monitored by name: individual effects, and very large tables
    links: tuple[int, ...] = ()  # the CellKind of the sum, or of each half of a product; none for the logit

    @property
    def link(self) -> int:
        """The scale of its linear predictor."""
        return self.links[0] if self.links else CellKind.LOGIT


@dataclass(frozen=True, eq=False)
class Program:
    """Made by `Model.compile`, or read from a run file.

    The dimension `time` is the occasions that have a capture probability (from the second in CJS), `interval` is
    labelled by the occasions that start one, and `occasion` and `animal` belong to z and w.
    """

    family: str  # a name to show; what a family is like is in `traits`
    times: tuple[str, ...]  # (K,) labels
    terms: tuple[Term, ...]  # in the order of theta, which they cover
    parameters: Parameters
    cells: Cells
    strata: Strata
    populations: Populations
    rows: Rows
    outputs: tuple[Output, ...]
    multistate: bool = False  # report z as 1 not entered, 2 alive, 3 dead, after a dummy occasion
    equations: tuple[str, ...] = ()  # the model in plain text, a line each
    priors: tuple[str, ...] = ()  # the priors in use, a line each
    warnings: tuple[str, ...] = ()
    declaration: dict[str, Any] = field(default_factory=dict)  # JSON from which the model can be declared again
    traits: Traits = NO_FAMILY
    circuit: Circuit | None = None  # the likelihood, in place of NO_STRATA and NO_POPULATIONS; no kernel reads `rows`
    encounters: Encounters | None = None  # the same for a spatial model
    community: Community | None = None

    def __post_init__(self) -> None:
        if self.traits is NO_FAMILY and self.has_spells:
            object.__setattr__(self, "traits", SPELL_TRAITS.get(str(self.family), NO_FAMILY))

    @property
    def size(self) -> int:
        """The length of theta."""
        return len(self.parameters.labels)

    def name_of(self, j: int) -> str:
        """What to call an element of theta in a message, such as `logit(phi[3])`."""
        term = next(term.name for term in self.terms if term.start <= j < term.stop)
        label = self.parameters.labels[j]
        if label in ("", term):
            return term
        return label if f"{term}[" in label or f"({term})" in label else f"{term}[{label}]"

    @property
    def has_spells(self) -> bool:
        """Whether its likelihood is in its strata, populations and rows."""
        return self.circuit is None and self.encounters is None

    @property
    def origin(self) -> Floats:
        """A theta of ordinary values, about which searches spread their starts."""
        return np.zeros(self.size) if self.encounters is None else self.encounters.start.copy()

    @property
    def theta_name(self) -> str:
        """The variable of a run that holds theta. BUGS code may have a node called theta itself."""
        taken = self.circuit is not None and any(each.name == "theta" for each in self.circuit.quantities)
        return "_theta" if taken else "theta"

    @property
    def roles(self) -> Ints:
        """The role of each element of theta."""
        return np.repeat([t.role for t in self.terms], [t.stop - t.start for t in self.terms]).astype(np.int32)

    @property
    def stored(self) -> Ints:
        """The elements of theta that every run keeps: all but the individual effects."""
        lengths = [t.stop - t.start for t in self.terms]
        return np.flatnonzero(np.repeat([not t.individual for t in self.terms], lengths)).astype(np.int32)
