"""Every invariant of the likelihood of a spatial study. The kernel indexes by all of these arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gibbscr.program.encounters import DETECTORS, EXPONENT, INTERCEPT, SHAPES, SIGMA, Encounters, owners
from gibbscr.program.kinds import CellKind

_FARTHEST = 1e10  # metres


def check_encounters(
    model: Encounters, size: int, kinds: Any, need: Callable[[Any, str], None], array: Callable[..., tuple[int, ...]]
) -> None:
    """`kinds` are those of the program's cells. `need` and `array` raise the error of a damaged program."""
    habitat, hazards, histories, cells = model.habitat, model.hazards, model.histories, range(len(kinds))

    def places(xy: Any, name: str) -> int:
        count, _ = array(xy, name, np.float64, None, 2)
        need(count > 0 and (np.abs(xy) < _FARTHEST).all(), f"the {name} are nowhere")
        return count

    def lists(start: Any, name: str, count: int | None) -> int:
        """The number of entries in all the lists."""
        array(start, name, np.int32, None if count is None else count + 1)
        need(len(start) > 0 and start[0] == 0 and (np.diff(start) >= 0).all(), f"the lists of {name} overlap")
        return int(start[-1])

    def numbers(values: Any, name: str, count: int, *, positive: bool = True) -> None:
        array(values, name, np.float64, count)
        need(np.isfinite(values) & ((values > 0) | (not positive)), f"a value of {name} is impossible")

    need(model.detector in DETECTORS and model.shape in SHAPES and isinstance(model.on_hazard, bool), "no such curve")
    need(isinstance(model.constant, float) and np.isfinite(model.constant), "its constant is not finite")
    numbers(model.start, "the start", size, positive=False)
    detectors = range(places(model.detectors, "detectors"))
    curves = range(array(model.curves, "the curves", np.int32, None, 3, within=cells)[0])
    logs = kinds[model.curves] == CellKind.LOG
    need(logs[:, SIGMA] & (logs[:, INTERCEPT] == model.on_hazard), "a curve has the wrong link")
    need(logs[:, EXPONENT] == (model.shape == "hazard-rate"), "a curve has the wrong link")

    need(lists(habitat.mask_start, "points", None) == places(habitat.xy, "points"), "the masks do not cover the points")
    need(np.diff(habitat.mask_start) > 0, "a mask is empty")
    masks = range(len(habitat.mask_start) - 1)
    numbers(habitat.area, "area", len(masks))
    labelled = (habitat.sessions, habitat.groups, habitat.dims)
    need(all(isinstance(text, str) for texts in labelled for text in texts) and len(habitat.dims) == 2, "no labels")
    populations = len(habitat.sessions) * len(habitat.groups)
    array(habitat.mask, "the populations' masks", np.int32, populations, within=masks)
    array(habitat.density, "density", np.int32, int(np.diff(habitat.mask_start)[habitat.mask].sum()), within=cells)
    need((kinds[habitat.density] == CellKind.LOG) | (habitat.density == 0), "a density has the wrong link")
    array(habitat.share, "the shares", np.int32, populations, None, within=cells)
    need(populations > 0 and (kinds[habitat.share] == CellKind.LOGIT).all(), "a share has the wrong link")

    (count,) = array(hazards.mask, "the hazards' masks", np.int32, None, within=masks)
    need(type(hazards.surfaces) is int and 0 <= hazards.surfaces <= count, "there are too many surfaces")
    terms, parts = lists(hazards.term_start, "terms", count), lists(hazards.part_start, "parts", count)
    array(hazards.term_detector, "the terms' detectors", np.int32, terms, within=detectors)
    array(hazards.term_curve, "the terms' curves", np.int32, terms, within=curves)
    numbers(hazards.term_weight, "weight", terms, positive=False)
    need(hazards.term_weight[: hazards.term_start[hazards.surfaces]] > 0, "a surface has a negative term")
    array(hazards.part_surface, "the parts", np.int32, parts, within=range(hazards.surfaces))
    numbers(hazards.part_times, "times", parts)
    need(hazards.part_start[hazards.surfaces] == 0, "a surface has parts")
    need(hazards.mask[hazards.part_surface] == hazards.mask[owners(hazards.part_start)], "a part is on another mask")
    array(habitat.hazard, "the populations' hazards", np.int32, populations, within=range(hazards.surfaces, count))
    need(hazards.mask[habitat.hazard] == habitat.mask, "a population's hazard is on another mask")

    (rows,) = array(histories.animal, "the animals", np.int32, None)
    need(
        np.isin(np.diff(histories.animal, prepend=-1), (0, 1)) & (histories.animal >= 0), "the animals are out of order"
    )
    array(histories.population, "the histories' populations", np.int32, rows, within=range(populations))
    array(histories.hazard, "the histories' hazards", np.int32, rows, within=range(hazards.surfaces, count))
    detections, catches = (
        lists(histories.detection_start, "detections", rows),
        lists(histories.catch_start, "catches", rows),
    )
    need(np.diff(histories.detection_start) > 0, "a history has no detection")
    array(histories.detection_detector, "the detectors", np.int32, detections, within=detectors)
    array(histories.detection_curve, "the detections' curves", np.int32, detections, within=curves)
    numbers(histories.detection_effort, "effort", detections)
    numbers(histories.detection_number, "number", detections)
    array(histories.catch_hazard, "the catches", np.int32, catches, within=range(hazards.surfaces, count))
    numbers(histories.catch_number, "catches", catches)
    home = habitat.mask[histories.population]
    need(hazards.mask[histories.hazard] == home, "an animal's hazard is on another mask")
    need(hazards.mask[histories.catch_hazard] == home[owners(histories.catch_start)], "a catch is on another mask")
