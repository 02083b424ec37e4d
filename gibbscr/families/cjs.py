"""The Cormack-Jolly-Seber model, with Burnham's (1993) recoveries and fidelity."""

from typing import TYPE_CHECKING

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import CLASSES, PHI, PI, RECOVERY, Fixes, Links, P, Priors
from gibbscr.families.declaring.process import ALIVE, ONE, Process, capture, chance, dead, survival
from gibbscr.families.model import Family
from gibbscr.formulas.probability import Probability
from gibbscr.traits import SPELL_TRAITS

if TYPE_CHECKING:
    from gibbscr.data.histories import Data

GONE = "emigrated"


class CJS(Family):
    """Cormack-Jolly-Seber: survival and capture, given each animal's first capture.

    Parameters
    ----------
    phi, p : str
        The formulas for survival and capture.
    recovery : str, optional
        The formula for dead recoveries. It is "~ 1" if the data have them.
    fidelity : str, optional
        The formula for staying in the study area, which with dead recoveries gives Burnham's model.
    classes : int
        The number of hidden classes, for formulas with the variable `class`.
    link : str or dict, optional
        "probit" or "cloglog" in place of the logit, for all probabilities or for those that it names.
    priors, fix : str, list of str or dict, optional
        Priors such as "sd.p.time=uniform(0, 3)", and fixed cells such as "p[time=2012]=0".

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.CJS(phi="~ time")
    CJS(phi='~ time', p='~ 1')
    """

    family = "cjs"
    traits = SPELL_TRAITS[family]
    summary = "survival and capture of marked animals (Cormack-Jolly-Seber)"
    sources = ("Cormack 1964", "Jolly 1965", "Seber 1965")
    probabilities = (PHI, P, RECOVERY, Probability("fidelity", "staying in the study area (Burnham)", "interval"), PI)
    settings = (CLASSES,)

    def __init__(
        self,
        *,
        phi: str = "~ 1",
        p: str = "~ 1",
        recovery: str | None = None,
        fidelity: str | None = None,
        classes: int = 1,
        link: Links = None,
        priors: Priors = None,
        fix: Fixes = None,
    ) -> None:
        burnham: dict[str, str] = {} if fidelity is None else {"fidelity": fidelity}
        super().__init__(link, priors, fix, None, classes, phi=phi, p=p, recovery=recovery, **burnham)

    def has_spells(self) -> bool:
        return self.classes == 1 and "fidelity" not in self._formulas

    def process(self, data: "Data") -> Process:
        recoveries = data.recovered is not None
        living, stages = [ALIVE], [survival(ALIVE, recoveries=recoveries)]
        equations = [
            "z[i,t+1] ~ Bernoulli(z[i,t] * phi[i,t]), from z = 1 at the first capture",
            "y[i,t] ~ {capture}z[i,t] * p[i,t]), after the first capture",
        ]
        if "fidelity" in self._formulas:
            if not recoveries:
                raise ModelError(
                    "Only dead recoveries tell emigration from death. Read live-dead pairs, with --recovery."
                )
            stays = chance("fidelity")
            living.append(GONE)
            stages = [
                {**stages[0], **survival(GONE, recoveries=True)},
                {(ALIVE, ALIVE): stays, (ALIVE, GONE): 1 - stays},
            ]
            equations.append("a survivor stays with probability fidelity[i,t], or else is never caught alive again")
        states = (*living, *dead(recoveries=recoveries))
        process = Process(states, {ALIVE: ONE}, tuple(stages), capture(ALIVE), equations=tuple(equations))
        return process.with_classes(self.classes, living)
