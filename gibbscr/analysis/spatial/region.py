"""The number of animals whose centres lie in a part of the mask."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.analysis.spatial.surface import Whereabouts
from gibbscr.analysis.wording.display import Shown
from gibbscr.data.columns import Table
from gibbscr.data.options import Options
from gibbscr.data.sources import naming
from gibbscr.data.spatial.habitat import mask_from_table, open_habitat, refuse_degrees
from gibbscr.data.survey import SQUARE_METRES, Mask, masks
from gibbscr.errors import DataError, GibbscrWarning
from gibbscr.pointwise.draws import generator
from gibbscr.program import Floats
from gibbscr.sampling import Fit
from gibbscr.sampling.tables import in_short

_COVERED = 0.95  # the share of a region that the mask's cells should make up
_PARTS = 4  # a cell on the region's edge is judged by so many points each way


@dataclass(frozen=True, eq=False, repr=False)
class Region(Shown):
    """The animals in a region: `N`, those that were there; `expected.N`, the sum of D over it; and `D`, that per ha."""

    draws: Mapping[str, Floats]
    """Of each row of the table."""
    hectares: Mapping[str, float]
    """For each session, the part of the region that the mask covers."""
    warnings: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The mean, sd, median and 95% interval of each."""
        rows = [[x.mean(), x.std(ddof=1), *np.quantile(x, [0.025, 0.5, 0.975])] for x in self.draws.values()]
        return pd.DataFrame(rows, pd.Index(list(self.draws), name="variable"), ["mean", "sd", "q2.5", "q50", "q97.5"])

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        yield f"Animals whose centres are in the region, which has {max(self.hectares.values()):,.6g} ha of habitat"
        yield in_short(self.table)


def region(fit: Fit, area: Any, *, draws: int = 1000, seed: int = 0) -> Region:
    """The number of animals whose activity centres are in a region, such as a reserve within the mask.

    Parameters
    ----------
    fit : Fit
        A run of a spatial model.
    area : path, polygon or DataFrame
        A polygon in GeoJSON or from shapely, in the detectors' coordinates; or a table of cells, as for a mask.
    draws, seed : int
        The most draws to use, and the seed with which the animals are placed in each.

    Returns
    -------
    Region

    Examples
    --------
    >>> import gibbscr as cr
    >>> made = cr.simulate("cameras", seed=1)
    >>> fit = cr.sample(made.model, made.data, chains=1, burnin=100, draws=50, seed=1, progress=False)
    >>> cells = {"x": [2500, 2500, 3500, 3500], "y": [2500, 3500, 2500, 3500]}
    >>> cr.region(fit, cells, draws=20).table.index.tolist()
    ['N', 'expected.N', 'D']
    """
    where, rng = Whereabouts(fit, draws, "The number in a region"), generator(seed)
    sessions = where.survey.sessions
    with naming(area, "the region"):
        shape = open_habitat(area, Options())
        if isinstance(shape, Table):
            shape = mask_from_table(shape, None, Options())[0]
        else:
            refuse_degrees(shape, sessions[0].mask.xy)
        shares = [_shares_inside(shape, session.mask) for session in sessions]
        if not any(share.any() for share in shares):
            raise DataError("it holds no cell of the mask; give it in the same coordinates as the detectors")
    realised, expected = np.zeros((2, len(sessions), len(where.thetas)))
    for draw in where:
        for index, share in enumerate(shares):
            expected[index, draw], missed = where.animals(index) @ share
            inside = np.array([chances @ share[cells] for _, cells, chances in where.detected(index)])
            realised[index, draw] = rng.poisson(missed) + (rng.random(len(inside)) < inside).sum()
    hectares = {s.label: float(share.sum() * s.mask.cell_area) for s, share in zip(sessions, shares, strict=True)}
    density = expected / np.array([[covered or np.nan] for covered in hectares.values()])
    labels = [f"[{session.label}]" * (len(sessions) > 1) for session in sessions]
    tables = {"N": realised, "expected.N": expected, "D": density}
    found = {name + label: row for name, table in tables.items() for label, row in zip(labels, table, strict=True)}
    result = Region(found, hectares, tuple(_warnings(shape, min(hectares.values()))))
    for message in result.warnings:
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    return result


def _shares_inside(shape: Any, mask: Mask) -> Floats:
    """The share of each cell of the mask that lies in a polygon, or in the cells of another mask."""
    from scipy.spatial import KDTree

    tree = KDTree(shape.xy) if isinstance(shape, Mask) else None
    shares = np.zeros(len(mask.xy))
    for offset in masks.split(Mask(np.zeros((1, 2)), mask.spacing), _PARTS).xy:
        points = mask.xy + offset
        if tree is None:
            shares += masks.inside(shape, points)
        else:
            shares += np.isfinite(tree.query(points, p=np.inf, distance_upper_bound=shape.spacing / 2 * 1.0001)[0])
    return shares / _PARTS**2


def _warnings(shape: Any, covered: float) -> Iterator[str]:
    whole = shape.area if isinstance(shape, Mask) else shape.area / SQUARE_METRES
    if covered < _COVERED * whole:
        yield (
            f"The mask covers only {covered:,.6g} of the region's {whole:,.6g} ha, and no animal is counted in the "
            "rest. If that is habitat too, fit the model again with a mask that holds the whole region."
        )
