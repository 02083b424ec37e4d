"""The parameters that say where an animal is, as the nodes that read them show."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.layouts import Floats, Indices, Mask
from gibbscr.program import Parameters
from gibbscr.program.circuit import Op

NEIGHBOURS = 48  # of each pixel, among which a random walk may choose
_MOST_FEATURES = 8  # tables by which pixels are compared; the distances to three detectors already fix a place
_NONE = -1


class Pixels(NamedTuple):
    first: Indices
    """For each parameter, the row of `neighbours` for its least value."""
    neighbours: NDArray[np.int32]
    """For each pixel, the steps in its number that lead to the nearest others, from the nearest on."""


class Positions:
    """`individual` marks the parameters that may belong to one animal."""

    def __init__(self, blanket: BlanketPlan, individual: Mask) -> None:
        self._layout = layout = blanket.layout
        size = len(individual)
        self.are_centres, self.are_indices, self.are_rounded = np.zeros((3, size), bool)
        """The parameters that make a centre, an index of a large table, or a number that is rounded."""
        self.are_in_paths = np.zeros(size, bool)
        """Those that make a detected animal's centre together with others, as a start and the steps from it do."""
        self.partner = np.full(size, _NONE)
        """The other coordinate of the same point."""
        self._tables: dict[int, Indices] = {}
        self._readers: list[Indices] = []  # rows of an index parameter and a table that it reads
        self._coordinates: set[int] = set()  # the tables whose entries are taken as a centre

        # The first and the last of the individual parameters that each node reads.
        earliest, latest = np.full(layout.size, size), np.full(layout.size, _NONE)
        is_kept = individual[blanket.leaves.owners]
        np.minimum.at(earliest, blanket.leaves.links["index"][is_kept], blanket.leaves.owners[is_kept])
        np.maximum.at(latest, blanket.leaves.links["index"][is_kept], blanket.leaves.owners[is_kept])
        table_read_by = np.full(layout.size, _NONE)
        for op, first, arguments in layout.walk():
            nodes = slice(first, first + len(arguments))
            if not op.is_leaf:
                earliest[nodes], latest[nodes] = earliest[arguments].min(axis=1), latest[arguments].max(axis=1)
            if op == Op.TABLE:
                self._tables.update(enumerate(arguments, first))
            elif op in (Op.FLOOR, Op.ROUND):
                self.are_rounded[latest[nodes][latest[nodes] != _NONE]] = True
            elif op == Op.LOOK_UP:
                table, row, column = arguments[:, :3].T
                table_read_by[nodes] = table
                self._note_points(np.column_stack([latest[row], latest[column]]), self.are_indices)
                self._readers.append(np.column_stack([latest[column], table]))
            elif op == Op.DETECTIONS:
                record, centre = arguments[:, 1], arguments[:, 2:4]
                self._coordinates.update(table_read_by[centre].ravel().tolist())
                was_seen = layout.detectors.numbers[layout.detectors.start[record]] > 0
                self._note_centres(earliest[centre], latest[centre], was_seen)

    def _note_centres(self, earliest: Indices, latest: Indices, was_seen: Mask) -> None:
        """The first two have a row for each centre, with the first and last parameter that its x and y depend on."""
        self._note_points(latest, self.are_centres)
        is_path = earliest < latest
        self.are_centres[earliest[is_path]] = True
        is_detected_path = is_path & was_seen[:, None]
        self.are_in_paths[earliest[is_detected_path]] = self.are_in_paths[latest[is_detected_path]] = True

    def _note_points(self, points: Indices, marked: Mask) -> None:
        """Each row has the parameters of a point's two coordinates. Mark them, and make them partners."""
        marked[points[points != _NONE]] = True
        x, y = points[(points != _NONE).all(axis=1) & (points[:, 0] != points[:, 1])].T
        self.partner[x], self.partner[y] = y, x

    def pixels(self, chosen: Indices, parameters: Parameters) -> Pixels:
        """Pixels are near if their coordinates are, or else their entries in the other tables of data."""
        readers = np.concatenate([np.zeros((0, 2), np.int64), *self._readers])
        readers = readers[np.lexsort(readers.T[::-1])]
        first, first_of_kind = np.full(len(self.partner), _NONE), dict[tuple[int, ...], int]()
        neighbours = [np.zeros((0, NEIGHBOURS), np.int32)]
        for parameter in chosen.tolist():
            least, count = parameters.lower[parameter] + 0.5, parameters.upper[parameter] - parameters.lower[parameter]
            start, stop = np.searchsorted(readers[:, 0], [parameter, parameter + 1])
            tables = self._features(readers[start:stop, 1].tolist(), int(count)) if least == 1 else []
            kind = (int(count), *tables)
            if kind not in first_of_kind:
                first_of_kind[kind] = sum(map(len, neighbours))
                features = [self._layout.constants[self._tables[table]] for table in tables] or [np.arange(count)]
                neighbours.append(_nearest(np.nan_to_num(np.column_stack(features), posinf=0, neginf=0)))
            first[parameter] = first_of_kind[kind]
        return Pixels(first, np.concatenate(neighbours))

    def _features(self, tables: list[int], pixel_count: int) -> list[int]:
        """Those of the tables that place a pixel best."""
        constants = len(self._layout.constants)
        tables = [k for k in tables if len(self._tables[k]) == pixel_count and self._tables[k].max() < constants]
        tables = [table for table in tables if table in self._coordinates] or tables
        return tables[:: len(tables) // _MOST_FEATURES + 1]


def _nearest(points: Floats) -> NDArray[np.int32]:
    """Where there are too few points, the step is 0."""
    number = np.arange(len(points))[:, None]
    _, nearest = scipy.spatial.KDTree(points).query(points, np.arange(2, NEIGHBOURS + 2))
    return np.where(nearest < len(points), nearest - number, 0).astype(np.int32)
