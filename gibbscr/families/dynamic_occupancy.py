"""Dynamic occupancy (MacKenzie et al. 2003)."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import Fixes, Links, P, Priors
from gibbscr.families.declaring.process import Process, capture, chance
from gibbscr.families.model import Family
from gibbscr.families.occupancy import EMPTY, OCCUPIED, PSI
from gibbscr.formulas.probability import Probability
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.hidden.tables import Tables
    from gibbscr.program.circuit import Quantity


class DynamicOccupancy(Family):
    """Occupancy over several seasons. Rows are sites, read with `zeros="keep"` and the visits in `secondary`.

    It reports `occupancy`, the chance that a site is occupied in each season, and `occupied`, the number of sites.

    Parameters
    ----------
    psi, colonisation, extinction, p : str
        The formulas for occupancy in the first season, the two changes from a season to the next, and detection.
        `time` is the season, and `p` may use `visit`.
    link : str or dict, optional
        "probit" or "cloglog" in place of the logit, for all probabilities or for those that it names.
    priors, fix : str, list of str or dict, optional
        Priors such as "sd.p.time=uniform(0, 3)", and fixed cells such as "p[time=2012]=0".

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["1001", "0000", "0111"], secondary=[2, 2], zeros="keep")
    >>> cr.DynamicOccupancy(p="~ time").compile(data).size
    5
    """

    family = "dynamic-occupancy"
    traits = Traits("dynamic occupancy", unit="site")
    summary = "occupancy, colonisation and extinction of sites over several seasons"
    sources = ("MacKenzie et al. 2003",)
    probabilities = (
        PSI,
        Probability("colonisation", "an empty site is occupied in the next season", "interval"),
        Probability("extinction", "an occupied site is empty in the next season", "interval"),
        P,
    )

    def __init__(
        self,
        *,
        psi: str = "~ 1",
        colonisation: str = "~ 1",
        extinction: str = "~ 1",
        p: str = "~ 1",
        link: Links = None,
        priors: Priors = None,
        fix: Fixes = None,
    ) -> None:
        super().__init__(link, priors, fix, psi=psi, colonisation=colonisation, extinction=extinction, p=p)

    def prepare(self, data: "Data") -> "Data":
        from gibbscr.data.cleaning.seasons import without_skipped_seasons

        formulas = " ".join(str(self._options[kind.name]) for kind in self.probabilities)
        return without_skipped_seasons(data) if re.search(r"\bInterval\b", formulas) else data

    def process(self, data: "Data") -> Process:
        if not data.secondary:
            raise ModelError(
                "Dynamic occupancy needs several visits in a season. Count them, as in --secondary 3,3,3. If each site "
                "has a row for each season, name the columns with --id, --time and --histories."
            )
        gains, loses = chance("colonisation"), chance("extinction")
        changes = {(EMPTY, OCCUPIED): gains, (EMPTY, EMPTY): 1 - gains}
        changes |= {(OCCUPIED, EMPTY): loses, (OCCUPIED, OCCUPIED): 1 - loses}
        return Process(
            states=(OCCUPIED, EMPTY),
            initial={OCCUPIED: chance("psi"), EMPTY: 1 - chance("psi")},
            transitions=(changes,),
            observation=capture(OCCUPIED),
            counts={"occupied": (OCCUPIED,)},
            closure="period",
            equations=(
                "z[i,1] ~ Bernoulli(psi[i])",
                "z[i,t+1] ~ Bernoulli(z[i,t] * (1 - extinction[i,t]) + (1 - z[i,t]) * colonisation[i,t])",
                "y[i,t,visit] ~ Bernoulli(z[i,t] * p[i,t,visit])",
            ),
        )

    def report(self, tables: "Tables") -> "Iterator[Quantity]":
        yield from tables.in_states("occupancy", [OCCUPIED], range(tables.study.occasions), "time")
        yield from tables.by_group("occupied", tables.counted("occupied"), "population", "time")
