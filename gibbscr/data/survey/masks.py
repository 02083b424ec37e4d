"""Masks that are laid out here: around the detectors, or inside a polygon."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.survey import Detections, Floats, Mask, distances_to
from gibbscr.errors import DataError

COLUMNS = 64
"""Across the buffered detectors, as in secr, so that its published fits can be repeated."""

_BUFFER = 5.0  # in rough sigmas. A half-normal curve needs 4, and the rough sigma tends to be low.
_MANY_CELLS = 50_000  # secr's rule gives more than this only for a long, thin layout, which does not need them
_COARSER = "give a larger --spacing or a smaller --buffer, and check that the coordinates are metres"


def rounded(length: float, *, up: bool) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(f"{(math.ceil if up else math.floor)(length / unit) * unit:.2g}")


def default_buffer(sigma: float) -> float:
    return rounded(_BUFFER * sigma, up=True)


def fine_spacing(sigma: float, detections: Detections) -> float:
    """Cells that are small beside sigma, and beside the posterior of a centre, which narrows with each detection."""
    each = detections.number.sum() / len(np.unique(detections.animal)) if len(detections.number) else 1.0
    return rounded(sigma * min(0.6, 1.5 / math.sqrt(each)), up=False)


def default_spacing(detectors: Floats, buffer: float, fine: float) -> float:
    """That of secr, unless it is too coarse or needlessly fine."""
    width, height = np.ptp(detectors, axis=0) + 2 * buffer
    spacing = float(width / COLUMNS)
    too_many = COLUMNS * height / spacing > _MANY_CELLS
    return fine if spacing > 1.25 * fine or too_many else spacing


def buffered(detectors: Floats, buffer: float, spacing: float) -> Mask:
    """The cells whose centres are within the buffer of a detector."""
    corner = detectors.min(axis=0) - buffer
    # Only square blocks near a detector are searched, so that distant clusters cost no more than close ones.
    side = math.ceil(min(buffer / spacing, LIMITS["cells in a mask"])) + 1
    home = np.unique(np.floor((detectors - corner) / (side * spacing)), axis=0)
    blocks = np.unique((home[:, None] + _lattice(3, 3) - 1).reshape(-1, 2), axis=0)
    check_limit("cells in a mask", len(blocks) * side**2 / 9, _COARSER)
    xy = corner + spacing * ((side * blocks[:, None] + _lattice(side, side)).reshape(-1, 2) + 0.5)
    xy = xy[distances_to(detectors, xy) <= buffer]
    check_limit("cells in a mask", len(xy), _COARSER)
    if not len(xy):
        raise DataError(f"no cell of {spacing:g} m lies within {buffer:g} m of a detector; give a smaller --spacing")
    return Mask(xy[np.lexsort(xy.T)], spacing, buffer=buffer)


def within_polygon(polygon: Any, spacing: float) -> Mask:
    """The cells whose centres are inside a shapely polygon."""
    left, bottom, right, top = polygon.bounds
    columns, rows = (math.ceil(min(length / spacing, 1e12)) for length in (right - left, top - bottom))
    # A thin or scattered polygon may fill little of its box, all of which is searched.
    check_limit("cells in a mask", max(polygon.area / spacing**2, columns * rows / 20), _COARSER)
    xy = np.array([left, bottom]) + spacing * (_lattice(rows, columns)[:, ::-1] + 0.5)
    xy = xy[inside(polygon, xy)]
    if not len(xy):
        raise DataError(f"the polygon holds no cell of {spacing:g} m; give a smaller --spacing")
    return Mask(xy, spacing)


def inside(polygon: Any, xy: Floats) -> Any:
    """Which points lie in a shapely polygon."""
    import shapely

    return shapely.intersects_xy(polygon, xy[:, 0], xy[:, 1])


def clipped(mask: Mask, detectors: Floats, buffer: float) -> Mask:
    """Without the cells that lie beyond the buffer."""
    near = distances_to(detectors, mask.xy) <= buffer
    if not near.any():
        raise DataError(f"no cell of the mask lies within {buffer:g} m of a detector; check its coordinates")
    return replace(_taken(mask, np.flatnonzero(near)), buffer=buffer)


def split(mask: Mask, parts: int) -> Mask:
    """The same habitat, with each cell cut into `parts` by `parts` smaller ones that keep its covariates."""
    offsets = mask.spacing * ((_lattice(parts, parts) + 0.5) / parts - 0.5)
    finer = _taken(mask, np.repeat(np.arange(len(mask.xy)), parts**2))
    return replace(finer, xy=(mask.xy[:, None] + offsets).reshape(-1, 2), spacing=mask.spacing / parts)


def _taken(mask: Mask, cells: Any) -> Mask:
    covariates = mask.covariates.iloc[cells].reset_index(drop=True) if mask.covariates.size else mask.covariates
    return replace(mask, xy=mask.xy[cells], covariates=covariates)


def _lattice(columns: int, rows: int) -> Floats:
    return np.indices((columns, rows), dtype=float).reshape(2, -1).T
