"""The columns of a list of terms, kept sparse: each term puts one entry (or one basis) in each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.formulas import limits
from gibbscr.formulas.columns import MISSING, Column, Columns, Factor, Index, Mask, lookup
from gibbscr.formulas.expressions import ELSEWHERE, Evaluator
from gibbscr.formulas.linear import Linear, add
from gibbscr.formulas.terms import Product, describe, subject, title
from gibbscr.program import Floats
from gibbscr.syntax import Node

_FEWER = "Use fewer interactions, or a random effect such as (1|site) in place of a factor with many levels."
_DENSE = 10**7  # the most multiplications spent on a dense design


class Undefined(Exception):
    """An expression has no value in a row. The caller knows whose row it is."""

    def __init__(self, atom: Node, row: int) -> None:
        self.atom, self.row = atom, row


@dataclass(frozen=True)
class Coefficient:
    term: Product
    label: str
    levels: dict[str, str]
    numbers: tuple[str, ...]  # the covariates that it multiplies
    base: bool  # whether it is the logit of a probability, and not a difference or a slope
    unit: float  # theta is the coefficient times this


class Levels:
    """The combinations of some factors that occur, in sorted order."""

    def __init__(self, factors: Sequence[Factor], size: int) -> None:
        self.labels = [factor.levels for factor in factors]
        limits.require(prod(map(len, self.labels)), 2**62, "combinations of levels", _FEWER)
        keys = self._keys(factors, size)
        self.keys = np.unique(keys[keys >= 0])

    def __len__(self) -> int:
        return len(self.keys)

    def _keys(self, factors: Sequence[Factor], size: int) -> Index:
        keys, absent = np.zeros(size, np.int64), np.zeros(size, bool)
        for factor in factors:
            keys = keys * len(factor.levels) + factor.codes
            absent |= factor.codes < 0
        return np.where(absent, MISSING, keys)

    def find(self, factors: Sequence[Factor], size: int) -> Index:
        return lookup(self.keys, self._keys(factors, size))

    @property
    def factors(self) -> list[Factor]:
        """Each factor, with a row for each combination."""
        codes = np.unravel_index(self.keys, [len(labels) for labels in self.labels]) if self.labels else ()
        return [Factor(*pair) for pair in zip(codes, self.labels, strict=True)]


class _Block:
    """One term. `columns[combination, k]` is the design's column for its k-th product of numbers, or -1."""

    def __init__(self, term: Product, values: dict[Node, Any], size: int, earlier: Sequence["_Block"]) -> None:
        self.term = term
        self.factors = [atom for atom in term if isinstance(values[atom], Factor)]
        self.numbers = [atom for atom in term if atom not in self.factors]
        self.partial = any(atom.text == "at" and atom.kind == "call" for atom in self.factors)
        self.levels = Levels([values[atom] for atom in self.factors], size)
        self.widths = [values[atom].reshape(size, -1).shape[1] for atom in self.numbers]
        limits.require(prod(self.widths), limits.COEFFICIENTS, "coefficients in one formula", _FEWER)

        def covered(factors: Sequence[Node], numbers: Sequence[Node]) -> bool:
            wanted = set(map(subject, factors))
            return any(
                set(b.numbers) == set(numbers) and wanted <= set(map(subject, b.factors)) and not b.partial
                for b in earlier
            )

        # As in R, a factor loses its first level where the term without it is already in the model.
        self.coded = np.ones(len(self.levels), bool)
        for atom, factor in zip(self.factors, self.levels.factors, strict=True):
            chosen = atom.kind == "call" and atom.text == "at"
            if not chosen and len(factor) and covered([a for a in self.factors if a != atom], self.numbers):
                self.coded &= factor.codes > factor.codes.min()
        # Centring leaves the model as it is only where the lower terms can take up the shift.
        lower = (part for k in range(len(self.numbers)) for part in combinations(self.numbers, k))
        self.centred = bool(self.numbers) and all(covered(self.factors, part) for part in lower)
        self.columns: Index = np.zeros(0, int)

    def rows(self, values: dict[Node, Any], size: int, evaluator: Evaluator, centre: bool) -> Linear:
        factors = [values[atom] for atom in self.factors]
        found = self.levels.find(factors, size)
        weight = np.ones((size, 1))
        with np.errstate(all="ignore"):
            for atom, width in zip(self.numbers, self.widths, strict=True):
                own = values[atom].reshape(size, width) - (evaluator.moments(atom)[0] if centre and self.centred else 0)
                weight = (weight[:, :, None] * own[:, None, :]).reshape(size, weight.shape[1] * width)
        index = np.vstack([self.columns, np.full(weight.shape[1], -1)])[found]
        weight[(index < 0) & np.isfinite(weight)] = 0
        weight[found < 0] = np.nan
        for factor in factors:
            weight[factor.codes == ELSEWHERE] = 0
        return Linear(np.maximum(index, 0).astype(np.int32), weight)


