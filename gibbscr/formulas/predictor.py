"""One probability: its formula and fixed cells, bound to the places at which the model uses it."""

from collections.abc import Sequence

import numpy as np

from gibbscr.formulas import limits
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.columns import Columns, Index, Mask, missing, take
from gibbscr.formulas.design import Coefficient, Design, Undefined
from gibbscr.formulas.distributions import FLAT, Distribution
from gibbscr.formulas.effects import Effects, read_effects
from gibbscr.formulas.expressions import Evaluator
from gibbscr.formulas.fixes import Fix, fixed_values
from gibbscr.formulas.linear import Linear, add, constant
from gibbscr.formulas.links import LOG
from gibbscr.formulas.priors import Choice
from gibbscr.formulas.reference import Reference
from gibbscr.formulas.terms import Formula, Product, describe
from gibbscr.formulas.variables import Frame, Points
from gibbscr.program import NEVER, Floats, Role

SPREAD = 2.5
"""The sd of the default normal prior on a difference of logits, or on the change over one sd of a covariate."""

SPARE, WANTED, NEEDED = 1, 2, 3
"""How far a point matters. The likelihood NEEDS some; replicate data WANT those after a loss or a recovery too;
SPARE ones, after the last chance of capture, only carry on the latent states, and bring no parameter of their own."""


