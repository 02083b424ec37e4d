"""A set of candidate models: one for each combination of the options that have several values."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from gibbscr.errors import ModelError
from gibbscr.families.declarations import FAMILIES, declare
from gibbscr.families.model import Model

MOST_MODELS = 256


def require_few(count: int) -> None:
    if not 0 < count <= MOST_MODELS:
        raise ModelError(f"A set has from 1 to {MOST_MODELS} candidate models, and this has {count:,}.")


def links_by_target(texts: Iterable[str]) -> list[list[str]]:
    """Links such as "probit" and "phi=cloglog", grouped by what they are for. Those of a group are alternatives."""
    groups: dict[frozenset[str], list[str]] = {}
    for text in dict.fromkeys(texts):
        targets = (part.replace(":", "=").rpartition("=")[0].strip() for part in re.split("[,;]", text))
        groups.setdefault(frozenset(targets), []).append(text)
    return list(groups.values())


def candidates(shared: Mapping[str, Any], alternatives: Mapping[str, Sequence[Any]]) -> list[Model]:
    """`shared` is a declaration, which each combination of the `alternatives` completes.

    A combination sheds the options that it has no use for, such as the classes where no formula has `class`, and
    those that are then alike count once. Every value must serve some model.
    """
    alternatives = dict(alternatives)
    if "link" in alternatives:
        alternatives["link"] = [",".join(links) for links in product(*links_by_target(alternatives["link"]))]
    if not all(alternatives.values()):
        require_few(0)
    every = [{**shared, **dict(zip(alternatives, values, strict=True))} for values in product(*alternatives.values())]
    if math.prod(map(len, alternatives.values())) == 1:
        return [declare(every[0])]
    has_mixtures = any(declaration.get("classes", 1) != 1 for declaration in every)
    kept: list[dict[str, Any]] = []
    for declaration in every:
        family = FAMILIES.get(declaration["model"])
        reduced = family.reduced(declaration, among_mixtures=has_mixtures) if family else declaration
        if reduced is not None and reduced not in kept:
            kept.append(reduced)
    for key, values in ({key: [value] for key, value in shared.items()} | alternatives).items():
        for value in values:
            if not any(declaration.get(key) == value for declaration in kept):
                raise _unused(key, value)
    return [declare(declaration) for declaration in kept]


def _unused(key: str, value: Any) -> ModelError:
    cure = "Leave it out."
    if key == "classes":
        cure = 'Give formulas with class and without, as in --p "~ class" --p "~ 1".'
    return ModelError(f"No model of this set can use --{key.replace('_', '-')} {value!r}. {cure}")
