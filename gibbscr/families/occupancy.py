"""Single-season occupancy (MacKenzie et al. 2002)."""

from typing import TYPE_CHECKING

from gibbscr.families.declaring.parts import Fixes, Links, P, Priors
from gibbscr.families.declaring.process import Process, capture, chance
from gibbscr.families.model import Family
from gibbscr.formulas.probability import Probability
from gibbscr.traits import SPELL_TRAITS

if TYPE_CHECKING:
    from gibbscr.data.histories import Data

OCCUPIED, EMPTY = "occupied", "empty"
PSI = Probability("psi", "occupancy, in the first season if there are several", "study")


class Occupancy(Family):
    """Single-season occupancy. Rows are sites, read with `zeros="keep"`, and columns are visits.

    Parameters
    ----------
    psi, p : str
        The formulas for occupancy and detection.
    link : str or dict, optional
        "probit" or "cloglog" in place of the logit, for all probabilities or for those that it names.
    priors, fix : str, list of str or dict, optional
        Priors such as "sd.p.time=uniform(0, 3)", and fixed cells such as "p[time=2012]=0".

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.Occupancy(psi="~ habitat")
    Occupancy(psi='~ habitat', p='~ 1')
    """

    family = "occupancy"
    traits = SPELL_TRAITS[family]
    summary = "the share of sites that a species occupies in one season"
    sources = ("MacKenzie et al. 2002",)
    probabilities = (PSI, P)

    def __init__(
        self, *, psi: str = "~ 1", p: str = "~ 1", link: Links = None, priors: Priors = None, fix: Fixes = None
    ) -> None:
        super().__init__(link, priors, fix, psi=psi, p=p)

    def has_spells(self) -> bool:
        return True

    def process(self, data: "Data") -> Process:
        equations = ("z[i] ~ Bernoulli(psi[i])", "y[i,t] ~ {capture}z[i] * p[i,t])")
        initial = {OCCUPIED: chance("psi"), EMPTY: 1 - chance("psi")}
        return Process((OCCUPIED, EMPTY), initial, (), capture(OCCUPIED), equations=equations)
