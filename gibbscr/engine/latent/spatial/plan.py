"""A spatial likelihood as the kernel reads it. The fields of the structs are explained in csrc/latent/spatial/."""

from typing import Any

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.spatial.tiling import SIDE, TILE, Tiling
from gibbscr.engine.layouts import Floats, Indices, Records, starts
from gibbscr.engine.memory import private
from gibbscr.program import NEVER
from gibbscr.program.encounters import DETECTORS, HECTARE, SHAPES, SIGMA, Encounters, owners

_RECENT = 16  # evaluations that are remembered; a sweep seldom makes more after the one that it accepts
_SHARED = 3  # histories that must share the competition of one occasion's traps, for a table of it to pay
_GAP = 16  # cells between two detectors in a row, beyond which they are not summed together
_LEAF_SIZE = 64  # of the tree of a mask's points; it answers few queries, so it should be quick to build


def _records(**columns: Any) -> Records:
    """A struct of doubles and 64-bit integers, in this order."""
    kinds = [
        (name, np.float64 if np.asarray(values).dtype.kind == "f" else np.int64) for name, values in columns.items()
    ]
    records = np.empty(len(next(iter(columns.values()))), kinds)
    for name, values in columns.items():
        records[name] = values
    return records


class SpatialPlan:
    """Read-only, and shared by all chains."""

    def __init__(self, model: Encounters) -> None:
        self.model, self.tiling = model, Tiling(model.habitat)
        self.detector, self.shape = DETECTORS.index(model.detector), SHAPES.index(model.shape)
        self.on_hazard, self.constant, self.curves = model.on_hazard, model.constant, model.curves
        self.log_areas, self.shares = np.log(model.habitat.area), model.habitat.share
        self._plan_hazards()
        self._plan_populations()
        self._plan_histories()
        self._plan_catches()

    def _shifts(self, masks: Indices) -> tuple[Indices, int]:
        """Tables over these masks stand end to end. What takes a tile to its row in each, and the rows in all."""
        tiled = self.tiling.masks[masks]
        rows = starts(tiled["tile_stop"] - tiled["tile_start"])
        return rows[:-1] - tiled["tile_start"], int(rows[-1])

    def _plan_hazards(self) -> None:
        model, hazards = self.model, self.model.hazards
        shift, self.surface_rows = self._shifts(hazards.mask[: hazards.surfaces])
        owner, (x, y) = owners(hazards.term_start), model.detectors[hazards.term_detector].T
        sigma = model.curves[hazards.term_curve, SIGMA]
        order = np.lexsort((x, y, sigma, owner))
        x, y, sigma, weight = x[order], y[order], sigma[order], hazards.term_weight[order]
        log_weight = np.log(np.where(weight > 0, weight, 1))
        self.terms = _records(x=x, y=y, weight=weight, log_weight=log_weight, curve=hazards.term_curve[order])
        self.parts = _records(shift=shift[hazards.part_surface], times=hazards.part_times)
        terms, parts = hazards.term_start, hazards.part_start
        self.hazards = _records(term_start=terms[:-1], term_stop=terms[1:], part_start=parts[:-1], part_stop=parts[1:])

        # A transect is a run of a surface's detectors that stand near each other on one row, and have one sigma.
        count = terms[hazards.surfaces]
        cell_side = np.sqrt(HECTARE * model.habitat.area[hazards.mask[owner[1:count]]])
        is_on_same_row = (np.diff([owner[:count], sigma[:count], y[:count]]) == 0).all(axis=0)
        joined = is_on_same_row & (np.diff(x[:count]) < _GAP * cell_side)
        first = np.flatnonzero(np.append(True, ~joined)[:count])
        surface = owner[first]
        self.transects = _records(
            mask=hazards.mask[surface], shift=shift[surface], start=first, stop=np.append(first, count)[1:]
        )

    def _plan_populations(self) -> None:
        habitat = self.model.habitat
        shift, rows = self._shifts(habitat.mask)
        self.density_cells = np.full((rows, TILE), NEVER, np.int32)
        self.is_habitat = np.zeros((rows, TILE), bool)
        uniform = []
        for mask, offset, cells in zip(
            habitat.mask, shift, np.split(habitat.density, habitat.density_start[1:-1]), strict=True
        ):
            places = TILE * offset + self.tiling.places[mask]
            self.density_cells.flat[places], self.is_habitat.flat[places] = cells, True
            uniform.append(cells[0] if (cells == cells[0]).all() else -1)
        self.populations = _records(mask=habitat.mask, shift=shift, hazard=habitat.hazard, density=uniform)

    def _plan_histories(self) -> None:
        model, histories = self.model, self.model.histories
        owner, count = owners(histories.detection_start), len(histories.animal)
        xy, number = model.detectors[histories.detection_detector], histories.detection_number

        def summed(values: Floats | float) -> Floats:
            return np.bincount(owner, number * values, count).astype(float)

        totals = summed(1.0)
        centroid = np.column_stack([summed(axis) / totals for axis in xy.T])
        self.detections = _records(
            x=xy[:, 0], y=xy[:, 1], effort=histories.detection_effort, number=number, curve=histories.detection_curve
        )
        self.histories = _records(
            population=histories.population,
            hazard=histories.hazard,
            home=self._nearest_tiles(centroid, model.habitat.mask[histories.population]),
            detection_start=histories.detection_start[:-1],
            detection_stop=histories.detection_start[1:],
            catch_start=histories.catch_start[:-1],
            catch_stop=histories.catch_start[1:],
            x=centroid[:, 0],
            y=centroid[:, 1],
            number=totals,
            squares=summed(((xy - centroid[owner]) ** 2).sum(axis=1)),
            log_effort=summed(np.log(histories.detection_effort)),
        )
        self.animal_start = starts(np.bincount(histories.animal))

    def _plan_catches(self) -> None:
        """The competition between traps is tabulated over the mask where several histories share it."""
        hazards, histories = self.model.hazards, self.model.histories
        shared = np.bincount(histories.catch_hazard, minlength=len(hazards.mask)) >= _SHARED
        tabled = np.flatnonzero(shared & (np.diff(hazards.term_start) == 0))
        shift = np.full(len(hazards.mask), int(_kernels.NO_TABLE))
        shift[tabled], self.catch_rows = self._shifts(hazards.mask[tabled])
        self.catch_tables = _records(hazard=tabled, mask=hazards.mask[tabled], shift=shift[tabled])
        caught = histories.catch_hazard
        self.catches = _records(hazard=caught, shift=shift[caught], number=histories.catch_number)

    def _nearest_tiles(self, xy: Floats, masks: Indices) -> Indices:
        from scipy.spatial import KDTree

        habitat, tiles = self.model.habitat, np.zeros(len(xy), np.int64)
        for mask in np.unique(masks):
            points = habitat.xy[habitat.mask_start[mask] : habitat.mask_start[mask + 1]]
            _, nearest = KDTree(points, _LEAF_SIZE, balanced_tree=False).query(xy[masks == mask])
            tiles[masks == mask] = self.tiling.places[mask][nearest] // TILE
        return tiles


