"""The names and parameters under which WinBUGS, JAGS and NIMBLE know each distribution.

A parameter's name ends in [] if it is a vector, in [,] if it is a square matrix, and in [*] if it is any other array.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from gibbscr.bugs.language.distributions import DISTRIBUTIONS
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.bugs.language.syntax import Call, Expression


def _of_nimble_ecology() -> dict[str, str]:
    """A suffix has a letter for each parameter that may be a scalar, a vector or a matrix."""
    shape = {"s": "", "v": "[*]", "m": "[*]"}
    found = dict.fromkeys(("dHMM", "dHMMo", "dDHMM", "dDHMMo"), "init[] probObs[*] probTrans[*] len checkRowSums")
    for phi, p in product("sv", "sv"):
        found[f"dCJS_{phi}{p}"] = f"probSurvive{shape[phi]} probCapture{shape[p]} len"
    for phi, gamma, p in product("sv", "sv", "svm"):
        rates = f"probPersist{shape[phi]} probColonize{shape[gamma]} p{shape[p]}"
        found[f"dDynOcc_{phi}{gamma}{p}"] = f"init {rates} start[] end[]"
    for p in "sv":
        found[f"dOcc_{p}"] = f"probOcc probDetect{shape[p]} len"
        found[f"dBetaBinom_{p}"] = f"N shape1{shape[p]} shape2{shape[p]} len"
    mixtures = {"": "lambda {}", "_BNB": "lambda theta {}", "_BBP": "lambda {} s", "_BBNB": "lambda theta {} s"}
    for stem, (kind, parameters) in product(("dNmixture", "dNmixtureAD"), mixtures.items()):
        for p in "sv":
            found[f"{stem}{kind}_{p}"] = parameters.format(f"prob{shape[p]}") + " Nmin Nmax len"
        if kind:
            found[f"{stem}{kind}_oneObs"] = parameters.format("prob") + " Nmin Nmax"
    return found


_OF_NIMBLE_ECOLOGY = _of_nimble_ecology()
OF_VECTORS = {
    "dmulti": "prob[] size",
    "ddirch": "alpha[]",
    "dmnorm": "mean[] prec[,]",
    "dmt": "mu[] prec[,] df",
    "dwish": "R[,] df",
    "car.normal": "adj[] weights[] num[] tau",
    "dcar_normal": "adj[] weights[] num[] tau c zero_mean",
    **_OF_NIMBLE_ECOLOGY,
}
_OTHERS = OF_VECTORS | {"dsum": "terms[]"}
_DEFAULTS = {"len": 0.0, "checkRowSums": 1.0, "Nmin": -1.0, "Nmax": -1.0, "c": -1.0, "zero_mean": 0.0, "weights": 1.0}
"""For the distributions of vectors. -1 leaves the choice to the distribution."""
_ALIASES = {
    "dbinom": "dbin",
    "dnbinom": "dnegbin",
    "dweibull": "dweib",
    "dggamma": "dgen.gamma",
    "gen.gamma": "dgen.gamma",
    "dmultinom": "dmulti",
    "ddirich": "ddirch",
    "ddirichlet": "ddirch",
    "dwishart": "dwish",
    "dmvt": "dmt",
    "dchisq": "dchisqr",
    "dgeom0": "dgeom",
    "sum": "dsum",
    "dBetaBinom": "dBetaBinom_v",  # these two are from earlier versions of nimbleEcology
    "dBetaBinom_One": "dBetaBinom_s",
}


def _call(name: str, *arguments: Expression) -> Call:
    return Call(name, arguments)


class _SpecialCase(NamedTuple):
    parameters: str
    general_form: Callable[..., Call]


_SPECIAL_CASES = {
    "dexp": _SpecialCase("rate", lambda rate: _call("dgamma", 1.0, rate)),
    "dchisqr": _SpecialCase("df", lambda df: _call("dgamma", _call("/", df, 2.0), 0.5)),
    "dgeom": _SpecialCase("prob", lambda p: _call("dnegbin", p, 1.0)),
    "dconstraint": _SpecialCase("cond", lambda holds: _call("dbern", holds)),
    "dmnorm.vcov": _SpecialCase("mean[] cov[,]", lambda mean, cov: _call("dmnorm", mean, _call("inverse", cov))),
}


class _OtherScale(NamedTuple):
    """A parameter that NIMBLE takes in place of one of the standard ones."""

    stands_for: tuple[str, ...]
    converted: Callable[[Expression], Call]


_FROM_SD = _OtherScale(("tau", "taulog"), lambda sd: _call("^", sd, -2.0))
_FROM_VARIANCE = _OtherScale(("tau", "taulog"), lambda variance: _call("/", 1.0, variance))
_OTHER_SCALES = {
    **dict.fromkeys(("sd", "sdlog", "sigma"), _FROM_SD),
    **dict.fromkeys(("var", "varlog", "sigma2"), _FROM_VARIANCE),
    "scale": _OtherScale(("rate",), lambda scale: _call("/", 1.0, scale)),
    "rate": _OtherScale(("scale",), lambda rate: _call("/", 1.0, rate)),
    "cov": _OtherScale(("prec",), lambda cov: _call("inverse", cov)),
    "S": _OtherScale(("R",), lambda scale: _call("inverse", scale)),
}
_R_PARAMETERS = {
    "dnorm": "mean sd",
    "dlnorm": "meanlog sdlog",
    "dbinom": "size prob",
    "dpois": "lambda",
    "dbeta": "shape1 shape2",
    "dunif": "min max",
    "dexp": "rate",
    "dcat": "prob",
    "dmulti": "size prob",
}


def is_distribution(name: str) -> bool:
    return any(name in known for known in (DISTRIBUTIONS, _OTHERS, _ALIASES, _SPECIAL_CASES))


def function_kind(call: Call) -> str:
    """The prefix of a call such as pnorm(x, ...) or logdensity.norm(x, ...), and "" for any other call."""
    prefix = "logdensity." if call.name.startswith("logdensity.") else call.name[0]
    return prefix if len(call.arguments) > 1 and is_distribution("d" + call.name.removeprefix(prefix)) else ""


def parameters_of(name: str) -> list[str]:
    if name in _SPECIAL_CASES:
        return _SPECIAL_CASES[name].parameters.split()
    return _OTHERS[name].split() if name in _OTHERS else list(DISTRIBUTIONS[name].parameters)


def standard(call: Call) -> Call:
    """The same distribution under its own name, with all its parameters in order."""
    name = _ALIASES.get(call.name, call.name)
    if not is_distribution(name):
        known = ", ".join(sorted({*DISTRIBUTIONS, *_OTHERS, *_SPECIAL_CASES} - _OF_NIMBLE_ECOLOGY.keys()))
        raise Unfit(
            f"the distribution {name} is not supported. One that is written in R must be written out as BUGS code. "
            f"The supported ones are those of nimbleEcology, and {known}."
        )
    if name == "dsum":
        return _call(name, _call("c", *call.arguments))
    wanted = [parameter.partition("[")[0] for parameter in parameters_of(name)]
    pairs = list(zip(call.keywords or [""] * len(call.arguments), call.arguments, strict=True))
    given = _named_parameters(call.name, wanted, {keyword: argument for keyword, argument in pairs if keyword})
    unnamed = [argument for keyword, argument in pairs if not keyword]
    given |= dict(zip([parameter for parameter in wanted if parameter not in given], unnamed, strict=False))
    defaults = _DEFAULTS if name in OF_VECTORS else {}
    if len(given) != len(pairs) or any(parameter not in given and parameter not in defaults for parameter in wanted):
        raise Unfit(f"{call.name} takes {len(wanted)} parameters ({', '.join(wanted)}), and has {len(pairs)} here.")
    ordered = [given[parameter] if parameter in given else defaults[parameter] for parameter in wanted]
    return _SPECIAL_CASES[name].general_form(*ordered) if name in _SPECIAL_CASES else _call(name, *ordered)


def _named_parameters(name: str, wanted: list[str], named: dict[str, Expression]) -> dict[str, Expression]:
    """NIMBLE's named arguments, each turned into the standard parameter for which it stands."""
    if name in ("dbeta", "dgamma") and set(named) == {"mean", "sd"}:
        # The shapes of a Beta are mean * size and (1 - mean) * size. A gamma has the shape mean * size, and rate size.
        mean, variance = named["mean"], _call("^", named["sd"], 2.0)
        rest = _call("-", 1.0, mean) if name == "dbeta" else 1.0
        size = _call("-", _call("/", _call("*", mean, rest), variance), 1.0 if name == "dbeta" else 0.0)
        return dict(zip(wanted, (_call("*", mean, size), _call("*", rest, size)), strict=True))
    standard_ones = {keyword: argument for keyword, argument in named.items() if keyword in wanted}
    for keyword in [keyword for keyword in named if keyword not in wanted]:
        other_scale = _OTHER_SCALES.get(keyword)
        still_open = (set(other_scale.stands_for) & set(wanted)) - standard_ones.keys() if other_scale else set()
        if not other_scale or not still_open:
            raise Unfit(f"{name} has no parameter {keyword!r} here. It takes {', '.join(wanted)}.")
        standard_ones[still_open.pop()] = other_scale.converted(named[keyword])
    return standard_ones


def from_r(call: Call) -> tuple[Call, bool]:
    """Name the parameters of a density that NIMBLE code calls as R does. Also returns whether its log is wanted."""
    if call.name not in _R_PARAMETERS:
        raise Unfit(f"in NIMBLE code, {call.name} cannot be used as a function. Write out its density.")
    unnamed = iter(name for name in (*_R_PARAMETERS[call.name].split(), "log") if name not in call.keywords)
    given = {keyword or next(unnamed, "?"): value for keyword, value in zip(call.keywords, call.arguments, strict=True)}
    as_log = given.pop("log", given.pop("log.p", 0.0))
    if as_log not in (0, 1):
        raise Unfit("the argument log must be TRUE or FALSE.")
    return Call(call.name, tuple(given.values()), tuple(given)), bool(as_log)
