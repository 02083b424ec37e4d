"""Dead recoveries alone, in Seber's (1970) form."""

from typing import TYPE_CHECKING

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import PHI, RECOVERY, Fixes, Links, Priors
from gibbscr.families.declaring.process import ALIVE, ONE, Process, dead, survival
from gibbscr.families.model import Family
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data


class Recovery(Family):
    """Survival from the rings of animals that are found dead, without live recaptures.

    Parameters
    ----------
    phi, recovery : str
        The formulas for survival, and for the chance that an animal which dies is found and reported.
    link : str or dict, optional
        "probit" or "cloglog" in place of the logit, for all probabilities or for those that it names.
    priors, fix : str, list of str or dict, optional
        Priors such as "sd.phi.time=uniform(0, 3)", and fixed cells such as "phi[time=2012]=1".

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["100001", "001100", "100000"], recovery=True)
    >>> cr.Recovery(phi="~ I(Age == 0)").compile(data).size
    3
    """

    family = "recovery"
    traits = Traits("dead recovery", conditioning="first capture")
    summary = "survival from dead recoveries alone (Seber)"
    sources = ("Seber 1970",)
    probabilities = (PHI, RECOVERY)
    live_dead = True

    def __init__(
        self, *, phi: str = "~ 1", recovery: str = "~ 1", link: Links = None, priors: Priors = None, fix: Fixes = None
    ) -> None:
        super().__init__(link, priors, fix, phi=phi, recovery=recovery)

    def process(self, data: "Data") -> Process:
        if data.recovered is None:
            raise ModelError("The data have no dead recoveries. Read live-dead pairs, with --recovery.")
        if (again := data.last > data.first).any():
            row = int(again.argmax())
            raise ModelError(
                f"The history of animal {data.ids[row]} is impossible at time {data.times[data.last[row]]}, where it "
                "was caught alive again, and this model has no live recaptures. Use --model cjs with --recovery."
            )
        equations = ("z[i,t+1] ~ Bernoulli(z[i,t] * phi[i,t]), from z = 1 at marking",)
        states, lives = (ALIVE, *dead(recoveries=True)), survival(ALIVE, recoveries=True)
        return Process(states, {ALIVE: ONE}, (lives,), {}, equations=equations)
