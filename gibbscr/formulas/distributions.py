"""The distributions of priors, in their usual spellings and those of BUGS."""

import re
from collections.abc import Callable
from math import inf, isfinite, nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.formulas.columns import number
from gibbscr.program import Density
from gibbscr.program.kinds import CellKind
from gibbscr.program.links import link
from gibbscr.syntax import Node, parse

RANGES = {"probability": (0.0, 1.0), "gamma": (0.0, 1.0), "sd": (0.0, inf), "correlation": (-1.0, 1.0)}
RANGES["rate"] = RANGES["sd"]
"""The values that a parameter of each scale can take."""

CENTRED = {
    "normal": Density.NORMAL,
    "student-t": Density.STUDENT_T,
    "logistic": Density.LOGISTIC,
    "laplace": Density.LAPLACE,
}
"""Those with a location `a` and a scale `b`."""

_LARGEST = 1e12
_FORMS = (
    "uniform(lower, upper), beta(a, b), normal(mean, sd=...), student-t(df, location, scale), cauchy(location, scale), "
    "logistic(location, scale), laplace(location, scale), half-normal(sd=...), half-t(df, scale), half-cauchy(scale), "
    "exponential(rate), gamma(shape, rate), log-normal(meanlog, sdlog), inverse-gamma(shape, scale), lkj(eta), "
    "dirichlet(alpha), uniform-psi, and those of BUGS, such as dnorm(mean, precision) T(lower, upper)"
)


class Prior(NamedTuple):
    """On an element of theta."""

    density: Density
    a: float = 0.0
    b: float = 0.0
    lower: float = -inf
    upper: float = inf
    df: float = 0.0
    link: int = CellKind.LOGIT


class Distribution(NamedTuple):
    kind: str
    a: float = 0.0
    b: float = 0.0
    lower: float = -inf
    upper: float = inf
    df: float = 0.0
    autoscale: bool = False  # whether it is about the change over one sd of a covariate

    def __str__(self) -> str:
        kind, lower = self.kind, self.lower
        parts = [f"{value:g}" for value in (self.a, self.b)]
        if kind in ("uniform", "uniform-psi"):
            return (
                f"uniform({lower:g}, {self.upper:g}{', autoscale=TRUE' * self.autoscale})"
                if kind == "uniform"
                else kind
            )
        if kind in CENTRED:
            parts[1] = f"{'sd' if kind == 'normal' else 'scale'}={self.b:.4g}"
            if kind in ("normal", "student-t") and self.a == lower == 0:
                kind, parts, lower = f"half-{kind}", parts[1:], -inf
            if self.df:
                kind = kind.replace("student-t", "cauchy" if self.df == 1 else "student-t").replace(
                    "half-student", "half"
                )
                parts = [f"{self.df:g}"] * (self.df != 1) + parts
        elif kind in ("dirichlet", "lkj"):
            parts = parts[:1]
        elif kind == "gamma" and self.a == 1:
            kind, parts = "exponential", parts[1:]
        parts += [f"{key}={value:g}" for key, value in (("lower", lower), ("upper", self.upper)) if isfinite(value)]
        return f"{kind}({', '.join(parts + ['autoscale=TRUE'] * self.autoscale)})"

    def on_theta(self, scale: str, unit: float = 1.0, kind: int = CellKind.LOGIT) -> Prior:
        """Theta is a probability on the scale of the link `kind`, or else the user's quantity times `unit`."""
        unit = 1.0 if self.autoscale else unit
        least, most = RANGES.get(scale, (-inf, inf))
        lower, upper = max(self.lower, least), min(self.upper, most)
        if scale in ("probability", "gamma"):
            density = Density.NORMAL_PROBABILITY if self.kind == "normal" else Density.BETA
            a, b = (1.0, 1.0) if self.kind == "uniform" else (self.a, self.b)
            return Prior(density, a, b, float(link(kind, lower)), float(link(kind, upper)), link=kind)
        if scale == "rate":
            return self._on_log(*link(CellKind.LOG, [lower, upper]).tolist())
        if scale in ("variance", "precision"):
            with np.errstate(divide="ignore"):
                ends = unit * np.array([max(lower, 0), upper]) ** (0.5 if scale == "variance" else -0.5)
            return Prior(Density.INVERSE_GAMMA, self.a, self.b * unit**2, float(ends.min()), float(ends.max()))
        if self.kind == "lkj":
            return Prior(Density.SYMMETRIC_BETA, self.a, 1.0, lower, upper)
        if self.kind == "gamma":
            return Prior(Density.GAMMA, self.a, self.b / unit, max(lower, 0) * unit, upper * unit)
        if self.kind == "log-normal":
            return Prior(Density.LOG_NORMAL, self.a + np.log(unit), self.b, max(lower, 0) * unit, upper * unit)
        density = CENTRED.get(self.kind, Density.UNIFORM)
        return Prior(density, self.a * unit, self.b * unit, lower * unit, upper * unit, self.df)

    def _on_log(self, lower: float, upper: float) -> Prior:
        """Where theta is the log of the user's quantity, and lies between these bounds."""
        if self.kind == "log-normal":
            return Prior(Density.NORMAL, self.a, self.b, lower, upper)
        if self.kind == "uniform":
            return Prior(Density.GAMMA_OF_EXP, 1.0, 0.0, lower, upper)
        density = Density.GAMMA_OF_EXP if self.kind == "gamma" else Density.T_OF_EXP
        return Prior(density, self.a, self.b, lower, upper, self.df)


