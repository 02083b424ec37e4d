"""Known fate, with staggered entry and censoring (Pollock et al. 1989)."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gibbscr.families.declaring.parts import PHI, Fixes, Links, Priors
from gibbscr.families.declaring.process import ALIVE, FOUND, ONE, Process, chance
from gibbscr.families.model import Family
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.hidden.tables import Tables
    from gibbscr.program.circuit import Quantity


class KnownFate(Family):
    """Survival of animals whose fates are known, as by radio tracking.

    It reports `survival` over the whole study, and `cumulative` survival to the end of each interval.

    Parameters
    ----------
    phi : str
        The formula for survival.
    link : str or dict, optional
        "probit" or "cloglog" in place of the logit, for all probabilities or for those that it names.
    priors, fix : str, list of str or dict, optional
        Priors such as "sd.phi.time=uniform(0, 3)", and fixed cells such as "phi[time=2012]=1".

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["101011", "001010", "110000"], recovery=True)
    >>> cr.KnownFate(phi="~ time").compile(data).size
    3
    """

    family = "known-fate"
    traits = Traits("known fate", conditioning="release")
    summary = "survival of animals that are followed, as by radio tracking"
    sources = ("Pollock et al. 1989",)
    probabilities = (PHI,)
    live_dead = True

    def __init__(self, *, phi: str = "~ 1", link: Links = None, priors: Priors = None, fix: Fixes = None) -> None:
        super().__init__(link, priors, fix, phi=phi)

    def prepare(self, data: "Data") -> "Data":
        return data.known_fates()

    def process(self, data: "Data") -> Process:
        fates = {(ALIVE, ALIVE): chance("phi"), (ALIVE, FOUND): 1 - chance("phi")}
        equations = ("z[i,t+1] ~ Bernoulli(phi[i,t]), in each interval in which the animal is alive and followed",)
        return Process((ALIVE, FOUND), {ALIVE: ONE}, (fates,), {}, equations=equations)

    def report(self, tables: "Tables") -> "Iterator[Quantity]":
        intervals = tables.study.occasions
        yield from tables.in_states("survival", [ALIVE], [intervals])
        yield from tables.in_states("cumulative", [ALIVE], range(1, intervals + 1), "interval")
