"""Moves of an animal's whole path, for states that are not summed out; see csrc/updates/paths.pxi."""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit import CircuitChain
from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.layouts import Array, Indices, starts
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import NO_TARGETS, Update, Workspace
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.program import Program

_ELEMENT = re.compile(r"([^\[]+)\[([0-9]+(?:,[0-9]+)+)\]")  # of an array with two indices or more
_STATES_PER_MOVE = 2  # a move costs about as much as changing so many states singly
_CODE_BITS = 63  # a path with more possible values has no code, and so no tally
_REMEMBERED = 0.25  # the share of the tallies that is kept at the end of an early phase of burn-in
_TALLY = np.dtype([("code", np.uint64), ("count", np.float64)])


class PathMoves(Update):
    name = "moves of each animal's path"

    def __init__(self, program: Program, blanket: BlanketPlan, paths: list[list[int]]) -> None:
        log_values = np.log2(program.parameters.upper - program.parameters.lower)
        has_code = [log_values[path].sum() < _CODE_BITS for path in paths]
        paths = [paths[k] for k in np.argsort(np.logical_not(has_code), kind="stable")]
        self._coded_paths = sum(has_code)
        self.targets = np.array([state for path in paths for state in path], np.int64)
        self.path_start = starts([len(path) for path in paths])
        self._cost = blanket.beginning_cost + _STATES_PER_MOVE * blanket.cost(self.targets[self.path_start[:-1]])

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    def build(self, chain: Workspace) -> _kernels.Update:
        assert isinstance(chain.latent, CircuitChain)
        return self.on(chain.latent.blanket)

    def on(self, blanket: _kernels.Blanket) -> _kernels.PathMoves:
        """A kernel that has tallied no path yet."""
        self._tallies = private((self._coded_paths, _kernels.TALLIED_PATHS), _TALLY)
        return _kernels.PathMoves(blanket, self.targets, self.path_start, self._tallies)

    @property
    def checkpointed(self) -> list[Array]:
        return [self._tallies]

    def is_safe(self) -> bool:
        return bool(((self._tallies["count"] >= 0) & (self._tallies["count"] < np.inf)).all())

    def learn(self, window: Window, chain: Workspace) -> None:
        """The paths of a chain that is still settling are soon forgotten."""
        if window.phase < Phase.THIRD_FIT:
            self._tallies["count"] *= _REMEMBERED

    def cost(self) -> float:
        return self._cost


def find_paths(labels: tuple[str, ...], states: Indices) -> list[list[int]]:
    """Each animal's states in the order of time, as their labels show them.

    A study has more animals than occasions, so time is taken to be the first or the last index, whichever runs less
    far. If that is wrong the moves are merely less useful.
    """
    variables: dict[str, dict[tuple[int, ...], int]] = defaultdict(dict)
    for state in states.tolist():
        if found := _ELEMENT.fullmatch(labels[state]):
            variables[found[1]][tuple(map(int, found[2].split(",")))] = state
    paths = []
    for elements in variables.values():
        extents = np.max(list(elements), axis=0)
        direction = -1 if extents[0] < extents[-1] else 1
        ordered = sorted((indices[::direction], state) for indices, state in elements.items())
        animals = [indices[:-1] for indices, _ in ordered]
        cuts = [0, *(k for k in range(1, len(animals)) if animals[k] != animals[k - 1]), len(animals)]
        paths += [[state for _, state in ordered[first:stop]] for first, stop in pairwise(cuts)]
    if all(len(path) == 1 for path in paths):
        return []
    # Any other state, such as whether an animal is real, is a path by itself.
    return paths + [[state] for state in np.setdiff1d(states, np.concatenate(paths)).tolist()]
