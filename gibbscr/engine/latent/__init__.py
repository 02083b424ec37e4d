"""The latent step: one interface, and an implementation for each kind of latent structure."""

from gibbscr.engine.latent.circuit import CircuitModel
from gibbscr.engine.latent.interface import LatentChain, LatentModel
from gibbscr.engine.latent.spatial import SpatialModel
from gibbscr.engine.latent.spell import SpellModel
from gibbscr.engine.tables import Tables
from gibbscr.program import Program

__all__ = ["LatentChain", "LatentModel", "latent_model"]


def latent_model(
    program: Program, form: str | None = None, monitor: tuple[str, ...] = (), tables: Tables | None = None
) -> LatentModel:
    """`monitor` holds the names that are none of the program's outputs. One that is unknown is refused.

    A caller that has the program's `tables` already can save their memory by sharing them.
    """
    if program.circuit is not None:
        return CircuitModel(program, program.circuit, form, monitor, tables or Tables(program))
    if program.encounters is not None:
        return SpatialModel(program, program.encounters, form, monitor)
    return SpellModel(program, form, monitor)
