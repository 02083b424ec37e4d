"""--where in a spatial study. It may choose animals or sessions, but must not turn a detection into a miss."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gibbscr.data.cleaning.expressions import Tester, conditions, read_test
from gibbscr.data.cleaning.selection import select_rows
from gibbscr.data.columns import Column, Table
from gibbscr.data.limits import LIMITS
from gibbscr.data.options import Options
from gibbscr.data.spatial import files
from gibbscr.data.values import number
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError
from gibbscr.syntax import Node


@dataclass(frozen=True)
class Selection:
    """What the lines that were left out still tell of the survey."""

    sessions: Callable[[Sequence[str]], list[str]]
    """Those of some sessions that are wanted."""
    occasions: dict[str, int]
    """The highest number of an occasion in each session, before any line was left out."""


def select_detections(table: Table, when: Column | None, options: Options) -> Selection:
    """Keep the lines that meet the tests. `when` is the column of occasions or dates."""
    tests = [part for text in options.where for part in conditions(read_test(text, "--where"))]
    if not tests:
        select_rows(table, None, options)
        return Selection(list, {})
    _refuse_cut_effort(table, tests, when)
    session = files.find(table, files.SESSION) or Column("session", ["1"], np.zeros(len(table), np.int32))
    of_sessions = [test for test in tests if {name.casefold() for name in test.names()} == {session.name.casefold()}]

    def wanted(labels: Sequence[str]) -> list[str]:
        column = replace(session, levels=list(labels), codes=np.arange(len(labels), dtype=np.int32))
        tester = Tester({session.name: column}, len(labels), table.where, "--where", Options(missing=options.missing))
        kept = np.ones(len(labels), bool)
        for test in of_sessions:
            kept &= tester(test)
        return [label for label, is_kept in zip(labels, kept, strict=True) if is_kept]

    last = np.zeros(len(session.levels), int)
    if when is not None:
        numbers = np.abs([number(level) for level in when.levels])
        np.maximum.at(
            last, session.codes, when.spread(np.where(numbers <= LIMITS["occasions"], numbers, 0).astype(int))
        )
    select_rows(table, None, options)
    if remaining := files.find(table, files.SESSION):
        emptied = [label for label in wanted(session.levels) if label not in (*remaining.levels, "", "NA")]
        if emptied:
            raise DataError(
                f"--where leaves no line of the session {quoted(emptied[0])}. If it is not wanted, test the session "
                "too. If it is, and had no such animal, choose the lines in the file, and give it the animal NONE"
            )
    return Selection(wanted, dict(zip(session.levels, last.tolist(), strict=True)))


def _refuse_cut_effort(table: Table, tests: list[Node], when: Column | None) -> None:
    detector = files.find(table, files.DETECTOR)
    places = [detector] if detector else [files.find(table, files.X), files.find(table, files.Y)]
    tested = {name.casefold() for test in tests for name in test.names()}
    for column in (when, *places):
        if column is not None and column.name.casefold() in tested:
            raise DataError(
                f"--where tests {quoted(column.name)}, but the detectors would still count as in use, so the "
                "detections that it leaves out would become misses; remove them, and that effort, from the files"
            )