FLAT = Distribution("uniform", lower=0.0, upper=1.0)


class _Spelling(NamedTuple):
    kind: str
    arguments: str  # those that may be given without their names, in order
    given: tuple[tuple[str, float], ...] = ()  # what the name itself says


_CAUCHY, _HALF = (("df", 1.0),), (("mean", 0.0), ("lower", 0.0))
_SPELLINGS = {
    name: spelling
    for names, spelling in {
        "uniform unif dunif": _Spelling("uniform", "lower upper"),
        "beta dbeta": _Spelling("beta", "a b"),
        "normal gaussian": _Spelling("normal", "mean"),
        "dnorm": _Spelling("normal", "mean precision"),
        "halfnormal": _Spelling("normal", "", _HALF),
        "studentt student t": _Spelling("student-t", "df mean scale"),
        "dt": _Spelling("student-t", "mean precision df"),
        "halft halfstudentt": _Spelling("student-t", "df scale", _HALF),
        "cauchy dcauchy": _Spelling("student-t", "mean scale", _CAUCHY),
        "halfcauchy": _Spelling("student-t", "scale", _HALF + _CAUCHY),
        "logistic": _Spelling("logistic", "mean scale"),
        "dlogis": _Spelling("logistic", "mean rate"),
        "laplace doubleexponential": _Spelling("laplace", "mean scale"),
        "ddexp": _Spelling("laplace", "mean rate"),
        "exponential exp dexp": _Spelling("gamma", "rate", (("shape", 1.0),)),
        "gamma dgamma": _Spelling("gamma", "shape rate"),
        "lognormal": _Spelling("log-normal", "mean sd"),
        "dlnorm": _Spelling("log-normal", "mean precision"),
        "inversegamma invgamma dinvgamma": _Spelling("inverse-gamma", "shape scale"),
        "lkj lkjcorr": _Spelling("lkj", "eta"),
        "dirichlet ddirch ddirich": _Spelling("dirichlet", "alpha"),
    }.items()
    for name in names.split()
}
_SYNONYMS = {"location": "mean", "mu": "mean", "meanlog": "mean", "sigma": "sd", "sdlog": "sd", "tau": "precision"}
_SYNONYMS |= {"nu": "df", "lambda": "rate", "min": "lower", "max": "upper", "lb": "lower", "ub": "upper"}

_WIDTH: dict[str, Callable[[float], float]] = {"sd": float, "scale": float, "variance": sqrt}
_WIDTH |= {"precision": lambda value: 1 / sqrt(value)}
_SCALE: dict[str, Callable[[float], float]] = {"scale": float, "rate": lambda value: 1 / value}
_FIELDS: dict[str, dict[str, dict[str, Callable[[float], float]]]] = {
    "uniform": {"lower": {"lower": float}, "upper": {"upper": float}},
    "beta": {"a": {"a": float}, "b": {"b": float}},
    "normal": {"a": {"mean": float}, "b": _WIDTH},
    "log-normal": {"a": {"mean": float}, "b": _WIDTH},
    "student-t": {"a": {"mean": float}, "b": _WIDTH, "df": {"df": float}},
    "logistic": {"a": {"mean": float}, "b": _SCALE},
    "laplace": {"a": {"mean": float}, "b": _SCALE},
    "gamma": {"a": {"shape": float}, "b": {"rate": float, "scale": lambda value: 1 / value}},
    "inverse-gamma": {"a": {"shape": float}, "b": {"scale": float}},
    "lkj": {"a": {"eta": float}},
    "dirichlet": {"a": {"alpha": float}},
}
"""For each field of a distribution, the arguments of which exactly one gives it."""

