"""Formulas and data in, a Program out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gibbscr.models.declarations import declare as declare
    from gibbscr.models.families import CJS as CJS
    from gibbscr.models.families import JS as JS
    from gibbscr.models.families import Model as Model
    from gibbscr.models.families import Occupancy as Occupancy
    from gibbscr.models.sources import published as published

# Imported on first use, so that the command line can list the catalogue without numpy.
_HOMES = dict.fromkeys(("CJS", "JS", "Model", "Occupancy"), "families") | {
    "declare": "declarations",
    "published": "sources",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gibbscr.models' has no attribute {name!r}")
    return getattr(import_module(f"gibbscr.models.{_HOMES[name]}"), name)
