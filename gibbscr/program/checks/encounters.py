"""Every invariant of the likelihood of a spatial study. The kernel indexes by all of these arrays."""

import numpy as np

from gibbscr.program import NEVER, Floats, Ints
from gibbscr.program.checks.requiring import require, require_array
from gibbscr.program.encounters import DETECTORS, EXPONENT, INTERCEPT, SHAPES, SIGMA, Encounters, owners
from gibbscr.program.kinds import CellKind

_FARTHEST = 1e10  # metres, which is far beyond any map, and keeps squared distances finite


def check_encounters(model: Encounters, parameters: int, kinds: Ints) -> None:
    """`kinds` are those of the program's cells."""
    require(isinstance(model.constant, float) and np.isfinite(model.constant), "its constant is not finite")
    _require_numbers(model.start, "the start", parameters, positive=False)
    _require_places(model.detectors, "detectors")
    _check_curves(model, kinds)
    _check_habitat(model, kinds)
    _check_hazards(model)
    _check_histories(model)


def _check_curves(model: Encounters, kinds: Ints) -> None:
    is_known = model.detector in DETECTORS and model.shape in SHAPES and isinstance(model.on_hazard, bool)
    require(is_known, "no such curve")
    require_array(model.curves, "the curves", np.int32, None, 3, within=range(len(kinds)))
    is_log = kinds[model.curves] == CellKind.LOG
    require(is_log[:, SIGMA] & (is_log[:, INTERCEPT] == model.on_hazard), "a curve has the wrong link")
    require(is_log[:, EXPONENT] == (model.shape == "hazard-rate"), "a curve has the wrong link")


def _check_habitat(model: Encounters, kinds: Ints) -> None:
    habitat, cells = model.habitat, range(len(kinds))
    points = _require_lists(habitat.mask_start, "points", None)
    require(points == _require_places(habitat.xy, "points"), "the masks do not cover the points")
    points_of_mask = np.diff(habitat.mask_start)
    require(points_of_mask > 0, "a mask is empty")
    _require_numbers(habitat.area, "area", len(points_of_mask))

    labels = (*habitat.sessions, *habitat.groups, *habitat.dims)
    require(all(isinstance(label, str) for label in labels) and len(habitat.dims) == 2, "no labels")
    populations = len(habitat.sessions) * len(habitat.groups)
    require(populations > 0, "it has no population")
    require_array(habitat.mask, "the populations' masks", np.int32, populations, within=range(len(points_of_mask)))
    require_array(habitat.density, "density", np.int32, int(points_of_mask[habitat.mask].sum()), within=cells)
    require((kinds[habitat.density] == CellKind.LOG) | (habitat.density == NEVER), "a density has the wrong link")
    require_array(habitat.share, "the shares", np.int32, populations, None, within=cells)
    require(kinds[habitat.share] == CellKind.LOGIT, "a share has the wrong link")


def _check_hazards(model: Encounters) -> None:
    habitat, hazards = model.habitat, model.hazards
    (count,) = require_array(hazards.mask, "the hazards' masks", np.int32, None, within=range(len(habitat.area)))
    require(type(hazards.surfaces) is int and 0 <= hazards.surfaces <= count, "there are too many surfaces")

    terms = _require_lists(hazards.term_start, "terms", count)
    require_array(hazards.term_detector, "the terms' detectors", np.int32, terms, within=range(len(model.detectors)))
    require_array(hazards.term_curve, "the terms' curves", np.int32, terms, within=range(len(model.curves)))
    _require_numbers(hazards.term_weight, "weight", terms, positive=False)
    require(hazards.term_weight[: hazards.term_start[hazards.surfaces]] > 0, "a surface has a negative term")

    parts = _require_lists(hazards.part_start, "parts", count)
    require_array(hazards.part_surface, "the parts", np.int32, parts, within=range(hazards.surfaces))
    _require_numbers(hazards.part_times, "times", parts)
    require(hazards.part_start[hazards.surfaces] == 0, "a surface has parts")
    require(hazards.mask[hazards.part_surface] == hazards.mask[owners(hazards.part_start)], "a part is on another mask")

    require_array(habitat.hazard, "the populations' hazards", np.int32, len(habitat.mask), within=_sums(model))
    require(hazards.mask[habitat.hazard] == habitat.mask, "a population's hazard is on another mask")


def _check_histories(model: Encounters) -> None:
    habitat, hazards, histories = model.habitat, model.hazards, model.histories
    (rows,) = require_array(histories.animal, "the animals", np.int32, None)
    steps = np.diff(histories.animal, prepend=-1)
    require(np.isin(steps, (0, 1)) & (histories.animal >= 0), "the animals are out of order")
    require_array(histories.population, "the histories' populations", np.int32, rows, within=range(len(habitat.mask)))
    require_array(histories.hazard, "the histories' hazards", np.int32, rows, within=_sums(model))
    mask_of_row = habitat.mask[histories.population]
    require(hazards.mask[histories.hazard] == mask_of_row, "an animal's hazard is on another mask")

    detections, detectors = _require_lists(histories.detection_start, "detections", rows), len(model.detectors)
    require(np.diff(histories.detection_start) > 0, "a history has no detection")
    require_array(histories.detection_detector, "the detectors", np.int32, detections, within=range(detectors))
    curves = range(len(model.curves))
    require_array(histories.detection_curve, "the detections' curves", np.int32, detections, within=curves)
    _require_numbers(histories.detection_effort, "effort", detections)
    _require_numbers(histories.detection_number, "number", detections)

    catches = _require_lists(histories.catch_start, "catches", rows)
    require_array(histories.catch_hazard, "the catches", np.int32, catches, within=_sums(model))
    _require_numbers(histories.catch_number, "catches", catches)
    mask_of_catch = mask_of_row[owners(histories.catch_start)]
    require(hazards.mask[histories.catch_hazard] == mask_of_catch, "a catch is on another mask")


def _sums(model: Encounters) -> range:
    """The hazards that are not surfaces, but sums of surfaces and terms."""
    return range(model.hazards.surfaces, len(model.hazards.mask))


def _require_places(xy: Floats, name: str) -> int:
    """Returns their number."""
    count, _ = require_array(xy, name, np.float64, None, 2)
    require(count > 0 and (np.abs(xy) < _FARTHEST).all(), f"the {name} are nowhere")
    return count


def _require_lists(start: Ints, name: str, count: int | None) -> int:
    """The bounds of so many lists that stand end to end. Returns the number of entries in all of them."""
    require_array(start, name, np.int32, None if count is None else count + 1)
    require(len(start) > 0 and start[0] == 0 and (np.diff(start) >= 0).all(), f"the lists of {name} overlap")
    return int(start[-1])


def _require_numbers(values: Floats, name: str, count: int, *, positive: bool = True) -> None:
    require_array(values, name, np.float64, count)
    require(np.isfinite(values) & ((values > 0) | (not positive)), f"a value of {name} is impossible")
