"""Spatial capture-recapture of closed populations (Efford 2004; Borchers and Efford 2008; Royle et al. 2014)."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import SIZE_BY, Augment, Factors, Fixes, Links, Priors, Setting
from gibbscr.families.model import Family
from gibbscr.families.spatial.parameters import CURVES, DENSITY, EXPONENT, G0, LAMBDA0, SIGMA, read_curve
from gibbscr.formulas.probability import Probability
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.compiler import Binding


class Spatial(Family):
    """The density `D` of a closed population, in animals per hectare, from where its animals were detected.

    Parameters
    ----------
    density : str
        The formula for log D. It may use the mask's covariates, `x`, `y`, `session` and `Session`.
    g0, lambda0 : str, optional
        The formula for detection at an animal's activity centre: its probability, or with a hazard curve its rate.
        It may use covariates of animals and detectors, `time`, `session`, and the responses `b`, `B`, `bk` and `Bk`.
    sigma : str
        The same for the log of the distance over which detection falls, in metres.
    curve : str
        "half-normal", "exponential", "hazard-rate", "hazard-half-normal" or "hazard-exponential", or secr's "HN",
        "EX", "HR", "HHN" or "HEX".
    size_by : str or list of str, optional
        Factors of the animals, such as "sex", whose levels share D in the proportions `pmix`. A factor in a formula
        for detection does so too. An animal may lack its level.
    link : str, optional
        "probit" or "cloglog" in place of the logit of g0.
    priors, fix : str, list of str or dict, optional
        Priors such as "sigma=uniform(0, 1000)", and fixed values such as "g0[time=3]=0".

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("cameras", seed=1).data
    >>> cr.Spatial(density="~ forest", sigma="~ sex", curve="HHN").compile(data).size
    6
    """

    family = "spatial"
    traits = Traits("spatial capture-recapture", dynamic=False, spatial=True)
    summary = "the density of a closed population, from where its animals were detected"
    sources = ("Efford 2004", "Borchers and Efford 2008", "Royle et al. 2014")
    probabilities = (DENSITY, G0, LAMBDA0, SIGMA, EXPONENT)
    settings = (Setting("curve", f"how detection falls with distance: {', '.join(CURVES)}", (), str, "NAME"), SIZE_BY)

    def __init__(
        self,
        *,
        density: str = "~ 1",
        g0: str | None = None,
        lambda0: str | None = None,
        sigma: str = "~ 1",
        curve: str = "half-normal",
        size_by: Factors = None,
        link: Links = None,
        priors: Priors = None,
        fix: Fixes = None,
    ) -> None:
        curve = read_curve(curve)
        on_hazard = CURVES[curve].on_hazard
        if lambda0 is not None and not on_hazard:
            raise ModelError(f"The curve {curve} has g0, and no lambda0. Use --g0, or --curve hazard-half-normal.")
        if lambda0 is not None and g0 is not None:
            raise ModelError("With a hazard curve, --g0 and --lambda0 are one formula. Give one of them.")
        if on_hazard and link:
            raise ModelError("With a hazard curve, lambda0 is on the log scale. Leave out --link.")
        intercept = next((formula for formula in (g0, lambda0) if formula is not None), "~ 1")
        options: dict[str, Any] = {"density": density, "lambda0" if on_hazard else "g0": intercept, "sigma": sigma}
        super().__init__(link, priors, fix, **options, curve=curve, size_by=size_by)

    @classmethod
    def fixable(cls) -> dict[str, Probability]:
        return {parameter.name: parameter for parameter in cls.probabilities}

    def bind(self, data: "Data", augment: Augment = None, *, estimating: bool = False) -> "Binding":
        from gibbscr.data.histories import Data
        from gibbscr.families.spatial.compiler import SpatialBinding

        if not isinstance(data, Data) or data.survey is None:
            raise ModelError("A spatial model needs the detectors. Read the detections with --traps and --detector.")
        self._vet_augment(augment)
        priors = () if estimating else self._priors
        binding = SpatialBinding(data, self.traits, self._formulas, self._links, self._fixes, priors, self._options)
        binding.program = replace(binding.program, declaration={"model": self.name, **self._options})
        return cast("Binding", binding)