class Design:
    """Built on the rows that the model uses; `rows` then serves any others.

    With `means`, a saturated list of factors gets a column for each combination that occurs.
    """

    def __init__(
        self, terms: Sequence[Product], evaluator: Evaluator, columns: Columns, size: int, owner: str, *, means: bool
    ) -> None:
        self.evaluator, self.owner, self.centre = evaluator, owner, means
        self.atoms = list(dict.fromkeys(atom for term in terms for atom in term))
        values = self._values(columns)
        numeric = {atom for atom in self.atoms if not isinstance(values[atom], Factor)}
        for term in terms:
            _require_values(term, values, size)
        whole = [term for term in terms if len(term) == len(self.atoms)]
        chosen = any(atom.kind == "call" and atom.text == "at" for atom in self.atoms)
        self.saturated = means and bool(whole) and not numeric and not chosen
        self.blocks: list[_Block] = []
        for term in whole if self.saturated else sorted(terms, key=lambda term: len(numeric & set(term))):
            self.blocks.append(_Block(term, values, size, self.blocks))
        self.width = sum(prod(block.widths) for block in self.blocks)
        count = sum(int(block.coded.sum()) * prod(block.widths) for block in self.blocks)
        limit = limits.SATURATED if self.saturated else limits.COEFFICIENTS
        limits.require(count, limit, f"coefficients for {owner}", _FEWER)
        limits.require(size * self.width, limits.WEIGHTS, f"weights for {owner}", "Use fewer terms.")
        self._number([np.repeat(b.coded[:, None], prod(b.widths), axis=1) for b in self.blocks])
        if self.blocks and not self.saturated:
            self._drop_dependent(values, size)
        self._shift = self._find_shift(values, size) if means and any(b.centred for b in self.blocks) else None

    def rows(self, columns: Columns, size: int) -> Linear:
        """In theta's units, numbering the columns from 0."""
        index, weight = self._raw(self._values(columns), size, self.centre)
        return Linear(index, weight / np.array([c.unit for c in self.coefficients] or [1.0])[index])

    def to_user(self) -> Linear:
        """The coefficients of the columns as the user wrote them, as functions of theta."""
        units = np.array([c.unit for c in self.coefficients])
        if self._shift is None or not self.centre:
            return Linear(np.arange(len(units))[:, None], 1 / units[:, None])
        return Linear(np.broadcast_to(np.arange(len(units)), self._shift.shape), self._shift / units).packed()

    def _values(self, columns: Columns) -> dict[Node, Column]:
        return {atom: self.evaluator.value(atom, columns) for atom in self.atoms}

    def _raw(self, values: dict[Node, Any], size: int, centre: bool) -> Linear:
        return add([block.rows(values, size, self.evaluator, centre) for block in self.blocks], size)

    def _number(self, kept: Sequence[Mask]) -> None:
        self.coefficients: list[Coefficient] = []
        for block, mask in zip(self.blocks, kept, strict=True):
            block.columns = np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1 + len(self.coefficients), -1)
            base = block is self.blocks[0] and not block.numbers
            units = np.ones(1)
            for atom in block.numbers:
                mean, sd = self.evaluator.moments(atom)
                spread = sd if block.centred and self.centre else np.hypot(mean, sd)
                units = np.outer(units, np.where(spread > 0, spread, 1.0)).ravel()
            parts = (
                [title(atom) + (f".{k + 1}" if width > 1 else "") for k in range(width)]
                for atom, width in zip(block.numbers, block.widths, strict=True)
            )
            products, factors = (
                list(product(*parts)),
                list(zip(map(title, block.factors), block.levels.factors, strict=True)),
            )
            for row, k in zip(*np.nonzero(mask), strict=True):
                levels = {name: factor.levels[factor.codes[row]] for name, factor in factors}
                label = ":".join([*(f"{name}={level}" for name, level in levels.items()), *products[k]]) or "Intercept"
                self.coefficients.append(Coefficient(block.term, label, levels, products[k], base, float(units[k])))

    def _matrix(self, values: dict[Node, Any], size: int, centre: bool) -> Any:
        """The design: sparse if it is large, and otherwise dense, since scipy.sparse is slow to import."""
        index, weight = self._raw(values, size, centre)
        shape = (size, max(len(self.coefficients), 1))
        if size * shape[1] ** 2 <= _DENSE:
            matrix = np.zeros(shape)
            np.add.at(matrix, (np.arange(size)[:, None], index), weight)
            return matrix
        from scipy.sparse import csr_array

        return csr_array((weight.ravel(), index.ravel(), np.arange(size + 1) * index.shape[1]), shape=shape)

    def _drop_dependent(self, values: dict[Node, Any], size: int) -> None:
        """Drop what a term repeats of its own margins, as when combinations do not occur. Refuse the rest."""
        matrix = self._matrix(values, size, True)
        gram = _products(matrix, matrix)
        if not np.isfinite(gram).all():
            raise ModelError(f"The covariates of {self.owner} are too large to compute with. Change their units.")
        norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        gram /= np.outer(norms, norms)
        kept = independent_columns(gram)
        terms = [set(map(subject, c.term)) for c in self.coefficients]
        for block in self.blocks:
            own = block.columns[block.columns >= 0]
            if len(own) and kept[own].all():
                continue
            atoms = set(map(subject, block.term))
            margin = np.array([k for k in range(own.max(initial=-1) + 1) if terms[k] <= atoms], dtype=int)
            alone = margin[independent_columns(gram[np.ix_(margin, margin)])]
            lost = [k for k in own if not kept[k] and (k in alone or not kept[own].any())]
            if not lost and len(own):
                continue
            before = np.flatnonzero(kept[: lost[0] if lost else 0])
            mix = np.linalg.solve(gram[np.ix_(before, before)], gram[before, lost[0]]) if len(before) else np.zeros(0)
            others = {self.coefficients[k].term: None for k in before[np.abs(mix) > 1e-6]}
            named = " and ".join(describe(term) for term in others if term and term != block.term)
            fault = f"is collinear with {named}" if named else "does not vary, or is collinear with the intercept"
            cure = "one of them, or make a factor random, as in (1|time)" if named else "that term"
            raise ModelError(
                f"In the formula for {self.owner}, {describe(block.term)} {fault}: the data cannot tell "
                f"their effects apart. Leave out {cure}."
            )
        self._number([(block.columns >= 0) & kept[block.columns] for block in self.blocks])

    def _find_shift(self, values: dict[Node, Any], size: int) -> Floats:
        """The matrix that takes the coefficients of the centred columns to those of the raw ones."""
        centred, raw = self._matrix(values, size, True), self._matrix(values, size, False)
        gram = _products(centred, centred)
        norms = np.sqrt(gram.diagonal())
        onto = np.linalg.solve(gram / np.outer(norms, norms), _products(centred, raw) / np.outer(norms, norms))
        onto = np.triu(np.where(np.abs(onto) > 1e-11 * np.abs(onto).max(axis=0), onto, 0), 1) + np.eye(len(norms))
        shift = np.linalg.inv(onto)
        return np.where(np.abs(shift) > 1e-11 * np.abs(shift).max(axis=0), shift, 0) * norms / norms[:, None]


def _products(left: Any, right: Any) -> Floats:
    """The inner products of two designs' columns."""
    with np.errstate(all="ignore"):
        products = left.T @ right
    return products if isinstance(products, np.ndarray) else products.toarray()


def _require_values(term: Product, values: dict[Node, Any], size: int) -> None:
    used = np.ones(size, bool)
    for atom in term:
        if isinstance(values[atom], Factor):
            used &= values[atom].codes != ELSEWHERE
    for atom in term:
        value = values[atom]
        bad = value.codes == MISSING if isinstance(value, Factor) else ~np.isfinite(value.reshape(size, -1)).all(axis=1)
        if (bad & used).any():
            raise Undefined(atom, int(np.argmax(bad & used)))


def independent_columns(gram: Floats) -> Mask:
    """Which columns add something to those before them: Cholesky's method, passing over zero pivots."""
    lower, kept = np.zeros_like(gram), np.zeros(len(gram), bool)
    for k in range(len(gram)):
        rest = gram[k:, k] - lower[k:, :k] @ lower[k, :k]
        if rest[0] > 1e-10:
            lower[k:, k], kept[k] = rest / np.sqrt(rest[0]), True
    return kept
