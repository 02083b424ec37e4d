"""The probabilities and options that several families share. It imports nothing heavy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from gibbscr.errors import ModelError
from gibbscr.formulas.probability import Probability

Priors = str | Sequence[str] | Mapping[str, str] | None
Fixes = str | Sequence[str] | Mapping[str, float] | None
Links = str | Sequence[str] | Mapping[str, str] | None
Factors = str | Sequence[str] | None
Augment = int | Mapping[str, int] | None

MOST_CLASSES = 10  # data rarely support more than three


@dataclass(frozen=True)
class Setting:
    """A family's option that is not a formula. Without `choices` or `read` it is a switch."""

    name: str
    meaning: str
    choices: tuple[str, ...] = ()
    read: Callable[[str], Any] | None = None  # from the command line's text
    metavar: str | None = None
    is_list: bool = False  # if it is repeated, its values are joined, and are not alternative models


def _read_augment(text: str) -> int | dict[str, int]:
    if "=" not in text:
        return int(text)
    sizes = {part.rpartition("=")[0].strip(): int(part.rpartition("=")[2]) for part in text.split(",")}
    if len(sizes) <= text.count(","):
        raise ValueError("a group is named twice")
    return sizes


PHI = Probability("phi", 'survival, such as "~ sex + (1|time)"', "interval", per_time=True)
P = Probability("p", "capture or detection", "capture")
RECOVERY = Probability("r", "recovery of the dead; histories are live-dead pairs", "interval", "recovery", marked=True)
PI = Probability("pi", "", "study", shares="class", log_scale=True)
INCLUSION = Probability("psi", "", "study")
AUGMENT = Setting("augment", "all-zero histories for each group, or male=200,female=300", (), _read_augment, "NZ")
SIZE_BY = Setting("size_by", "factors for whose levels N is reported, if no formula has them", (), str, "COLS", True)
LINK = Setting("link", "probit or cloglog in place of the logit, or phi=cloglog,p=probit", (), str, "LINK")
CLASSES = Setting("classes", "the number of hidden classes, for formulas with the variable class", (), int, "2")


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most or value % 1:
        raise ModelError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return round(float(value))


def names(given: Any, option: str) -> list[str]:
    """From a list, or from text with commas."""
    if not isinstance(given, str | list | tuple | None):
        raise ModelError(f'{option} is a list of names, such as ["A", "B"].')
    return [str(name).strip() for name in (given.split(",") if isinstance(given, str) else given or ())]
