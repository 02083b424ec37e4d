"""The Jolly-Seber model, with a superpopulation (Schwarz and Arnason 1996) and augmentation (Royle et al. 2007)."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gibbscr.families.declaring.parts import (
    AUGMENT,
    CLASSES,
    INCLUSION,
    PHI,
    PI,
    RECOVERY,
    SIZE_BY,
    Augment,
    Factors,
    Fixes,
    Links,
    P,
    Priors,
    Setting,
)
from gibbscr.families.declaring.process import ABSENT, ALIVE, WAITING, Process, capture, chance, dead, survival
from gibbscr.families.model import Family
from gibbscr.formulas.probability import Probability
from gibbscr.traits import SPELL_TRAITS

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.hidden.tables import Tables
    from gibbscr.program.circuit import Quantity

NEW = "just entered"
ENTRY = Probability("entry", 'entry (default "~ time")', "occasion", log_scale=True)


class JS(Family):
    """Jolly-Seber: survival, capture, entry and population size.

    The animals' factors in the formulas define groups, and each group has its own size.

    Parameters
    ----------
    phi, p, entry : str
        The formulas for survival, capture and entry.
    recovery : str, optional
        The formula for dead recoveries. It is "~ 1" if the data have them.
    entry_form : {"superpopulation", "gamma"}
        Whether the priors are on psi and b, or on gamma, as in the restricted occupancy form.
    augment : int or dict, optional
        The number of all-zero histories in each group. By default pilot runs choose it.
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
    >>> cr.JS(p="~ time", augment=300).augment
    300
    """

    family = "js"
    traits = SPELL_TRAITS[family]
    summary = "survival, recruitment and the size of an open population (Jolly-Seber)"
    sources = ("Jolly 1965", "Seber 1965", "Schwarz and Arnason 1996", "Royle et al. 2007")
    probabilities = (PHI, P, ENTRY, RECOVERY, PI, INCLUSION)
    settings = (
        Setting("entry_form", "the prior on entry (default superpopulation)", ("superpopulation", "gamma")),
        AUGMENT,
        SIZE_BY,
        CLASSES,
    )

    def __init__(
        self,
        *,
        phi: str = "~ 1",
        p: str = "~ 1",
        entry: str = "~ time",
        recovery: str | None = None,
        entry_form: str = "superpopulation",
        augment: Augment = None,
        size_by: Factors = None,
        classes: int = 1,
        link: Links = None,
        priors: Priors = None,
        fix: Fixes = None,
    ) -> None:
        super().__init__(
            link,
            priors,
            fix,
            augment,
            classes,
            phi=phi,
            p=p,
            entry=entry,
            recovery=recovery,
            entry_form=entry_form,
            size_by=size_by,
        )

    def has_spells(self) -> bool:
        return self.classes == 1

    def process(self, data: "Data") -> Process:
        recoveries = data.recovered is not None
        real, enters = chance("psi"), chance("entry")
        lives = {**survival(NEW, then=ALIVE, recoveries=recoveries), **survival(ALIVE, recoveries=recoveries)}
        gamma = self._options["entry_form"] == "gamma"
        process = Process(
            states=(WAITING, NEW, ALIVE, *dead(recoveries=recoveries), ABSENT),
            initial={WAITING: real * (1 - enters), NEW: real * enters, ABSENT: 1 - real},
            transitions=(lives, {(WAITING, WAITING): 1 - enters, (WAITING, NEW): enters}),
            observation={**capture(NEW), **capture(ALIVE)},
            counts={"N": (NEW, ALIVE), "B": (NEW,)},
            equations=(
                f"z[i,t] ~ Bernoulli(z[i,t-1] * phi[i,t-1] + {'gamma' if gamma else 'nu'}[t] * (not yet entered))",
                "y[i,t] ~ {capture}" + ("" if gamma else "w[i] * ") + "z[i,t] * p[i,t])",
            ),
        )
        return process.with_classes(self.classes, (NEW, ALIVE))

    def report(self, tables: "Tables") -> "Iterator[Quantity]":
        import numpy as np

        circuit, alive, entered = tables.circuit, tables.counted("N"), tables.counted("B")
        nu, left = tables.probability("entry"), tables.probability("psi")[:, 0]
        entry = np.zeros_like(nu)
        for t, own in enumerate(nu.T):
            entry[:, t], left = circuit.multiply(left, own), circuit.multiply(left, circuit.complement(own))
        before = np.column_stack([circuit.sum(entry[:, :t]) if t else 0 * left for t in range(nu.shape[1])])
        psi = circuit.sum(entry)
        yield from tables.superpopulation("Nsuper", circuit.sum(entered))
        yield from tables.by_group("N", alive, "population", "time", total=True)
        yield from tables.by_group("B", entered, "population", "time", total=True)
        yield from tables.by_group("b", circuit.divide(entry, psi[:, None]), "entry", "time")
        if not tables.study.estimating:  # these depend on the augmentation, or say no more than b
            yield from tables.by_group("psi", psi, "entry")
            yield from tables.by_group("gamma", circuit.divide(entry, circuit.complement(before)), "entry", "time")
            if self._options["entry_form"] != "gamma":
                yield from tables.by_group("nu", nu, "entry", "time")
        present = tables.unless_zero(alive)
        yield from tables.by_group("f", circuit.divide(entered[:, 1:], present[:, :-1]), "ratio", "interval")
        yield from tables.by_group("lambda", circuit.divide(alive[:, 1:], present[:, :-1]), "ratio", "interval")
        newcomers = circuit.divide(entered[:, 1:], present[:, 1:])
        yield from tables.by_group("seniority", circuit.complement(newcomers), "ratio", "interval")
