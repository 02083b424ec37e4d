"""The points of the masks, arranged in tiles for the kernel. See csrc/latent/spatial/tiles.pxi.

A mask is cut by a grid into bins. On a raster a bin is one tile of SIDE rows by SIDE columns, and its places without
habitat are padding. Any other mask, such as a rotated one, fills the tiles of each bin with its points in any order.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Floats, Indices, starts
from gibbscr.program.encounters import HECTARE, Habitat

SIDE = _kernels.TILE_SIDE
TILE = SIDE * SIDE

_FIELDS = ("raster", "points", "tile_start", "tile_stop", "columns", "rows", "x_axis", "y_axis", "bins")
TILED_MASK = np.dtype([(name, np.int64) for name in _FIELDS])

_MOST_BINS = 4_000_000  # in the grid of one mask, whose index then takes 16 MB
_MOST_COLUMNS = 8_192  # of bins in a raster, each of which takes 6 kB of every chain's memory
_MOST_PADDING = 5  # places in a raster's tiles for each of its points
_BIN_WIDTH = 7.5  # cells, so that the points of a rotated lattice in a bin seldom overflow one tile


def cell_side(area: float) -> float:
    """The side in metres of a square of so many hectares."""
    return float(np.sqrt(area * HECTARE))


class _Tiled(NamedTuple):
    raster: bool
    x_axis: Floats  # (columns, SIDE)
    y_axis: Floats
    bin_tiles: Indices  # (rows * columns,) how many each has
    place: Indices  # of each point among the tiles
    x: Floats  # (tiles, TILE)
    y: Floats


class Tiling:
    def __init__(self, habitat: Habitat) -> None:
        pieces = np.split(habitat.xy, habitat.mask_start[1:-1])
        tiled = [
            _as_raster(xy) or _as_scatter(xy, cell_side(area)) for xy, area in zip(pieces, habitat.area, strict=True)
        ]
        tile_start = starts([len(mask.x) for mask in tiled])
        axis_start = starts([axis.size for mask in tiled for axis in (mask.x_axis, mask.y_axis)])
        self.masks = masks = np.zeros(len(tiled), TILED_MASK)
        masks["raster"], masks["points"] = [mask.raster for mask in tiled], [len(mask.place) for mask in tiled]
        masks["tile_start"], masks["tile_stop"] = tile_start[:-1], tile_start[1:]
        masks["columns"], masks["rows"] = [len(mask.x_axis) for mask in tiled], [len(mask.y_axis) for mask in tiled]
        masks["x_axis"], masks["y_axis"] = axis_start[:-1].reshape(-1, 2).T
        masks["bins"] = starts([len(mask.bin_tiles) + 1 for mask in tiled])[:-1]
        self.x, self.y = np.vstack([mask.x for mask in tiled]), np.vstack([mask.y for mask in tiled])
        self.in_raster = np.repeat(self.masks["raster"], np.diff(tile_start)).astype(np.uint8)
        # The kernel may take the address of the end of the last axis.
        self.axes = np.concatenate([*(axis.ravel() for mask in tiled for axis in (mask.x_axis, mask.y_axis)), [0.0]])
        firsts = list(zip(tiled, tile_start, strict=False))
        self.bin_start = np.concatenate([first + starts(mask.bin_tiles) for mask, first in firsts]).astype(np.int32)
        self.places: list[Indices] = [TILE * first + mask.place for mask, first in firsts]
        """For each mask, where each of its points stands among all the tiles."""


def _as_raster(xy: Floats) -> _Tiled | None:
    """The rows and columns are the distinct coordinates as they are given, so they need not be evenly spaced."""
    (xs, column), (ys, row) = (np.unique(values, return_inverse=True) for values in xy.T)
    columns, rows = ceil(len(xs) / SIDE), ceil(len(ys) / SIDE)
    if columns > _MOST_COLUMNS or columns * rows > _MOST_BINS:
        return None
    occupied, tile = np.unique(row // SIDE * columns + column // SIDE, return_inverse=True)
    place = TILE * tile + SIDE * (row % SIDE) + column % SIDE
    if TILE * len(occupied) > _MOST_PADDING * len(xy) + TILE or np.bincount(place).max() > 1:
        return None
    x_axis, y_axis = (np.pad(axis, (0, -len(axis) % SIDE), "edge").reshape(-1, SIDE) for axis in (xs, ys))
    x, y = np.tile(x_axis[occupied % columns], SIDE), np.repeat(y_axis[occupied // columns], SIDE, axis=1)
    return _Tiled(True, x_axis, y_axis, np.bincount(occupied, minlength=columns * rows), place, x, y)


def _as_scatter(xy: Floats, spacing: float) -> _Tiled:
    """The bins are widened until there are few enough of them, and little enough padding."""
    width = _BIN_WIDTH * spacing
    while True:
        (x_axis, column), (y_axis, row) = (_bins(values, width) for values in xy.T)
        bins = row * len(x_axis) + column
        if len(x_axis) * len(y_axis) <= _MOST_BINS:
            counts = np.bincount(bins, minlength=len(x_axis) * len(y_axis))
            tiles = (counts + TILE - 1) // TILE
            if TILE * tiles.sum() <= _MOST_PADDING * len(xy) + TILE:
                break
        width *= 2
    order = np.argsort(bins, kind="stable")
    place = np.empty(len(xy), np.int64)
    place[order] = np.arange(len(xy)) + np.repeat(TILE * starts(tiles)[:-1] - starts(counts)[:-1], counts)
    # Padding repeats the last point before it.
    point = np.zeros(TILE * tiles.sum(), np.int64)
    point[place[order]] = np.arange(len(xy))
    x, y = (values[order[np.maximum.accumulate(point)]].reshape(-1, TILE) for values in xy.T)
    return _Tiled(False, x_axis, y_axis, tiles, place, x, y)


def _bins(values: Floats, width: float) -> tuple[Floats, Indices]:
    """The occupied bins of an axis, each as SIDE numbers from its least value to its greatest; and each value's bin."""
    index = np.unique(np.floor((values - values.min()) / width), return_inverse=True)[1]
    least, greatest = np.full(index.max() + 1, np.inf), np.full(index.max() + 1, -np.inf)
    np.minimum.at(least, index, values)
    np.maximum.at(greatest, index, values)
    return np.linspace(least, greatest, SIDE, axis=1), index