class Predictor:
    def __init__(
        self,
        frame: Frame,
        formula: Formula,
        fixes: Sequence[Fix],
        points: Points,
        need: Index,
        absorbed: Sequence[Product] = (),
    ) -> None:
        """The `absorbed` terms cancel in modelled entry: they take part in the coding, and get no parameters."""
        self.frame, self.formula, self.name = frame, formula, frame.probability
        self.points, self.link = points, LOG if frame.log_scale else formula.link
        self.values = fixed_values(fixes, frame, points, need == NEEDED)
        self.free: Mask = np.isnan(self.values)
        steps = points.size * sum(1 for term in formula.products for atom in term for _ in atom.walk())
        limits.require(steps, limits.EVALUATED, f"steps to work out the formula for {self.name}", "Shorten it.")
        columns = frame.columns(formula.variables, points)
        # What a time-varying covariate holds after a loss or a death may be a placeholder.
        every = frame.study.data.unread_values_count
        known = (need == WANTED) & (every or all(frame.study.variable(name).scope != "varying" for name in columns))
        for column in columns.values():
            known &= ~missing(column)
        self.used: Mask = (need == NEEDED) | known | (~self.free & (need == WANTED))
        own = points.take(self.used & self.free)
        needed = (need == NEEDED) & self.free
        reference = Reference(frame, formula, fixes, points.take(needed) if needed.any() and not every else own)
        self.evaluator = Evaluator(reference)
        self.effects: list[Effects] = []
        columns = take(columns, self.used & self.free)
        terms = [*absorbed, *(term for term in formula.fixed if term not in absorbed)] if own.size else []
        try:
            self.design = Design(terms, self.evaluator, columns, own.size, self.name, means=True)
            for term in formula.random if own.size else ():
                self.effects += read_effects(term, self.name, self.link, self.evaluator, columns, own.size)
            for offset in formula.offsets if own.size else ():
                if not (finite := np.isfinite(self.evaluator.number(offset, columns))).all():
                    raise Undefined(offset, int(np.argmin(finite)))
        except Undefined as fault:
            raise reference.refusal(fault.atom.names(), own.take([fault.row]), str(fault.atom)) from None
        width = self.design.width + len(self.effects)
        limits.require(points.size * width, limits.WEIGHTS, f"weights for {self.name}", "Use fewer terms.")
        self.active = bool(own.size)
        self.kept = np.array([c.term not in absorbed for c in self.design.coefficients], dtype=bool)
        self.places: Index = np.zeros(0, int)
        self.uniform = False
        """Whether some probability has a uniform prior."""
        self.default_slopes: Index = np.zeros(0, int)
        """The places in theta of the slopes that have the default prior."""
        self.rate_prior: Distribution | None = None
        """The default on the log of a rate that has units, such as a density. Its own name then takes a prior too."""

    @property
    def coefficients(self) -> list[Coefficient]:
        return [c for c, kept in zip(self.design.coefficients, self.kept, strict=True) if kept]

    def register(self, builder: Builder) -> None:
        """Give the coefficients their priors and their places in theta."""
        name, rules, design = self.name, builder.rules, self.design
        choices = [rules.find(*self._names(c)) for c in self.coefficients]
        shifted = ((design.to_user().weight != 0).sum(axis=1) > 1)[self.kept]
        if any(
            choice and moves and not choice.distribution.autoscale
            for choice, moves in zip(choices, shifted, strict=True)
        ):
            design.centre, shifted = False, np.zeros_like(shifted)  # a user's prior is about the user's coefficient
        sloped = any(c.numbers for c in self.coefficients)
        priors, labels = [], []
        for c, choice, moves in zip(self.coefficients, choices, shifted, strict=True):
            if choice is None and c.base and self.link is not LOG:
                choice = Choice(FLAT, "probability", name if design.saturated and not self.effects else f"mean.{name}")
            elif choice is None and c.base and self.rate_prior:
                choice = Choice(self.rate_prior, "logit", f"log({name})")
            elif choice is None:
                target = f"beta.{name}[{c.label if c.numbers and not c.levels else describe(c.term)}]"
                choice = Choice(Distribution("normal", 0.0, SPREAD * self.link.width / c.unit), "logit", target)
            self.uniform |= choice.distribution == FLAT and choice.scale == "probability"
            remark = "at the covariates' means" if moves else "where the covariates are 0" if c.base and sloped else ""
            rules.record(choice, remark, self.link.name)
            priors.append(choice.distribution.on_theta(choice.scale, c.unit, self.link.kind))
            labels.append(c.label + (", standardised" if moves or c.unit != 1 else ""))
            rules.on_offer |= dict.fromkeys([*self._base_names()] * c.base + [f"beta.{name}[{describe(c.term)}]"])
        self.places = np.zeros(max(len(self.kept), 1), int)
        self.places[np.flatnonzero(self.kept)] = builder.add_term(
            f"beta.{name}", name, Role.COEFFICIENT, labels, priors
        )
        default = [bool(c.numbers) and choice is None for c, choice in zip(self.coefficients, choices, strict=True)]
        self.default_slopes = self.places[np.flatnonzero(self.kept)[default]]

    def _base_names(self) -> dict[str, str]:
        """The names of a coefficient that is the link of a probability, with their scales."""
        name, linear = self.name, {f"{self.link.name}({self.name})": "logit"}
        if self.rate_prior:
            return {name: "rate", f"mean.{name}": "rate"} | linear
        return linear if self.link is LOG else {name: "probability", f"mean.{name}": "probability"} | linear

    def _names(self, c: Coefficient) -> tuple[dict[str, str], list[str]]:
        names = {"beta": "logit", f"beta.{self.name}": "logit"}
        if c.base:
            names |= self._base_names()
        levels = [*c.levels.values(), *(f"{name}={level}" for name, level in c.levels.items())]
        covariates = [name for atom in c.term for name in atom.names() if c.numbers and name not in c.levels]
        kind = "#slope" if c.numbers else "#base" if c.base else "#difference"
        # A covariate's bare name picks its interactions only where it has no term of its own.
        alone = {describe(other) for other in self.formula.fixed}
        return names, [
            c.label,
            describe(c.term),
            kind,
            f"{kind[1:]}s",
            *levels,
            *(n for n in covariates if n not in alone),
        ]

    def in_theta(self, local: Linear) -> Linear:
        """From the design's own numbering of its columns."""
        return Linear(self.places[local.index], local.weight * np.append(self.kept, False)[local.index])

    def rows(self, columns: Columns, size: int, effects: Sequence[Effects]) -> Linear:
        """The linear predictor with these effects; the others are at zero."""
        offsets = (self.evaluator.number(offset, columns) for offset in self.formula.offsets)
        parts = [self.in_theta(self.design.rows(columns, size)), *(e.rows(columns, size) for e in effects)]
        return add([*parts, *(constant(np.where(np.isfinite(own), own, np.nan)) for own in offsets)], size)

    def cells(self, builder: Builder, power: Floats, rows: Linear | None = None) -> Index:
        """The cell at each point. `power` has an entry for each occasion; `rows` stand in for the free points' own."""
        cells = np.full(self.points.size, NEVER, dtype=np.int32)
        cells[~self.free] = builder.add_constants(self.values[~self.free], power[self.points.t[~self.free]])
        if self.active:
            points = self.points.take(self.free)
            rows = rows or self.rows(self.frame.columns(self.formula.variables, points), points.size, self.effects)
            known = ~rows.undefined
            cells[np.flatnonzero(self.free)[known]] = builder.add_cells(
                rows.take(known), power[points.t[known]], self.link.kind
            )
        return cells
