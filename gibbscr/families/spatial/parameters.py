"""The parameters and the detection curves of the spatial family. It imports nothing heavy."""

from typing import Literal, NamedTuple

from gibbscr.errors import ModelError
from gibbscr.formulas.probability import Probability

DENSITY = Probability("D", "animals per hectare, in a spatial model", "study", "density", log_scale=True)
G0 = Probability("g0", "detection at the activity centre", "capture")
LAMBDA0 = Probability("lambda0", "the same as a rate, with a hazard curve", "capture", log_scale=True)
SIGMA = Probability("sigma", "the distance over which detection falls", "capture", log_scale=True)
EXPONENT = Probability("z", "", "study", log_scale=True)


class NamedCurve(NamedTuple):
    short: str  # its name in secr
    shape: Literal["half-normal", "exponential", "hazard-rate"]
    on_hazard: bool
    equation: str


CURVES = {
    "half-normal": NamedCurve("HN", "half-normal", False, "g = g0 * exp(-d^2 / (2 * sigma^2))"),
    "exponential": NamedCurve("EX", "exponential", False, "g = g0 * exp(-d / sigma)"),
    "hazard-rate": NamedCurve("HR", "hazard-rate", False, "g = g0 * (1 - exp(-(d / sigma)^-z))"),
    "hazard-half-normal": NamedCurve("HHN", "half-normal", True, "h = lambda0 * exp(-d^2 / (2 * sigma^2))"),
    "hazard-exponential": NamedCurve("HEX", "exponential", True, "h = lambda0 * exp(-d / sigma)"),
}


def read_curve(given: object) -> str:
    """The full name of a curve, whatever its case and punctuation."""
    letters = "".join(filter(str.isalpha, str(given))).casefold()
    for name, curve in CURVES.items():
        if letters in (name.replace("-", ""), curve.short.casefold()):
            return name
    on_offer = ", ".join(f"{name} ({curve.short})" for name, curve in CURVES.items())
    raise ModelError(f"There is no curve {str(given)[:50]!r}. On offer: {on_offer}.")
