"""Blocks of parameters that are independent in the posterior, which the collapsed moves take one at a time.

A proposal for all of them would be rejected whenever one block is in trouble. Apart, each block has its own step size
and its own share of the time, and the independence move works in few dimensions.
"""

from dataclasses import dataclass

import numpy as np

from gibbscr.engine.latent import LatentModel, latent_model
from gibbscr.engine.layouts import Indices, Mask
from gibbscr.engine.tables import Tables
from gibbscr.program import Program
from gibbscr.program.separation import Separation

_MOST_BLOCKS = 12  # each takes some milliseconds to set up and to tune, so more components have to share them
_FEWEST_PARAMETERS = 5  # in an average block. One proposal serves so few as well as several would
_MOST_NODES = 4_000_000  # of a circuit, times its blocks, each of which passes through all of them to be laid out
_MOST_EXTRA_COST = 2.0  # of all blocks' gradients, over that of the whole. Small blocks fill vector instructions badly


@dataclass(frozen=True, eq=False)
class Block:
    members: Mask
    tables: Tables
    model: LatentModel
    """Both have all of theta, but only the members' share of the likelihood."""


def independent_blocks(program: Program, model: LatentModel) -> list[Block]:
    """Two or more that cover theta, or none if it is better moved as a whole."""
    most = min(_MOST_BLOCKS, program.size // _FEWEST_PARAMETERS)
    if program.circuit is not None:
        most = min(most, _MOST_NODES // program.circuit.size)
    if most < 2 or program.encounters is not None or model.nonsmooth.any():
        return []
    separation = Separation(program)
    numbers = _shared_out(separation.components, separation.has_likelihood(), most)
    if not numbers.any():
        return []
    blocks = []
    for number in range(numbers.max() + 1):
        part = separation.part(numbers == number)
        blocks.append(Block(numbers == number, Tables(part), latent_model(part, "counts")))
    is_cheap = sum(block.model.gradient_cost for block in blocks) <= _MOST_EXTRA_COST * model.gradient_cost
    return blocks if is_cheap else []


def _shared_out(components: Indices, has_likelihood: Mask, most: int) -> Indices:
    """The block of each parameter. Each component in turn, the largest first, goes to the smallest block so far.

    Components that have only their priors come last, so that no block is without data.
    """
    _, first, component, sizes = np.unique(components, return_index=True, return_inverse=True, return_counts=True)
    has_data = has_likelihood[first]
    totals, block = np.zeros(int(np.clip(has_data.sum(), 1, most))), np.zeros(len(sizes), np.int64)
    for k in np.lexsort((-sizes, ~has_data)) if len(totals) > 1 else ():
        block[k] = totals.argmin()
        totals[block[k]] += sizes[k]
    return block[component]
