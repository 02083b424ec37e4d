"""The operations that read a table, in plain numpy. The kernel's versions are in csrc/latent/circuit/tabled.pxi.

A TABLE node only gathers its arguments, which are its entries. Many nodes can then read them through one argument.

LOOK_UP(table, row, column, rows, columns) is the entry in that row and column, both counted from 1. The entries run
row by row. An index that is out of range gives NaN.

DETECTIONS(survey, record, x, y, amplitude, rate) is the log probability of what an array of detectors recorded of one
animal, whose activity centre is at (x, y). At a detector that lies at the distance d, the detection curve is

    f = amplitude * weight * exp(-rate * d ** power),

and the `Response` says how the counts follow from f. The two tables are:

    survey    response, power, and then for each detector: x, y, weight, trials
    record    a constant to add, and then for each detector that found the animal: x, y, weight, count

All their entries are constants, except that a weight may be any node, as when detectors have a covariate.

The value is the log probability that every trial of the survey failed, plus the log odds of success for each count of
the record. So animals with the same effort share one survey, and the record of an animal that was never seen is empty.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gibbscr.program.circuit import Op

Floats = NDArray[np.float64]
Nodes = NDArray[np.integer]

SURVEY_HEAD, RECORD_HEAD, DETECTOR_COLUMNS = 2, 1, 4
"""The number of entries before the detectors of each table, and for each detector."""
WEIGHT_COLUMN = 2
LEAST_FAILURE = 2.0**-60
"""Stands for a chance of failure of 0, so that a success has finite odds. 1 - f is rounded by far more than this."""


class Response(IntEnum):
    """Run files hold these numbers, so they never change."""

    COUNT = 0  # a Poisson count with the mean f
    PROBABILITY = 1  # trials with the chance f
    HAZARD = 2  # trials with the chance 1 - exp(-f)
    ODDS = 3  # trials with the chance f / (1 + f)


class TabledValues:
    """Computes the layers of these operations. It must be given the tables before the nodes that read them."""

    def __init__(self) -> None:
        self._entries: dict[int, Nodes] = {}

    def __call__(self, op: Op, nodes: Nodes, arguments: Nodes, values: Floats) -> Floats:
        """`values` has a row for each node. Its other axes, if it has any, run over points."""
        by_point = values.reshape(len(values), -1)
        results = np.zeros((len(nodes), by_point.shape[1]))
        if op == Op.TABLE:
            self._entries.update(zip(nodes.tolist(), arguments, strict=True))
        elif op == Op.LOOK_UP:
            for table, readers in _readers(arguments[:, 0]):
                results[readers] = _looked_up(by_point[self._entries[table]], *by_point[arguments[readers, 1:].T])
        else:
            for (survey, record, *curve), result in zip(arguments.tolist(), results, strict=True):
                tables = by_point[self._entries[survey]], by_point[self._entries[record]]
                result[:] = log_detections(*tables, *by_point[curve])
        return results.reshape(len(nodes), *values.shape[1:])


def _readers(tables: Nodes) -> list[tuple[int, Nodes]]:
    """Each distinct table, with the places at which it occurs."""
    order = np.argsort(tables, kind="stable")
    distinct, first = np.unique(tables[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, first[1:]), strict=True))


def entry_number(row: Floats, column: Floats, rows: Floats, columns: Floats) -> NDArray[np.int64]:
    """The place of an entry in its table, counted from 0, or -1 if there is no such entry."""
    is_whole = (row == np.floor(row)) & (column == np.floor(column))
    is_inside = (row >= 1) & (row <= rows) & (column >= 1) & (column <= columns)
    return np.where(is_whole & is_inside, (row - 1) * columns + column - 1, -1).astype(np.int64)


def _looked_up(entries: Floats, row: Floats, column: Floats, rows: Floats, columns: Floats) -> Floats:
    number = entry_number(row, column, rows, columns)
    return np.where(number >= 0, np.take_along_axis(entries, number, axis=0), np.nan)


def log_detections(survey: Floats, record: Floats, x: Floats, y: Floats, amplitude: Floats, rate: Floats) -> Floats:
    """The value of one DETECTIONS node, with no detector skipped. The last axis of each argument runs over points."""
    response, power = Response(int(survey[0, 0])), survey[1, 0]

    def log_curve_and_numbers(rows: Floats) -> tuple[Floats, Floats]:
        east, north, weight, numbers = rows.reshape(-1, DETECTOR_COLUMNS, len(x)).swapaxes(0, 1)
        distance = ((x - east) ** 2 + (y - north) ** 2) ** (power / 2)
        return np.log(amplitude * weight) - rate * distance, numbers

    log_curve, trials = log_curve_and_numbers(survey[SURVEY_HEAD:])
    log_missed = (trials * _log_failure(response, np.exp(log_curve))).sum(axis=0)
    log_curve, counts = log_curve_and_numbers(record[RECORD_HEAD:])
    log_odds = (counts * _log_odds(response, log_curve)).sum(axis=0)
    has_negative_weight = (survey[SURVEY_HEAD + WEIGHT_COLUMN :: DETECTOR_COLUMNS] < 0).any(axis=0)
    is_invalid = (amplitude < 0) | has_negative_weight | (log_missed == -np.inf)
    return np.where(is_invalid, -np.inf, record[0] + log_missed + log_odds)


def _log_failure(response: Response, curve: Floats) -> Floats:
    if response == Response.PROBABILITY:
        return np.where(curve > 1, -np.inf, np.log(np.maximum(1 - curve, LEAST_FAILURE)))
    return -np.log1p(curve) if response == Response.ODDS else -curve


def _log_odds(response: Response, log_curve: Floats) -> Floats:
    curve = np.exp(log_curve)
    if response == Response.PROBABILITY:
        return log_curve - _log_failure(response, curve)
    if response == Response.HAZARD:  # the chance is the hazard itself where that underflows
        return np.asarray(log_curve + curve + np.log(np.where(curve > 0, -np.expm1(-curve) / curve, 1)))
    return log_curve