class SpatialMemory:
    """The arrays that one chain's kernel writes to. None of them is carried from one sweep to the next."""

    def __init__(self, plan: SpatialPlan, parameters: int, draws_centres: bool) -> None:
        masks, populations, histories = plan.tiling.masks, len(plan.populations), len(plan.histories)
        tiles = int((masks["tile_stop"] - masks["tile_start"]).max())
        self.found = private(tiles, np.int32)
        self.curves = private(len(plan.curves) * _kernels.CURVE_BYTES, np.uint8)
        self.surfaces, self.adjoints = (private((max(plan.surface_rows, 1), TILE)) for _ in range(2))
        self.catches = private((2, max(plan.catch_rows, 1), TILE))
        columns, rows = (int((masks[name] * masks["raster"]).max()) + 1 for name in ("columns", "rows"))
        self.powers = private((2, columns, _kernels.POWERS_OF_A_BLOCK))
        self.axis, self.counts = private((3, SIDE * max(columns, rows))), private(columns, np.int32)

        shape = plan.is_habitat.shape
        self.weights = private(shape, fill=plan.is_habitat)
        self.log_weights = private(shape, fill=np.where(plan.is_habitat, 0, -np.inf))
        self.occupied = private(shape)
        self.levels, self.expected, self.sizes = private((3, populations))
        self.peaks, self.tabulated = private(histories), private(parameters, fill=np.nan)
        # A row holds theta, the log-likelihood, the numbers detected and missed, and the log of each history's sum.
        self.recent = private((_RECENT, parameters + 1 + 2 * populations + histories), fill=np.nan)
        self.points = private(len(plan.animal_start) - 1 if draws_centres else 0, np.int64)
