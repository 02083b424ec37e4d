"""MARK's summaries of dead recoveries and of known fates, turned into live-dead pairs."""

import re

import numpy as np

from gibbscr.data.cleaning.records import Records, check_size
from gibbscr.data.observations import SEEN
from gibbscr.data.options import Options
from gibbscr.data.tables.grid import Grid
from gibbscr.data.wording import counted, quoted
from gibbscr.errors import DataError

SUMMARY = re.compile(r"(recovery\s+matrix|known\s+fate)\s+group\s*=\s*([0-9]{1,4})", re.IGNORECASE)
Rows = list[tuple[int, list[int]]]
"""Each row's line and numbers."""
Fate = tuple[int, int, int, int]
"""The line, the occasion of release, the interval of recovery or -1, and the number of animals."""


def read_summary(grid: Grid, labels: dict[int, str], options: Options) -> Records:
    options.ledger.layout = "a summary of recoveries or fates"
    options.refuse(options.ledger.layout, "dead")
    known_fate, groups = _groups(grid)
    if options.recovery is False:
        kind, model = ("summary of known fates", "known-fate") if known_fate else ("recovery matrix", "recovery")
        raise DataError(f"this is a {kind}, without live recaptures; use --model {model}")
    options.recovery = True
    occasions = max(len(rows) if known_fate else len(rows[0][1]) for rows in groups.values())
    check_size(sum(len(numbers) + 1 for rows in groups.values() for _, numbers in rows), 2 * occasions)
    fates = [
        (group, *fate)
        for group, number in enumerate(sorted(groups))
        for fate in (_known_fates(groups[number]) if known_fate else _recoveries(groups[number], occasions))
        if fate[-1]
    ]
    if not fates:
        raise DataError("every number in the summary is 0, so there are no animals; check that this is the right file")
    group, line, release, death, animals = np.array(fates).T
    codes, counts = np.zeros((len(fates), 2 * occasions), np.uint8), np.zeros((len(fates), len(groups)))
    codes[np.arange(len(fates)), 2 * release] = SEEN
    codes[death >= 0, 2 * death[death >= 0] + 1] = SEEN
    counts[np.arange(len(fates)), group] = animals
    if any(len(levels) != len(groups) for levels in options.groups.values()):
        raise DataError(f"the file has {counted(len(groups), 'group')}; give --groups a level for each")
    records = Records(codes, lambda row: f"line {line[row]}")
    levels = [labels.get(number, str(number)) for number in sorted(groups)]
    records.set_groups(counts, options.groups or ({"group": levels} if len(groups) > 1 else {}))
    if known_fate:
        options.notes.append("A summary does not follow individuals, so an animal counts once for each interval.")
    return records


def _groups(grid: Grid) -> tuple[bool, dict[int, Rows]]:
    groups: dict[int, Rows] = {}
    kinds = set()
    for index, line in enumerate(grid.lines.tolist()):
        words = grid.row(index)
        if found := SUMMARY.fullmatch(" ".join(words)):
            kinds.add(found[1].lower().startswith("known"))
            if int(found[2]) in groups or len(kinds) > 1:
                raise DataError(f"line {line} repeats a group, or starts another kind of summary; give each group one")
            rows = groups[int(found[2])] = []
        elif groups and all(re.fullmatch("[0-9]{1,9}", word) for word in words):
            rows.append((line, list(map(int, words))))
        else:
            raise DataError(
                f"line {line} has {quoted(' '.join(words))}; a summary is a line such as `recovery matrix group=1;` "
                "and then rows of whole numbers, each ended by a semicolon"
            )
    if not all(groups.values()):
        raise DataError("a group of the summary has no rows; check that this is the whole file")
    return kinds.pop(), groups


def _known_fates(rows: Rows) -> list[Fate]:
    fates = []
    for time, (line, numbers) in enumerate(rows):
        if len(numbers) != 2 or numbers[1] > numbers[0]:
            raise DataError(f"line {line} should give the number of animals at risk, and how many of them died")
        fates += [(line, time, time, numbers[1]), (line, time, -1, numbers[0] - numbers[1])]
    return fates


def _recoveries(rows: Rows, occasions: int) -> list[Fate]:
    *cohorts, (last, released) = rows
    if len(released) != len(cohorts) or len(cohorts) > occasions:
        raise DataError(
            f"line {last} should give the numbers released in the {counted(len(cohorts), 'row')} above it, "
            f"but has {counted(len(released), 'number')}; look for a missing row or semicolon"
        )
    fates = []
    for time, ((line, found), total) in enumerate(zip(cohorts, released, strict=True)):
        if len(found) == occasions and not any(found[:time]):  # filled out with zeros below the diagonal
            found = found[time:]
        if len(found) != occasions - time:
            raise DataError(f"line {line} has {len(found)} numbers, but needs {occasions - time}: one for each year")
        if sum(found) > total:
            raise DataError(
                f"line {line} has {sum(found)} recoveries of the {total} released on line {last}; correct one"
            )
        fates += [(line, time, time + delay, count) for delay, count in enumerate(found)]
        fates.append((line, time, -1, total - sum(found)))
    return fates
