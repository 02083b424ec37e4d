"""From records to Data: frequencies, deaths, states, the robust design, and the checks that all layouts share."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning import design
from gibbscr.data.cleaning.deaths import take_deaths
from gibbscr.data.cleaning.labels import note_lookalikes
from gibbscr.data.cleaning.records import STATE, Records
from gibbscr.data.cleaning.seasons import with_skipped_seasons
from gibbscr.data.cleaning.series import varying_fields
from gibbscr.data.columns import need_name
from gibbscr.data.histories import Data
from gibbscr.data.limits import check_limit
from gibbscr.data.observations import NO_EFFORT, SEEN
from gibbscr.data.options import Options
from gibbscr.data.values import sorted_levels
from gibbscr.data.wording import counted, flag, listed, quoted
from gibbscr.errors import DataError


def assemble(records: Records, options: Options, source: str) -> Data:
    _drop_empty_records(records, options)
    take_deaths(records, options)
    freq = np.ones(len(records.codes), np.int64) if records.freq is None else records.freq.astype(np.int64)
    sizes, intervals = design.periods(records, options)
    starts, period = np.cumsum([0, *sizes[:-1]]), np.repeat(np.arange(len(sizes)), sizes)
    y, tried, recovered = (
        np.ascontiguousarray(records.seen).view(np.uint8),
        records.codes != NO_EFFORT,
        records.recovered,
    )
    effort = (tried[:1] if (tried == tried[0]).all() else tried).astype(np.uint8)
    fields = _states(records, starts, options) if options.multistate else {}
    if len(sizes) < len(period):
        fields["secondary"] = tuple(sizes)
        fields["visits"] = np.where(y, np.uint8(SEEN), records.codes)
        fields["visit_times"] = tuple(records.labels or map(str, range(1, len(period) + 1)))
        y, effort = (np.add.reduceat(array, starts, axis=1, dtype=np.uint8) for array in (y, effort))
        if recovered is not None:
            recovered = np.where(recovered < 0, -1, period[recovered]).astype(np.int32)
    _check_zeros(y, freq, records, options)
    times = design.period_labels(records.labels, sizes, options)
    design.note_empty(times, y, effort, options)
    design.warn_of_spacing(times, sizes, records, options)
    fields |= varying_fields(records, times, period, options)
    fields["age"] = _take_age(records, fields, options)
    _tidy_factors(records, options)
    data = Data(
        y=y,
        effort=np.broadcast_to(effort, y.shape),
        freq=abs(freq),
        lost=freq < 0,
        recovered=recovered,
        times=times,
        intervals=intervals,
        ids=np.arange(1, len(y) + 1).astype(f"U{len(str(len(y)))}") if records.ids is None else records.ids,
        covariates=pd.DataFrame(records.covariates, index=pd.RangeIndex(len(y))),
        conflicts=records.conflicts,
        time_covariates=None,
        source=source,
        checks=options.dead is not None,
        sites=bool(options.sites),
        objections=records.objections,
        **fields,
    )
    return with_skipped_seasons(data, options) if data.sites and data.secondary else data


def _take_age(records: Records, fields: dict[str, Any], options: Options) -> str | None:
    """The name of the covariate that holds the age at marking. Where an animal's rows differ, the first counts."""
    if options.age is None or options.sites:
        return None
    options.use("age")
    name = need_name(
        options.age, list(dict.fromkeys([*records.covariates, *records.at_first, *records.conflicts])), "--age"
    )
    if name not in records.covariates and name not in records.at_first:
        raise DataError(records.conflicts[name])
    ages = records.covariates.get(name, records.at_first.get(name))
    if not isinstance(ages, np.ndarray):
        raise DataError(
            f"--age takes a column of numbers, but {quoted(name)} holds labels; give each animal's age at marking, "
            "in the unit of the intervals, such as 0 for a chick and 1 for an adult"
        )
    if (ages < 0).any():
        raise DataError(f"{records.where(int((ages < 0).argmax()))} has a negative age in {quoted(name)}; correct it")
    records.covariates[name] = ages
    for by_time in (records.conflicts, fields["varying"], fields["visit_varying"], fields["series"]):
        by_time.pop(name, None)
    return name


