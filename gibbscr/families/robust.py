"""The robust design, with temporary emigration (Kendall et al. 1997), conditional on the first period of capture."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import (
    CLASSES,
    PHI,
    PI,
    RECOVERY,
    SIZE_BY,
    Factors,
    Fixes,
    Links,
    P,
    Priors,
    Setting,
)
from gibbscr.families.declaring.process import ONE, Process, capture, chance, dead, survival
from gibbscr.families.model import Family
from gibbscr.formulas.probability import Probability
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.hidden.tables import Tables
    from gibbscr.program.circuit import Quantity

PRESENT, AWAY = "present", "away"
_EMIGRATION = {
    "markov": "a survivor is away at t+1 with probability leave[i,t] if it was present, and away[i,t] if it was away",
    "random": "a survivor is away at t+1 with probability leave[i,t], wherever it was",
    "none": "every survivor is present",
}
_ABSENT = {"markov": (), "random": ("away",), "none": ("leave", "away")}
"""The probabilities that each kind of emigration lacks."""

_LOSSES = (
    "Some animals were lost before the last visit of a period. As in MARK, they count as missed on its later visits, "
    "which lowers p. To end their histories where they were lost, add --losses visit"
)
_NO_LOSSES = "--losses has no effect, since no animal was lost before the last visit of a period"


class RobustDesign(Family):
    """Survival, temporary emigration, and the number `N` present in each primary period. Read data with `secondary`.

    Parameters
    ----------
    phi, p : str
        The formulas for survival and capture. `time` is the period. `p` may use `visit`, and `recaptured`, which
        is 1 once the animal has been caught in this period.
    leave, away : str, optional
        The formulas for being away, for an animal that was present and one that was away: MARK's gamma'' and gamma'.
    emigration : {"markov", "random", "none"}
        Random emigration has `leave` alone.
    losses : {"period", "visit"}
        Whether a lost animal's history ends with its last period, as in MARK, or on the visit of its last capture.
    recovery : str, optional
        The formula for dead recoveries. It is "~ 1" if the data have them.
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
    >>> data = cr.read(["110001", "011100", "100011"], secondary=[2, 2, 2])
    >>> cr.RobustDesign(emigration="random").compile(data).size
    3
    """

    family = "robust"
    traits = Traits("robust design", conditioning="first period")
    summary = "survival, temporary emigration and population size, from several visits in each period"
    sources = ("Kendall et al. 1997", "Huggins 1989")
    probabilities = (
        PHI,
        P,
        Probability("leave", "an animal that is present is away in the next period (gamma'')", "interval"),
        Probability("away", "an animal that is away stays away (gamma')", "interval"),
        RECOVERY,
        PI,
    )
    settings = (
        Setting("emigration", "temporary emigration (default markov)", tuple(_EMIGRATION)),
        Setting("losses", "where the history of a lost animal ends (default period)", ("period", "visit")),
        SIZE_BY,
        CLASSES,
    )

    def __init__(
        self,
        *,
        phi: str = "~ 1",
        p: str = "~ 1",
        leave: str | None = None,
        away: str | None = None,
        emigration: str = "markov",
        losses: str = "period",
        recovery: str | None = None,
        size_by: Factors = None,
        classes: int = 1,
        link: Links = None,
        priors: Priors = None,
        fix: Fixes = None,
    ) -> None:
        formulas = {"phi": phi, "p": p, "leave": leave, "away": away, "recovery": recovery}
        super().__init__(
            link, priors, fix, None, classes, **formulas, emigration=emigration, losses=losses, size_by=size_by
        )
        for name in _ABSENT[emigration]:
            if formulas[name] is not None:
                raise ModelError(f"With --emigration {emigration} there is no {name}. Leave out its formula.")

    @classmethod
    def reduced(cls, declaration: Mapping[str, Any], *, among_mixtures: bool) -> dict[str, Any] | None:
        absent = _ABSENT.get(declaration.get("emigration", "markov"), ())
        kept = {key: value for key, value in declaration.items() if key not in absent}
        return super().reduced(kept, among_mixtures=among_mixtures)

    def process(self, data: "Data") -> Process:
        if max(data.secondary, default=1) < 2:
            raise ModelError("The robust design needs the number of visits in each period, as in --secondary 5,5,5.")
        recoveries, emigration = data.recovered is not None, self._options["emigration"]
        whole = self._options["losses"] == "period"
        living = (PRESENT,) if emigration == "none" else (PRESENT, AWAY)
        lives = {key: value for state in living for key, value in survival(state, recoveries=recoveries).items()}
        leave, away = chance("leave"), chance("away" if emigration == "markov" else "leave")
        moves = {(PRESENT, PRESENT): 1 - leave, (PRESENT, AWAY): leave, (AWAY, PRESENT): 1 - away, (AWAY, AWAY): away}
        process = Process(
            states=(*living, *dead(recoveries=recoveries)),
            initial={PRESENT: ONE},
            transitions=(lives,) if emigration == "none" else (lives, moves),
            observation=capture(PRESENT),
            closure="period",
            whole_periods=whole,
            warnings=self._about_losses(data),
            equations=(
                "z[i,t+1] ~ Bernoulli(z[i,t] * phi[i,t]), from z = 1 in the first period of capture",
                _EMIGRATION[emigration],
                "y[i,t,visit] ~ Bernoulli(z[i,t] * present[i,t] * p[i,t,visit]), given a capture in the first period",
                "N[t] counts each animal caught in t, and for each a geometric number with the mean 1 / p*[i,t] - 1",
            ),
        )
        return process.with_classes(self.classes, living)

    def _about_losses(self, data: "Data") -> tuple[str, ...]:
        within_a_period = (data.exposure != data.effort).any()
        if self._options["losses"] == "period":
            return (_LOSSES,) if within_a_period else ()
        return () if within_a_period else (_NO_LOSSES,)

    def report(self, tables: "Tables") -> "Iterator[Quantity]":
        return tables.abundance("N")
