"""The tables of the DETECTIONS nodes of a layout, as csrc/latent/circuit/detections.h reads them."""

from collections.abc import Iterable

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Floats, Indices, starts
from gibbscr.program.circuit import Op
from gibbscr.program.tabled import DETECTOR_COLUMNS, RECORD_HEAD, SURVEY_HEAD

_TILE = int(_kernels.DETECTORS_PER_TILE)


class DetectorTables:
    """All the tables lie in `numbers`. That of node n begins at start[n]."""

    def __init__(self, layers: Iterable[tuple[Op, int, Indices]], constants: Floats) -> None:
        entries: dict[int, Indices] = {}
        packed: dict[int, Floats] = {}
        for op, first, arguments in layers:
            if op == Op.TABLE:
                entries.update(enumerate(arguments, first))
            elif op == Op.DETECTIONS:
                for column, pack in enumerate((_packed_survey, _packed_record)):
                    for node in set(arguments[:, column].tolist()) - packed.keys():
                        packed[node] = pack(constants[entries[node]])
        self.start = np.zeros(max(packed, default=0) + 1, np.int64)
        self.start[list(packed)] = starts([len(table) for table in packed.values()])[:-1]
        self.numbers = np.concatenate([*packed.values(), [0.0]])


def _packed_survey(table: Floats) -> Floats:
    """A head, a bounding box for each tile of neighbouring detectors, and then the tiles."""
    response, power = table[:SURVEY_HEAD]
    detectors = table[SURVEY_HEAD:].reshape(-1, DETECTOR_COLUMNS)
    weights, trials = detectors[:, 2], detectors[:, 3]
    common_trials = trials[0] if len(trials) and (trials == trials[0]).all() else 0
    with np.errstate(all="ignore"):
        log_exposure = np.log((weights * trials).max(initial=0))

    # The last tile is filled up with copies of a detector, which have no weight and no trials.
    detectors = detectors[_by_neighbourhood(detectors[:, :2], np.arange(len(detectors)))]
    spare = np.repeat(detectors[-1:] * [1, 1, 0, 0], -len(detectors) % _TILE, axis=0)
    tiles = np.vstack([detectors, spare]).reshape(-1, _TILE, DETECTOR_COLUMNS).transpose(0, 2, 1)
    least, most = tiles[:, :2].min(axis=2), tiles[:, :2].max(axis=2)
    boxes = np.hstack([(least + most) / 2, (most - least) / 2])
    head = [response, power, len(tiles), common_trials, weights.max(initial=0), log_exposure]
    return np.concatenate([head, boxes.T.ravel(), tiles.ravel()])


def _by_neighbourhood(points: Floats, chosen: Indices) -> Indices:
    """The chosen points in the order of a k-d tree whose leaves are tiles."""
    if len(chosen) <= _TILE:
        return chosen
    longer_side = np.ptp(points[chosen], axis=0).argmax()
    in_order = chosen[np.argsort(points[chosen, longer_side], kind="stable")]
    half = _TILE * (-(-len(chosen) // _TILE) // 2)
    return np.concatenate([_by_neighbourhood(points, in_order[:half]), _by_neighbourhood(points, in_order[half:])])


def _packed_record(table: Floats) -> Floats:
    """The number of detectors, the constant with the logs of the weights in it, and then the detectors."""
    detectors = table[RECORD_HEAD:].reshape(-1, DETECTOR_COLUMNS)
    with np.errstate(all="ignore"):
        constant = table[0] + np.log(detectors[:, 2]) @ detectors[:, 3]
    return np.concatenate([[len(detectors), constant], detectors.ravel()])
