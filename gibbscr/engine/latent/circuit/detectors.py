"""The tables of the DETECTIONS nodes of a layout, as csrc/latent/circuit/detections.h reads them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Floats, Indices, starts
from gibbscr.engine.memory import private
from gibbscr.program.circuit import Op
from gibbscr.program.tabled import DETECTOR_COLUMNS, RECORD_HEAD, SURVEY_HEAD, WEIGHT_COLUMN

_TILE = int(_kernels.DETECTORS_PER_TILE)


class _Packed(NamedTuple):
    numbers: Floats
    weight_nodes: Indices
    """In the order of its detectors, if any weight is unknown. The weights among the numbers are then 1."""


class DetectorTables:
    """The table that is node n has numbers[start[n]:start[n + 1]], and its `weight_nodes` likewise."""

    def __init__(self, layers: Iterable[tuple[Op, int, Indices]], constants: Floats) -> None:
        entries: dict[int, Indices] = {}
        packed: dict[int, _Packed] = {}
        for op, first, arguments in layers:
            if op == Op.TABLE:
                entries.update(enumerate(arguments, first))
            elif op == Op.DETECTIONS:
                for column, pack in enumerate((_packed_survey, _packed_record)):
                    for node in set(arguments[:, column].tolist()) - packed.keys():
                        packed[node] = pack(entries[node], constants)
        nodes = sorted(packed)
        lengths = np.zeros((max(nodes, default=0) + 1, 2), np.int64)
        for node in nodes:
            lengths[node] = len(packed[node].numbers), len(packed[node].weight_nodes)
        self.start, self.weight_start = starts(lengths[:, 0]), starts(lengths[:, 1])
        self.numbers = np.concatenate([*(packed[node].numbers for node in nodes), [0.0]])
        self.weight_nodes = np.concatenate([*(packed[node].weight_nodes for node in nodes), [0]]).astype(np.int32)
        self.most_weights = int(lengths[:, 1].max())

    def scratch(self) -> Floats:
        """For one tape: the unknown weights of a survey and of a record, and then the derivatives in each."""
        return private((4, self.most_weights + 1))


def _detectors(entries: Indices, constants: Floats) -> tuple[Floats, Indices]:
    """A row of numbers for each detector, and the nodes of their weights unless those are all constants."""
    rows = entries.reshape(-1, DETECTOR_COLUMNS)
    detectors, weight_nodes = constants.take(rows, mode="clip"), rows[:, WEIGHT_COLUMN]
    if (weight_nodes < len(constants)).all():
        return detectors, weight_nodes[:0]
    detectors[:, WEIGHT_COLUMN] = 1
    return detectors, weight_nodes


def _packed_survey(entries: Indices, constants: Floats) -> _Packed:
    """A head, a bounding box for each tile of neighbouring detectors, and then the tiles."""
    response, power = constants[entries[:SURVEY_HEAD]]
    detectors, weight_nodes = _detectors(entries[SURVEY_HEAD:], constants)
    weights, trials = detectors[:, WEIGHT_COLUMN], detectors[:, -1]
    common_trials = trials[0] if len(trials) and (trials == trials[0]).all() else 0
    with np.errstate(all="ignore"):
        log_exposure = np.log((weights * trials).max(initial=0))

    # The last tile is filled up with copies of a detector, which have no weight and no trials.
    order = _by_neighbourhood(detectors[:, :2], np.arange(len(detectors)))
    order = np.append(order, np.repeat(order[-1:], -len(order) % _TILE))
    filled = detectors[order]
    filled[len(detectors) :, WEIGHT_COLUMN:] = 0
    tiles = filled.reshape(-1, _TILE, DETECTOR_COLUMNS).transpose(0, 2, 1)
    least, most = tiles[:, :2].min(axis=2), tiles[:, :2].max(axis=2)
    boxes = np.hstack([(least + most) / 2, (most - least) / 2])
    head = [response, power, len(tiles), common_trials, weights.max(initial=0), log_exposure]
    numbers = np.concatenate([head, boxes.T.ravel(), tiles.ravel()])
    return _Packed(numbers, weight_nodes[order] if len(weight_nodes) else weight_nodes)


def _by_neighbourhood(points: Floats, chosen: Indices) -> Indices:
    """The chosen points in the order of a k-d tree whose leaves are tiles."""
    if len(chosen) <= _TILE:
        return chosen
    longer_side = np.ptp(points[chosen], axis=0).argmax()
    in_order = chosen[np.argsort(points[chosen, longer_side], kind="stable")]
    half = _TILE * (-(-len(chosen) // _TILE) // 2)
    return np.concatenate([_by_neighbourhood(points, in_order[:half]), _by_neighbourhood(points, in_order[half:])])


def _packed_record(entries: Indices, constants: Floats) -> _Packed:
    """The number of detectors, the constant with the logs of the weights in it, and then the detectors."""
    detectors, weight_nodes = _detectors(entries[RECORD_HEAD:], constants)
    with np.errstate(all="ignore"):
        constant = constants[entries[0]] + np.log(detectors[:, WEIGHT_COLUMN]) @ detectors[:, -1]
    return _Packed(np.concatenate([[len(detectors), constant], detectors.ravel()]), weight_nodes)
