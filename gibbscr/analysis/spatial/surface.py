"""The posterior of density at each cell of the mask, and of each detected animal's centre."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gibbscr.analysis.sample import posterior
from gibbscr.data.survey import Survey
from gibbscr.engine.latent.spatial.places import Places
from gibbscr.errors import ModelError
from gibbscr.program import Floats
from gibbscr.sampling import Fit

DRAWS = 200
"""The centres are summed out exactly in each draw, so few draws give a smooth map."""


def survey_of(fit: Fit, what: str) -> Survey:
    survey = getattr(fit.data, "survey", None) if isinstance(fit, Fit) else None
    if survey is None:
        raise ModelError(f"{what} takes a fit of a spatial model, as from --model spatial.")
    return survey


class Whereabouts:
    """Iterating sets the parameters to each of some draws in turn, and the methods answer for that draw."""

    def __init__(self, fit: Fit, draws: int, what: str) -> None:
        self.survey = survey_of(fit, what)
        self.thetas, self.places = np.concatenate(list(posterior(fit, draws))), Places(fit.program)
        self._groups = len(self.places.model.habitat.groups)

    def __iter__(self) -> Iterator[int]:
        for draw, theta in enumerate(self.thetas):
            self.places.at(theta)
            yield draw

    def animals(self, session: int) -> Floats:
        """(2, cells) the expected number of animals of all groups in each cell, and of those never detected."""
        return np.sum([self.places.animals(session * self._groups + k) for k in range(self._groups)], axis=0)

    def detected(self, session: int) -> Iterator[tuple[int, np.ndarray, Floats]]:
        """Each detected animal's row in the data, the cells where its centre may be, and their chances."""
        for animal in np.flatnonzero(self.survey.session == session).tolist():
            yield animal, *self.places.centre(animal)


def density_surface(fit: Fit, *, draws: int = DRAWS) -> pd.DataFrame:
    """Density in each cell of the mask, in animals per hectare, with its posterior sd.

    Parameters
    ----------
    fit : Fit
        A run of a spatial model.
    draws : int
        The most draws to use.

    Returns
    -------
    pandas.DataFrame
        A row for each `session` and cell at `x` and `y`. `expected` is D there, by the formula for density.
        `realised` is the density of the animals that were in fact there, given the detections. Each has its `_sd`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> made = cr.simulate("cameras", seed=1)
    >>> fit = cr.sample(made.model, made.data, chains=1, burnin=100, draws=50, seed=1, progress=False)
    >>> cr.density_surface(fit, draws=20).columns.tolist()
    ['session', 'x', 'y', 'expected', 'expected_sd', 'realised', 'realised_sd']
    """
    where = Whereabouts(fit, draws, "A surface of density")
    sessions = where.survey.sessions
    sums = [np.zeros((4, len(session.mask.xy))) for session in sessions]
    for _ in where:
        for index, total in enumerate(sums):
            # Given the parameters, a cell holds a Poisson number of missed animals and each detected one by chance.
            expected, mean = where.animals(index)
            variance = mean.copy()
            for _, cells, chances in where.detected(index):
                mean[cells] += chances
                variance[cells] += chances * (1 - chances)
            total += [expected, expected**2, mean, variance + mean**2]
    tables = []
    for session, total in zip(sessions, sums, strict=True):
        columns = {"session": session.label, "x": session.mask.xy[:, 0], "y": session.mask.xy[:, 1]}
        for name, (mean, square) in zip(
            ("expected", "realised"), total.reshape(2, 2, -1) / len(where.thetas), strict=True
        ):
            sd = np.sqrt(np.maximum(square - mean**2, 0))
            columns |= {name: mean / session.mask.cell_area, f"{name}_sd": sd / session.mask.cell_area}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def centre_moments(fit: Fit, draws: int = DRAWS) -> tuple[Floats, Floats]:
    """The (animals, 2) posterior means of the detected animals' centres, and their (animals, 2, 2) covariances."""
    where = Whereabouts(fit, draws, "A map of centres")
    survey = where.survey
    # Moments are taken about a place of each animal, since coordinates may be in the millions.
    origins = survey.places[np.unique(survey.detections.animal, return_index=True)[1]]
    means, products = np.zeros((len(origins), 2)), np.zeros((len(origins), 2, 2))
    for _ in where:
        for index, session in enumerate(survey.sessions):
            for animal, cells, chances in where.detected(index):
                offsets = session.mask.xy[cells] - origins[animal]
                means[animal] += chances @ offsets / len(where.thetas)
                products[animal] += (offsets.T * chances) @ offsets / len(where.thetas)
    return origins + means, products - means[:, :, None] * means[:, None]
