"""Pradel's (1996) model of survival and recruitment, in the form of Link and Barker (2005)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import PHI, Fixes, Links, P, Priors
from gibbscr.families.declaring.process import ALIVE, DEAD, ONE, WAITING, Process, capture, chance
from gibbscr.families.model import Family
from gibbscr.formulas.probability import Probability
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.hidden.tables import Tables
    from gibbscr.program.circuit import Quantity

_SURVIVAL = chance("phi")
_GROWTH = _SURVIVAL + chance("recruitment")


class Pradel(Family):
    """Survival and recruitment per head, given that an animal is caught at all.

    It reports the growth rate `lambda` = phi + recruitment, and `seniority` = phi / lambda.

    Parameters
    ----------
    phi, p, recruitment : str
        The formulas for survival, capture, and the log of recruitment.
    link : str or dict, optional
        "probit" or "cloglog" in place of the logit, for all probabilities or for those that it names.
    priors, fix : str, list of str or dict, optional
        Priors such as "sd.p.time=uniform(0, 3)", and fixed cells such as "p[time=2012]=0".

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.Pradel(recruitment="~ time").compile(cr.read(["110", "011", "101"])).size
    4
    """

    family = "pradel"
    traits = Traits("Pradel", conditioning="capture")
    summary = "survival, recruitment and population growth, without population size"
    sources = ("Pradel 1996", "Link and Barker 2005")
    probabilities = (
        replace(PHI, per_time=False),  # the process raises it to the interval's length, as it does lambda
        P,
        Probability("recruitment", "recruits per head, on the log scale", "interval", log_scale=True),
    )

    def __init__(
        self,
        *,
        phi: str = "~ 1",
        p: str = "~ 1",
        recruitment: str = "~ 1",
        link: Links = None,
        priors: Priors = None,
        fix: Fixes = None,
    ) -> None:
        super().__init__(link, priors, fix, phi=phi, p=p, recruitment=recruitment)

    def process(self, data: "Data") -> Process:
        """The weight of WAITING is the expected population, in units of the first, and so grows by lambda."""
        if data.recovered is not None:
            raise ModelError("Pradel's model has no dead recoveries. Leave them out, or use --model js.")
        phi, growth, recruits = _SURVIVAL, _GROWTH, chance("recruitment")
        if (data.intervals != 1).any():
            phi, growth = phi.over_interval(), growth.over_interval()
            recruits = growth - phi
        changes = {(WAITING, WAITING): growth, (WAITING, ALIVE): recruits, (ALIVE, ALIVE): phi, (ALIVE, DEAD): 1 - phi}
        equations = (
            "the expected population grows by lambda[t] = phi[t] + recruitment[t], per unit of time",
            "an animal enters at t+1 in proportion to the expected recruits, and then survives with phi[i,t]",
            "y[i,t] ~ {capture}z[i,t] * p[i,t]), given that the animal is caught at least once",
        )
        return Process(
            (WAITING, ALIVE, DEAD), {WAITING: ONE, ALIVE: ONE}, (changes,), capture(ALIVE), equations=equations
        )

    def report(self, tables: "Tables") -> "Iterator[Quantity]":
        yield from tables.by_interval("lambda", _GROWTH, "derived")
        yield from tables.by_interval("seniority", _SURVIVAL / _GROWTH, "probability")