def _drop_empty_records(records: Records, options: Options) -> None:
    if records.freq is None:
        return
    size = abs(records.freq)
    largest = int(size.argmax())
    check_limit("animals", np.minimum(size, 1e18).sum(), f"check the frequency on {records.where(largest)}")
    if not size.any():
        raise DataError("every frequency is 0, so there are no animals; check which columns hold the frequencies")
    if not size.all():
        empty = counted(int((size == 0).sum()), "record")
        options.notes.append(f"Left out {empty} with a frequency of 0, from {records.where(int(size.argmin()))}.")
        records.keep(np.flatnonzero(size))


def _states(records: Records, starts: NDArray[np.intp], options: Options) -> dict[str, Any]:
    options.use("states", "unknown")
    met = [
        records.symbols[code - STATE] for code in np.flatnonzero(np.bincount(records.codes.ravel())) if code >= STATE
    ]
    states = [state for state in options.states or sorted_levels(met) if state != options.unknown]
    if strays := [symbol for symbol in met if symbol not in states and symbol != options.unknown]:
        raise DataError(f"the histories hold the state {quoted(strays[0])}; add it to --states")
    if not states:
        raise DataError("no animal was seen in a known state; check the histories and --unknown")
    if options.unknown is not None and options.unknown not in met:
        options.warn(f"No history holds {quoted(options.unknown)}, the symbol in --unknown. They hold {listed(met)}.")
    places = {symbol: place for place, symbol in enumerate(states, 1)}
    unknown = len(states) + 1
    numbers = np.array([0] * STATE + [places.get(symbol, unknown) for symbol in records.symbols], np.uint8)
    state = numbers[records.codes]
    if len(starts) < state.shape[1]:  # a state that was told on one visit holds for the whole period
        told = np.maximum.reduceat(np.where(state == unknown, 0, state), starts, axis=1)
        least = np.minimum.reduceat(np.where(state == 0, unknown, state), starts, axis=1)
        if (changes := ((told > 0) & (told != least)).any(axis=1)).any():
            raise DataError(
                f"{records.where(int(changes.argmax()))} has an animal in two states within one primary period; "
                "give it one state in each, or leave out --secondary"
            )
        state = np.where(told > 0, told, np.maximum.reduceat(state, starts, axis=1))
    note_lookalikes(states, "states", options)
    return {"states": tuple(states), "state": state, "unknown": options.unknown}


def _check_zeros(y: NDArray[np.uint8], freq: NDArray[np.int64], records: Records, options: Options) -> None:
    empty = ~y.any(axis=1)
    if empty.any() or options.sites:
        options.use("zeros")
    if (
        options.detect_sites
        and options.zeros != "keep"
        and not options.sites
        and not options.multistate
        and empty.any()
    ):
        options.sites = True
        options.notes.append(
            f"Since {records.where(int(empty.argmax()))} has no detection, the rows were taken for sites. "
            "If the empty rows are the augmentation of Jolly-Seber, add --keep-zeros"
        )
    if options.zeros != "keep" and not options.sites and empty.any():
        others = int(empty.sum()) - 1
        raise DataError(
            f"{records.where(int(empty.argmax()))} has an all-zero history"
            + f", like {others} more" * bool(others)
            + ". If the rows are sites, use --model occupancy. If they are the augmentation of Jolly-Seber, add "
            "--keep-zeros. Otherwise remove them, since an animal is known only once it has been caught"
        )
    if options.sites and (idle := (records.codes == NO_EFFORT).all(axis=1)).any():
        species = len(records.sightings.traits["species"]) if records.sightings else 1
        count, place = counted(int(idle.sum()) // species, "site"), records.where(int(idle.argmax()))
        options.notes.append(f"{count}, from {place}, had no visit, and count only in the number occupied.")
    if empty.all():
        raise DataError("every history is all zeros, so nothing was ever caught; check which columns hold them")
    if (wrong := empty & (freq < 0)).any():
        raise DataError(
            f"{records.where(int(wrong.argmax()))} has a negative frequency, a loss on capture, but no capture"
        )


def _tidy_factors(records: Records, options: Options) -> None:
    for name, values in records.covariates.items():
        if not isinstance(values, pd.Categorical):
            continue
        used = records.covariates[name] = values.remove_unused_categories()
        if len(used.categories) < len(values.categories):
            unused = listed(values.categories.difference(used.categories, sort=False))
            options.notes.append(f"{quoted(name)} has no animals at {unused}, so it has no such level.")
        if "NA" in used.categories:
            options.notes.append(
                f"NA is a level of {quoted(name)}. If it means missing, add {flag('missing', *options.missing, 'NA')}"
            )
        note_lookalikes(used.categories.tolist(), f"levels of {quoted(name)}", options)
