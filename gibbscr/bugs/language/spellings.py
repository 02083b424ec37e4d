"""The other names and parameters under which WinBUGS, JAGS and NIMBLE know each distribution."""

from collections.abc import Callable

from gibbscr.bugs.language.distributions import DISTRIBUTIONS
from gibbscr.bugs.language.functions import Unfit
from gibbscr.bugs.language.syntax import Call, Expression

OF_VECTORS = {
    "dmulti": "prob[] size",
    "ddirch": "alpha[]",
    "dmnorm": "mean[] prec[,]",
    "dmt": "mu[] prec[,] df",
    "dwish": "R[,] df",
}
_OTHERS = OF_VECTORS | {"dsum": "terms[]"}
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
    "sum": "dsum",
}


def _call(name: str, *arguments: Expression) -> Call:
    return Call(name, arguments)


_SPECIAL_CASES: dict[str, tuple[str, Callable[..., Call]]] = {
    "dexp": ("rate", lambda rate: _call("dgamma", 1.0, rate)),
    "dchisqr": ("df", lambda k: _call("dgamma", _call("/", k, 2.0), 0.5)),
    "dgeom": ("prob", lambda p: _call("dnegbin", p, 1.0)),
    "dconstraint": ("cond", lambda holds: _call("dbern", holds)),
    "dmnorm.vcov": ("mean[] cov[,]", lambda mean, cov: _call("dmnorm", mean, _call("inverse", cov))),
}
_R_PARAMETERS = {"dnorm": "mean sd", "dlnorm": "meanlog sdlog", "dbinom": "size prob", "dpois": "lambda"}
_R_PARAMETERS |= {"dbeta": "shape1 shape2", "dunif": "min max", "dexp": "rate", "dcat": "prob", "dmulti": "size prob"}
_OTHER_SCALES: dict[str, tuple[tuple[str, ...], Callable[[Expression], Call]]] = {
    **dict.fromkeys(("sd", "sdlog", "sigma"), (("tau", "taulog"), lambda sd: _call("^", sd, -2.0))),
    **dict.fromkeys(("var", "varlog", "sigma2"), (("tau", "taulog"), lambda var: _call("/", 1.0, var))),
    "scale": (("rate",), lambda scale: _call("/", 1.0, scale)),
    "rate": (("scale",), lambda rate: _call("/", 1.0, rate)),
    "cov": (("prec",), lambda cov: _call("inverse", cov)),
    "S": (("R",), lambda scale: _call("inverse", scale)),
}


def is_distribution(name: str) -> bool:
    return any(name in known for known in (DISTRIBUTIONS, _OTHERS, _ALIASES, _SPECIAL_CASES))


def parameters_of(name: str) -> list[str]:
    if name in _SPECIAL_CASES:
        return _SPECIAL_CASES[name][0].split()
    return _OTHERS[name].split() if name in _OTHERS else list(DISTRIBUTIONS[name].parameters)


def standard(call: Call) -> Call:
    """The same distribution under its own name, with its parameters in order."""
    name = _ALIASES.get(call.name, call.name)
    if not is_distribution(name):
        known = ", ".join(sorted([*DISTRIBUTIONS, *_OTHERS, *_SPECIAL_CASES]))
        raise Unfit(f"the distribution {name} is not supported. The supported ones are {known}.")
    if name == "dsum":
        return _call(name, _call("c", *call.arguments))
    wanted = [parameter.split("[")[0] for parameter in parameters_of(name)]
    pairs = list(zip(call.keywords or [""] * len(call.arguments), call.arguments, strict=True))
    named = {keyword: argument for keyword, argument in pairs if keyword}
    if name in ("dbeta", "dgamma") and set(named) == {"mean", "sd"}:
        mean, variance = named["mean"], _call("^", named["sd"], 2.0)
        rest = _call("-", 1.0, mean) if name == "dbeta" else 1.0
        size = _call("-", _call("/", _call("*", mean, rest), variance), float(name == "dbeta"))
        named = dict(zip(wanted, (_call("*", mean, size), _call("*", rest, size)), strict=True))
    for keyword in [keyword for keyword in named if keyword not in wanted]:
        targets, convert = _OTHER_SCALES.get(keyword, ((), None))
        if not convert or not (target := set(targets) & set(wanted) - set(named)):
            raise Unfit(f"{call.name} has no parameter {keyword!r} here. It takes {', '.join(wanted)}.")
        named[target.pop()] = convert(named.pop(keyword))
    unnamed = [argument for keyword, argument in pairs if not keyword]
    if len(pairs) != len(wanted) or len(named) + len(unnamed) != len(wanted):
        raise Unfit(f"{call.name} takes {len(wanted)} parameters ({', '.join(wanted)}), and has {len(pairs)} here.")
    ordered = [named[keyword] if keyword in named else unnamed.pop(0) for keyword in wanted]
    return _SPECIAL_CASES[name][1](*ordered) if name in _SPECIAL_CASES else _call(name, *ordered)


def from_r(call: Call) -> tuple[Call, bool]:
    """Name the parameters of a density that NIMBLE code calls as R does. Also returns whether its log is wanted."""
    if call.name not in _R_PARAMETERS:
        raise Unfit(f"in NIMBLE code, {call.name} cannot be used as a function. Write out its density.")
    left = [name for name in (*_R_PARAMETERS[call.name].split(), "log") if name not in call.keywords]
    given = {key or (left or ["?"]).pop(0): value for key, value in zip(call.keywords, call.arguments, strict=True)}
    if (as_log := given.pop("log", given.pop("log.p", 0.0))) not in (0, 1):
        raise Unfit("the argument log must be TRUE or FALSE.")
    return Call(call.name, tuple(given.values()), tuple(given)), bool(as_log)