_ARITHMETIC: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_FUNCTIONS: dict[tuple[str, int], Any] = {("pow", 2): np.power, ("sqrt", 1): np.sqrt, ("log", 1): np.log}


def read_distribution(text: str) -> Distribution:
    """A distribution from its text. A ModelError says what is wrong, as part of a sentence."""
    cut = re.fullmatch(r"(.*\))\s*[TI]\s*\(([^,]*),(.*)\)", text.strip(), re.DOTALL)
    head, bracket, tail = (cut[1] if cut else text).partition("(")
    name = re.sub(r"[-_.\s]", "", head).lower()
    if name == "uniformpsi" and tail.strip() in ("", ")"):
        return Distribution("uniform-psi")
    if name not in _SPELLINGS or not bracket or (call := parse(f"f({tail}")).kind != "call":
        raise ModelError(f"the distributions are {_FORMS}")
    spelling = _SPELLINGS[name]
    given = dict(spelling.given) | _arguments(call, spelling)
    fields: dict[str, Any] = {"autoscale": bool(given.pop("autoscale", 0))}
    for field, ways in _FIELDS[spelling.kind].items():
        if len(keys := [key for key in ways if key in given]) != 1:
            raise ModelError(f"it has too few or too many numbers; the distributions are {_FORMS}")
        fields[field] = ways[keys[0]](given.pop(keys[0]))
    bounds = [(own.get("lower", -inf), own.get("upper", inf)) for own in (fields, given, dict(spelling.given))]
    if cut:
        bounds.append((_number(parse(cut[2].strip() or "-Inf")), _number(parse(cut[3].strip() or "Inf"))))
    lower, upper = np.max(bounds, axis=0)[0], np.min(bounds, axis=0)[1]
    if not lower < upper:
        raise ModelError("its lower bound must be below its upper bound")
    if spelling.kind in ("dirichlet", "lkj") and (lower, upper) != (-inf, inf):
        raise ModelError(f"{spelling.kind} takes no bounds")
    fields.update(lower=float(lower), upper=float(upper))
    return Distribution(spelling.kind, **fields)


def _arguments(call: Node, spelling: _Spelling) -> dict[str, float]:
    order, args, given = spelling.arguments.split(), list(call.args), dict[str, float]()
    allowed = {"lower", "upper", "autoscale", *(key for ways in _FIELDS[spelling.kind].values() for key in ways)}
    allowed -= {key for key, _ in spelling.given if key != "lower"}
    unnamed = [arg for arg in args if arg.kind != "keyword"]
    if ("mean", 0.0) in spelling.given and order and len(unnamed) > len(order) and _number(unnamed[-2]) == 0:
        del args[args.index(unnamed[-2])]  # half-cauchy(0, 2.5) names the location too
    for place, arg in enumerate(args):
        key = _SYNONYMS.get(arg.text, arg.text) if arg.kind == "keyword" else "".join(order[place : place + 1])
        if not key and spelling.kind == "normal":
            raise ModelError(f"say what {arg} is: sd={arg}, or write dnorm(mean, precision) as in BUGS")
        if key not in allowed or key in given:
            raise ModelError(f"{arg} does not belong there; the distributions are {_FORMS}")
        given[key] = _number(arg.args[0] if arg.kind == "keyword" else arg)
        positive = key not in ("mean", "lower", "upper", "autoscale")
        if not (1 / _LARGEST if positive else -_LARGEST) <= given[key] <= _LARGEST:
            raise ModelError(f"{key} must be {'positive, from 1e-12' if positive else 'from -1e12'} to 1e12")
    return given


def _number(node: Node) -> float:
    """The value of a number, or of arithmetic on numbers, such as 1/25 or pow(2.5, -2)."""
    if node.kind == "number" or node == Node("name", "Inf"):
        return number(node.text)
    values = [_number(arg) for arg in node.args]
    value = values[0] if node.kind == "brackets" else nan
    with np.errstate(all="ignore"):
        if node.kind == "op" and node.text in _ARITHMETIC:
            value = _ARITHMETIC[node.text](*[0.0, *values][-2:])
        elif node.kind == "call" and (node.text, len(values)) in _FUNCTIONS:
            value = _FUNCTIONS[node.text, len(values)](*values)
    if np.isnan(value):
        raise ModelError(f"{node} should be a number")
    return float(value)
