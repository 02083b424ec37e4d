"""Closed populations (Otis et al. 1978), with data augmentation or Huggins's (1989) conditional likelihood."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import (
    AUGMENT,
    CLASSES,
    INCLUSION,
    PI,
    SIZE_BY,
    Augment,
    Factors,
    Fixes,
    Links,
    P,
    Priors,
    Setting,
)
from gibbscr.families.declaring.process import ABSENT, ALIVE, ONE, Process, capture, chance
from gibbscr.families.model import Family
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.compiler import Specification
    from gibbscr.families.compiling.hidden.tables import Tables
    from gibbscr.program.circuit import Quantity

_FULL = Traits("closed population", augmented=True, dynamic=False)
_CONDITIONAL = Traits("closed population", conditioning="capture", dynamic=False)


class Closed(Family):
    """The size `N` of a population in which no animal is born, dies or moves during the study.

    Parameters
    ----------
    p : str
        The formula for capture. It may use `recaptured`, which is 1 once the animal has been caught.
    conditional : bool
        Use Huggins's likelihood, which a continuous individual covariate brings by itself.
    augment : int or dict, optional
        The number of all-zero histories in each group, for the full likelihood. By default pilot runs choose it.
    size_by : str or list of str, optional
        Factors, such as "sex", for each level of which the size is reported, even if no formula uses them.
    classes : int
        The number of hidden classes, for formulas with the variable `class`.
    link : str or dict, optional
        "probit" or "cloglog" in place of the logit, for all probabilities or for those that it names.
    priors, fix : str, list of str or dict, optional
        Priors such as "sd.p.time=uniform(0, 3)", and fixed cells such as "p[time=2012]=0".

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.Closed(p="~ recaptured", conditional=True).compile(cr.read(["110", "011", "101"])).size
    2
    """

    family = "closed"
    traits = _FULL
    summary = "the size of a closed population"
    sources = ("Otis et al. 1978", "Huggins 1989", "Royle et al. 2007")
    probabilities = (P, PI, INCLUSION)
    settings = (
        Setting("conditional", "Huggins's likelihood, even without individual covariates"),
        AUGMENT,
        SIZE_BY,
        CLASSES,
    )

    def __init__(
        self,
        *,
        p: str = "~ 1",
        conditional: bool = False,
        augment: Augment = None,
        size_by: Factors = None,
        classes: int = 1,
        link: Links = None,
        priors: Priors = None,
        fix: Fixes = None,
    ) -> None:
        self.traits = _CONDITIONAL if conditional else _FULL
        super().__init__(
            link, priors, fix, augment, classes, p=p, conditional=bool(conditional) or None, size_by=size_by
        )

    def _specify(self, data: "Data") -> "Specification":
        return replace(super()._specify(data), traits=self._traits(data))

    def _traits(self, data: "Data") -> Traits:
        from gibbscr.formulas.variables import Study

        levels = dict.fromkeys(("class", "visit", "recaptured"), ())
        study, formula = Study(data, self.traits, levels=levels), self._formulas["p"]
        own = [name for name in formula.variables if study.is_continuous(name, quantity=name in formula.quantities)]
        if own and self.augment is not None:
            raise ModelError(f"With the covariate {own[0]} the likelihood is Huggins's, so leave out --augment.")
        return _CONDITIONAL if own else self.traits

    def process(self, data: "Data") -> Process:
        if data.recovered is not None:
            raise ModelError("A closed population has no dead recoveries. Leave them out, or use --model js.")
        if self._traits(data).augmented:
            initial, counts = {ALIVE: chance("psi"), ABSENT: 1 - chance("psi")}, {"N": (ALIVE,)}
            equations = ("w[i] ~ Bernoulli(psi), and N is their sum", "y[i,t] ~ {capture}w[i] * p[i,t])")
        else:
            initial, counts = {ALIVE: ONE}, {}
            equations = (
                "y[i,t] ~ {capture}p[i,t]), given that the animal is caught at least once, which has the chance p*[i]",
                "N counts each animal caught, and for each a geometric number with the mean 1 / p*[i] - 1",
            )
        process = Process(
            tuple(initial), initial, (), capture(ALIVE), counts=counts, closure="study", equations=equations
        )
        return process.with_classes(self.classes, [ALIVE])

    def report(self, tables: "Tables") -> "Iterator[Quantity]":
        if tables.study.traits.augmented:
            yield from tables.superpopulation("N", tables.counted("N")[:, 0])
            if not tables.study.estimating:
                yield from tables.by_group("psi", tables.probability("psi")[:, 0], "entry")
        else:
            yield from tables.abundance("N")
