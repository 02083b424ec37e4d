"""Find the animals whose part of the model is the same as an earlier animal's, before any density is written.

An *animal* here is a set of states that the stochastic nodes join, together with those nodes. Two animals are *twins*
if renaming the states of one, in order, turns its nodes into the other's: the same statements, data and parameters.
Their likelihoods are then equal. Most animals of a large study have twins. The first of a kind is the *original*.

Writing and simplifying the densities takes most of a compilation's time and memory. So only the originals get
densities, and each of their twins lists the same factors again. Every animal keeps its own states and its own place
in the data, so that totals, paths and pointwise likelihoods are as they would be otherwise.
"""

import numpy as np

from gibbscr.bugs.algebra.arrays import Hashes, Indices, concatenated, distinct, ranks, scrambled
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.structure.dependence import components
from gibbscr.bugs.structure.factors import Factors
from gibbscr.bugs.unrolling.nodes import Batch

FEWEST_STATES = 2000
"""With fewer, the search would cost more time than it could save."""

_NO_ANIMAL = -1


class NotTwins(Exception):
    """A derived node treats two twins differently, so that each needs densities of its own after all."""


class Twins:
    """Animals are compared by hashes of 64 bits, as the groups of `Groups.first_alike` are."""

    def __init__(self, graph: Graph, batches: list[Batch], states: Indices, ranges: Indices) -> None:
        """`batches` are the stochastic nodes of the posterior. `ranges` has each state's least and greatest value."""
        families = [np.column_stack([batch.x.nodes, batch.parents]) for batch in batches]
        self.animal_of_state, animal_of_nodes = components(graph, states, families)
        self._animal_of = dict(zip(batches, animal_of_nodes, strict=True))

        of_states = identities(ranks(self.animal_of_state), *ranges.T)
        hashes = graph.hashes(concatenated(families), states, of_states)
        of_nodes = [_row_hashes(hashes[nodes], number) for number, nodes in enumerate(families)]
        signature = np.zeros(self.animal_of_state.max() + 1, np.uint64)
        np.add.at(signature, self.animal_of_state, of_states)
        for animals, of_batch in zip(animal_of_nodes, of_nodes, strict=True):
            np.add.at(signature, animals[animals != _NO_ANIMAL], of_batch[animals != _NO_ANIMAL])
        self._original = _first_equal(signature)

        self.original_of_state = self._counterparts(self.animal_of_state, of_states)
        """For each state, the position of the corresponding state of the original."""
        self._original_of = {
            batch: self._counterparts(self._animal_of[batch], of_batch)
            for batch, of_batch in zip(batches, of_nodes, strict=True)
        }

    def _counterparts(self, animals: Indices, hashes: Hashes) -> Indices:
        """For each item, the position of the original animal's item with the same hash."""
        counterparts = np.arange(len(animals))
        items = np.flatnonzero(animals != _NO_ANIMAL)
        originals = self._original[animals[items]]
        originals_first = np.argsort(originals != animals[items], kind="stable")
        items, originals = items[originals_first], originals[originals_first]
        counterparts[items] = items[_first_equal(scrambled(hashes[items] + scrambled(originals)))]
        return counterparts

    def originals(self, batch: Batch) -> Indices:
        """For each node of a batch, the place of the corresponding node of the original."""
        return self._original_of.get(batch, np.arange(len(batch)))

    def animals(self, factors: Factors, batches: list[Batch]) -> Indices:
        """The animal of each factor that reads a state. `batches` are those of the joint density."""
        animals = np.full(len(factors.nodes), _NO_ANIMAL)
        for number in distinct(factors.batch).tolist():
            if batches[number] not in self._animal_of:
                raise NotTwins  # the priors have rewritten this batch
            of_batch = factors.batch == number
            animals[of_batch] = self._animal_of[batches[number]][factors.place[of_batch]]
        return animals


def identities(rank: Indices, least: Indices, most: Indices) -> Hashes:
    """A hash for each state, which knows it only by its place within its animal and by its values."""
    of_rank = scrambled(~rank)  # negative, so that no rank has the hash of a node's number
    return scrambled(scrambled(of_rank + least.astype(np.uint64)) ^ most.astype(np.uint64))


def _row_hashes(hashes: Hashes, batch_number: int) -> Hashes:
    of_rows = np.repeat(scrambled([batch_number]), len(hashes))
    for column in hashes.T:
        of_rows = scrambled(of_rows + scrambled(column))
    return of_rows


def _first_equal(keys: Hashes) -> Indices:
    """For each key, the position at which it first occurs."""
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    return np.asarray(first[kind])
