"""Formulas and data in, a Program out. Each family of models is declared in a file of its own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gibbscr.families.cjs import CJS as CJS
    from gibbscr.families.closed import Closed as Closed
    from gibbscr.families.declarations import declare as declare
    from gibbscr.families.dynamic_occupancy import DynamicOccupancy as DynamicOccupancy
    from gibbscr.families.js import JS as JS
    from gibbscr.families.known_fate import KnownFate as KnownFate
    from gibbscr.families.literature.sources import published as published
    from gibbscr.families.model import Model as Model
    from gibbscr.families.multistate import Multistate as Multistate
    from gibbscr.families.occupancy import Occupancy as Occupancy
    from gibbscr.families.pradel import Pradel as Pradel
    from gibbscr.families.recovery import Recovery as Recovery
    from gibbscr.families.robust import RobustDesign as RobustDesign
    from gibbscr.families.spatial import Spatial as Spatial

CLASSES = {
    "CJS": "cjs",
    "JS": "js",
    "Occupancy": "occupancy",
    "Multistate": "multistate",
    "RobustDesign": "robust",
    "Closed": "closed",
    "DynamicOccupancy": "dynamic_occupancy",
    "KnownFate": "known_fate",
    "Recovery": "recovery",
    "Pradel": "pradel",
    "Spatial": "spatial",
}
"""Each family's class, and its file."""

# Imported on first use, so that the command line can list the catalogue without numpy.
_HOMES = CLASSES | {"Model": "model", "declare": "declarations", "published": "literature.sources"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gibbscr.families' has no attribute {name!r}")
    return getattr(import_module(f"gibbscr.families.{_HOMES[name]}"), name)
