"""From records to Data: frequencies, dead recoveries, the robust design, and the checks that all layouts share."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.histories import Data
from gibbscr.data.limits import check_limit
from gibbscr.data.occasions import period_of, sole_number
from gibbscr.data.options import Options
from gibbscr.data.records import NO_EFFORT, SEEN, UNSEEN, Records, note_lookalikes
from gibbscr.data.wording import counted, listed, quoted
from gibbscr.errors import DataError


def assemble(records: Records, options: Options, source: str) -> Data:
    freq = _frequencies(records, options)
    codes, labels, recovered = records.codes, records.labels, None
    if options.recovery:
        recovered = _recoveries(records, freq)
        codes, labels = codes[:, ::2], None
    else:
        _note_live_dead_pairs(codes, options)
    check_limit("occasions", codes.shape[1])
    sizes, intervals = _design(codes.shape[1], records, options)
    y = np.ascontiguousarray(codes == SEEN).view(np.uint8)
    tried = codes != NO_EFFORT
    effort = (tried[:1] if (tried == tried[0]).all() else tried).astype(np.uint8)
    if len(sizes) < codes.shape[1]:
        starts = np.cumsum([0, *sizes[:-1]])
        y, effort = (np.add.reduceat(array, starts, axis=1, dtype=np.uint8) for array in (y, effort))
        labels = labels and _period_labels(labels, sizes)
        if recovered is not None:
            recovered = (np.searchsorted(starts, recovered, "right") - 1).astype(np.int32)
    _check_zeros(y, freq, records, options)
    times = _times(labels, len(sizes), options)
    _note_occasions(times, y, effort, records, options)
    varying = _take_varying(records, times)
    _tidy_factors(records, options)
    return Data(
        y=y,
        effort=np.broadcast_to(effort, y.shape),
        freq=abs(freq),
        lost=freq < 0,
        recovered=recovered,
        times=times,
        intervals=intervals,
        ids=np.arange(1, len(y) + 1).astype(f"U{len(str(len(y)))}") if records.ids is None else records.ids,
        covariates=pd.DataFrame(records.covariates, index=pd.RangeIndex(len(y))),
        varying=varying,
        conflicts=records.conflicts,
        time_covariates=None,
        notes=tuple(dict.fromkeys(options.notes)),
        source=source,
    )


def _frequencies(records: Records, options: Options) -> NDArray[np.int64]:
    if records.freq is None:
        return np.ones(len(records.codes), np.int64)
    size = abs(records.freq)
    largest = int(size.argmax())
    check_limit("animals", np.minimum(size, 1e18).sum(), f"check the frequency on {records.where(largest)}")
    if not size.any():
        raise DataError("every frequency is 0, so there are no animals; check which columns hold the frequencies")
    if not size.all():
        empty = counted(int((size == 0).sum()), "record")
        options.notes.append(f"Left out {empty} with a frequency of 0, from {records.where(int(size.argmin()))}.")
        records.keep(np.flatnonzero(size))
    return records.freq.astype(np.int64)


def _recoveries(records: Records, freq: NDArray[np.int64]) -> NDArray[np.int32]:
    codes = records.codes
    if codes.shape[1] % 2:
        raise DataError(
            f"with --recovery, histories are live-dead pairs, but these have an odd length, {codes.shape[1]}; "
            "follow each occasion with 1 if the animal was found dead in the next interval, or else 0"
        )
    live, dead = codes[:, ::2] == SEEN, codes[:, 1::2] == SEEN
    found, interval = dead.any(axis=1), dead.argmax(axis=1)
    later = np.arange(live.shape[1]) > interval[:, None]
    for wrong, fault in [
        ((codes[:, 1::2] == NO_EFFORT).any(axis=1), "has a . in place of a recovery, which must be 0 or 1"),
        (dead.sum(axis=1) > 1, "has an animal that is found dead twice"),
        (found & (live & later).any(axis=1), "has an animal that is caught after it was found dead"),
        (found & ~live.any(axis=1), "has an animal that is found dead without having been marked"),
        (found & (freq < 0), "has an animal that is found dead although it was not released"),
    ]:
        if wrong.any():
            raise DataError(
                f"{records.where(int(wrong.argmax()))} {fault}; correct it, "
                "or leave out --recovery if the histories are not live-dead pairs"
            )
    return np.where(found, interval, -1).astype(np.int32)


def _note_live_dead_pairs(codes: NDArray[np.uint8], options: Options) -> None:
    if codes.shape[1] % 2 or codes.shape[1] < 6 or options.time:
        return
    early = codes[:, 1:-1:2] == SEEN
    rows = early.any(axis=1)
    after = np.arange(codes.shape[1]) > 2 * early[rows].argmax(axis=1)[:, None] + 1
    if rows.sum() >= 10 and (codes[rows][after] == UNSEEN).all():
        options.notes.append(
            f"These histories look like live-dead pairs, yet were read as {codes.shape[1]} live occasions. "
            "If they are pairs, every result will be wrong without --recovery."
        )


def _design(columns: int, records: Records, options: Options) -> tuple[list[int], NDArray[np.float64]]:
    """The number of columns in each primary period, and the intervals between the periods."""
    given, fewer = options.intervals, 0 if options.recovery else 1
    sizes = [1] * columns
    if options.secondary:
        if sum(options.secondary) != columns:
            raise DataError(f"--secondary adds up to {sum(options.secondary):g}, but there are {columns} occasions")
        sizes = [int(size) for size in options.secondary]
    expected = columns - fewer if 0 in given else len(sizes) - fewer
    if given and len(given) != expected:
        rule = "after each occasion, as there are recoveries" if options.recovery else "between each two occasions"
        raise DataError(f"--intervals has {counted(len(given), 'length')}, but needs {expected}: one {rule}")
    if 0 in given:
        if options.recovery and given[-1] == 0:
            raise DataError("the last of --intervals is 0, which leaves no time for the last recoveries")
        ends = [index + 1 for index, length in enumerate(given[: columns - 1]) if length]
        implied = np.diff([0, *ends, columns]).tolist()
        if options.secondary and implied != sizes:
            raise DataError(f"the zeros in --intervals mean --secondary {listed(implied)}; give only one of the two")
        sizes, given = implied, [length for length in given if length]
    check_limit("secondary occasions in one period", max(sizes))
    if len(sizes) <= fewer:
        raise DataError("there is only one occasion, and a study needs at least two; check the histories and options")
    if given:
        return sizes, np.array(given)
    if records.intervals is not None and not options.secondary:
        return sizes, records.intervals
    return sizes, np.ones(len(sizes) - fewer)


def _period_labels(labels: list[str], sizes: list[int]) -> list[str] | None:
    periods = [set(map(period_of, labels[start:stop])) for start, stop in pairwise(np.cumsum([0, *sizes]))]
    names = [name for period in periods for name in period]
    return names if len(names) == len(set(names)) == len(sizes) and all(names) else None


def _times(labels: list[str] | None, count: int, options: Options) -> tuple[str, ...]:
    if options.occasions and not options.time:
        if len(options.occasions) != count:
            raise DataError(
                f"--occasions has {counted(len(options.occasions), 'label')}, but there are {count} occasions"
            )
        return tuple(options.occasions)
    return tuple(labels or map(str, range(1, count + 1)))


def _check_zeros(y: NDArray[np.uint8], freq: NDArray[np.int64], records: Records, options: Options) -> None:
    empty = ~y.any(axis=1)
    if options.zeros != "keep" and empty.any():
        others = int(empty.sum()) - 1
        raise DataError(
            f"{records.where(int(empty.argmax()))} has an all-zero history"
            + f", like {others} more" * bool(others)
            + ". Remove such rows: in Jolly-Seber, --augment adds them. Or use --keep-zeros (in Python, zeros='keep') "
            "to take them as the augmentation, or as the empty sites of an occupancy study"
        )
    if empty.all():
        raise DataError("every history is all zeros, so nothing was ever caught; check which columns hold them")
    if (wrong := empty & (freq < 0)).any():
        raise DataError(
            f"{records.where(int(wrong.argmax()))} has a negative frequency, a loss on capture, but no capture"
        )


def _note_occasions(
    times: tuple[str, ...], y: NDArray[np.uint8], effort: NDArray[np.uint8], records: Records, options: Options
) -> None:
    if empty := [times[index] for index in np.flatnonzero(effort.any(axis=0) & ~y.any(axis=0))]:
        cells = ",".join(empty[:12])
        options.notes.append(
            f"Nothing was caught on {'occasion' if len(empty) == 1 else 'occasions'} {listed(empty)}. "
            f'If there was no sampling, fix p at 0 there, as in --fix "p[time={cells}]=0".'
        )
    numbers = [sole_number(time) for time in times]
    steps = {later - earlier for earlier, later in pairwise(n for n in numbers if n is not None)}
    if (
        None not in numbers
        and len(steps) > 1
        and min(steps) > 0
        and not options.intervals
        and records.intervals is None
    ):
        options.notes.append("The occasions are unevenly spaced, but each interval counts as 1; --intervals sets them.")


def _take_varying(records: Records, times: tuple[str, ...]) -> dict[str, NDArray[np.float64]]:
    """Join mass1, mass2, ... or mass_1981, mass_1982, ... into one covariate."""
    series: dict[str, dict[int, str]] = {}
    for name in [*records.covariates, *records.conflicts]:
        found = re.fullmatch(r"(.*[^0-9._ ])[._ ]?([0-9]{1,9})|(.*[0-9])[._ ]([0-9]{1,9})", name[:200])
        if found:
            series.setdefault(found[1] or found[3], {})[int(found[2] or found[4])] = name
    varying = {}
    for stem, members in series.items():
        if stem in records.covariates or stem in records.conflicts or len(members) < max(2, len(times) - 1):
            continue
        for numbers in ([sole_number(time) or 0 for time in times], list(range(1, len(times) + 1))):
            # Survival needs no value on the last occasion, and capture none on the first.
            if len(set(numbers)) < len(numbers) or set(members) not in map(set, (numbers, numbers[:-1], numbers[1:])):
                continue
            if unusable := [name for name in members.values() if name in records.conflicts]:
                records.conflicts[stem] = records.conflicts[unusable[0]]
            elif all(isinstance(records.covariates[name], np.ndarray) for name in members.values()):
                absent = np.full(len(records.codes), np.nan)
                varying[stem] = np.column_stack([records.covariates.get(members.get(n, ""), absent) for n in numbers])
                if len(members) == len(times):
                    for name in members.values():
                        del records.covariates[name]
            break
    return varying


def _tidy_factors(records: Records, options: Options) -> None:
    for name, values in records.covariates.items():
        if not isinstance(values, pd.Categorical):
            continue
        used = records.covariates[name] = values.remove_unused_categories()
        if len(used.categories) < len(values.categories):
            unused = listed(values.categories.difference(used.categories, sort=False))
            options.notes.append(f"{quoted(name)} has no animals at {unused}, so it has no such level.")
        if "NA" in used.categories:
            options.notes.append(f"NA is a level of {quoted(name)}. A missing label is an empty cell.")
        note_lookalikes(used.categories.tolist(), f"levels of {quoted(name)}", options)
