"""A simulated data set, with the truth behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.histories import Data
from gibbscr.engine import Variable
from gibbscr.families import Model
from gibbscr.simulation.values import labels


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Made by `simulate`. `gibbscr.sample(simulation.model, simulation.data)` fits it.

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.simulate("grouse", seed=1).truth["Nsuper"]
    400.0
    """

    data: Data
    """What the field workers would have: a row for each animal caught, or in occupancy for each site."""
    model: Model
    truth: Mapping[str, Any]
    """True values under the names, and with the axes, of the fit's variables. NaN where there is none."""
    z: NDArray[np.bool_]
    """(animals, occasions) alive in the population: the rows of `data`, then the animals never caught.

    In occupancy, whether each site is occupied.
    """
    seed: int
    _variables: Mapping[str, Variable] = field(default_factory=dict)
    states: NDArray[np.object_] | None = None
    """As `z`, the name of each state, or "" where the animal is not followed. None where `z` says it all."""
    centres: NDArray[np.float64] | None = None
    """In a spatial model, the x and y of each animal's activity centre, in the order of `z`."""

    def summary(self) -> "pd.Series[float]":
        """The true values, labelled as the rows of a fit's summary are.

        Returns
        -------
        Series

        Examples
        --------
        >>> import gibbscr as cr
        >>> float(cr.simulate("geese", animals=100, seed=1).summary()["move[A,B]"])
        0.26
        """
        index = [label for name in self.truth for label in labels(self._variables[name])]
        values = np.concatenate([np.zeros(0), *map(np.ravel, self.truth.values())])
        return pd.Series(values, pd.Index(index, name="variable"), name="truth").dropna()

    def __repr__(self) -> str:
        return f"<Simulation of {self.model.name} with seed {self.seed}: {self.data}; true {', '.join(self.truth)}>"
