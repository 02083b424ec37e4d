"""The links that a formula may have, and how users choose them."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from gibbscr.errors import ModelError
from gibbscr.program.kinds import CellKind


class Link(NamedTuple):
    name: str
    kind: int
    width: float
    """What a step of one logit is on this scale, roughly: the ratio of the latent errors' sds. It scales the
    default priors, so that they say much the same about probabilities under every link."""


LOGIT, LOG = Link("logit", CellKind.LOGIT, 1.0), Link("log", CellKind.LOG, 1.0)
LINKS = {own.name: own for own in (LOGIT, Link("probit", CellKind.PROBIT, 0.6), Link("cloglog", CellKind.CLOGLOG, 0.7))}


def read_link(text: object) -> Link:
    name = re.sub(r"[-_\s]", "", str(text)).lower().replace("complementary", "c")
    if name not in LINKS:
        raise ModelError(f"There is no link {str(text)[:50]!r}. On offer: {', '.join(LINKS)}.")
    return LINKS[name]


def read_links(given: object, probabilities: Collection[str]) -> dict[str, str]:
    """Each probability's link, from "probit" for all, "phi=probit, p=cloglog", a list or a dict."""
    if isinstance(given, Mapping):
        given = [f"{key}={value}" for key, value in given.items()]
    texts = [] if given is None else given if isinstance(given, list | tuple) else [given]
    named: dict[str, str] = {}  # the link for all the others has no name
    for part in (part for text in texts for part in re.split("[,;]", str(text))):
        name, _, link = (piece.strip() for piece in part.replace(":", "=").rpartition("="))
        name = "recovery" if name == "r" and "recovery" in probabilities else name
        if name and name not in probabilities:
            raise ModelError(f"{name[:50]} takes no link in this model. Those that do: {', '.join(probabilities)}.")
        if named.setdefault(name, read_link(link).name) != read_link(link).name:
            both = f"{named[name]} and {read_link(link).name}"
            raise ModelError(f"{name or 'The model'} is given two links, {both}. Give one, as in phi=cloglog,p=probit.")
    for_all = dict.fromkeys(probabilities, named.pop("")) if "" in named else {}
    return for_all | named
