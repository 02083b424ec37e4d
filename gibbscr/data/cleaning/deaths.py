"""Deaths, from live-dead pairs, from a code in the histories, from a layout, or from a test of the rows."""

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.cleaning.expressions import Tester, read_test
from gibbscr.data.cleaning.records import DEAD, Records
from gibbscr.data.columns import Table
from gibbscr.data.observations import NO_EFFORT, UNSEEN
from gibbscr.data.options import Options
from gibbscr.data.wording import counted, quoted
from gibbscr.errors import DataError
from gibbscr.syntax import Node, backtick, quote

_ENOUGH_DEATHS = 10
"""With fewer, live histories could look like pairs by chance."""
_EXPECTED_THIRD_CAPTURES = 7
"""If so many animals should have been caught a third time, none is by chance once in a thousand studies."""
_NOT_KNOWN_FATES = (
    "these data say which animals were alive and followed, and not which were caught; use --model known-fate"
)


def test_of_death(table: Table, options: Options) -> Node:
    """The test in --dead. A code that only one column holds stands for a test of that column."""
    assert options.dead is not None
    holders = [column.name for column in table.columns if options.dead in column.levels]
    as_code = len(holders) == 1 and not table.get(options.dead)
    test = read_test(f"{backtick(holders[0])} == {quote(options.dead)}" if as_code else options.dead, "--dead")
    if not test.names() or (test.kind == "name" and not table.get(test.text)):
        raise DataError("with a row per capture, --dead takes a test such as \"status == 'dead'\"")
    return test


def dead_rows(test: Node, table: Table, options: Options) -> NDArray[np.bool_]:
    options.use("dead")
    return Tester({column.name: column for column in table.columns}, len(table), table.where, "--dead", options)(test)


def take_deaths(records: Records, options: Options) -> None:
    """Move the deaths from the histories to `records.recovered`, unless the reader has put them there."""
    if records.recovered is not None:
        return
    if options.layout in ("marked-recovered", "alive-dead") and not options.time:
        options.use("layout")
        options.refuse(f"--layout {options.layout}", "dead", "secondary", "multistate", "sites")
        (_from_checks if options.layout == "alive-dead" else _from_second_one)(records, options)
    elif options.pairs:
        _from_pairs(records)
    elif options.dead is None:
        _warn_of_pairs(records, options)
        _warn_of_second_ones(records, options)
    else:
        _from_code(records, options)


def set_fates(records: Records, at_risk: NDArray[np.bool_], death: NDArray[np.int32], options: Options) -> None:
    """Make the records known fates, with a column for each interval. `death` is the interval of each, or -1."""
    if options.recovery is False:
        raise DataError(_NOT_KNOWN_FATES)
    options.recovery, options.dead = True, None  # from here on they are live-dead pairs
    records.codes, records.recovered = at_risk.astype(np.uint8), death
    records.objections |= dict.fromkeys(("first capture", "first period", "capture", "none"), _NOT_KNOWN_FATES)
    followed = at_risk.any(axis=1)
    if not followed.any():
        raise DataError("no animal was followed through a whole interval, so no fate is known; check the options")
    if not followed.all():
        options.notes.append(
            f"Left out {counted(int((~followed).sum()), 'animal')}, from {records.where(int(followed.argmin()))}, "
            "that were not followed through any interval."
        )
        records.keep(np.flatnonzero(followed))


def _from_checks(records: Records, options: Options) -> None:
    """1 for alive and 0 for dead. An animal is at risk between two checks in a row, if it is alive at the first."""
    alive = records.seen
    dead = (records.codes == UNSEEN) & np.logical_or.accumulate(alive, axis=1)
    _refuse(
        records,
        "write NA where an animal was not found, or leave out --layout if 0 means not caught",
        ((alive & np.logical_or.accumulate(dead, axis=1)).any(axis=1), "has an animal that is alive after it was dead"),
    )
    dies = alive[:, :-1] & dead[:, 1:]
    if (unplaced := dead.any(axis=1) & ~dies.any(axis=1)).any():
        options.warn(
            f"{counted(int(unplaced.sum()), 'animal')}, from {records.where(int(unplaced.argmax()))}, died while they "
            "were not followed, and are censored at their last check alive. If the dead are more often lost than the "
            "living, survival is too high."
        )
    if ((records.codes == UNSEEN) & ~dead).any():
        options.notes.append("A 0 before an animal's first 1 was read as not yet followed.")
    options.notes.append("Each column is a check, and an interval takes the label of the check that begins it.")
    if len(options.occasions) == alive.shape[1]:
        options.occasions.pop()
    records.labels = records.labels and records.labels[:-1]
    death = np.where(dies.any(axis=1), dies.argmax(axis=1), -1).astype(np.int32)
    set_fates(records, alive[:, :-1] & (alive | dead)[:, 1:], death, options)


def _from_second_one(records: Records, options: Options) -> None:
    """A second 1 is a recovery: the animal died in the interval that ends there (Kéry and Schaub 2012, chapter 8)."""
    if options.recovery is False:
        raise DataError("--layout marked-recovered has dead recoveries and no live recaptures; use --model recovery")
    count = np.cumsum(records.seen, axis=1)
    _refuse(records, "an animal is marked once, and recovered at most once", (count[:, -1] > 2, "has a third 1"))
    records.codes = np.where(records.seen & (count == 2), np.uint8(DEAD), records.codes)
    records.objections["release"] = "these data do not say which animals were alive and followed; use --model recovery"
    options.dead = "a second 1"
    _from_code(records, options)


def _other_layout(records: Records) -> str:
    """A sentence on the layout that histories which are no live-dead pairs may have."""
    seen = records.seen
    if seen.sum(axis=1).max() == 2:
        return ". If the first 1 is the marking and a second 1 the recovery, add --layout marked-recovered"
    dead = np.logical_or.accumulate((records.codes == UNSEEN) & np.logical_or.accumulate(seen, axis=1), axis=1)
    return "" if (seen & dead).any() else ". If 1 is alive and 0 is dead, add --layout alive-dead"


def _from_pairs(records: Records) -> None:
    codes, seen = records.codes, records.seen
    if codes.shape[1] % 2:
        raise DataError(
            f"with --recovery, histories are live-dead pairs, but these have an odd length, {codes.shape[1]}; "
            "follow each occasion with 1 if the animal was found dead in the next interval, or else 0"
            + _other_layout(records)
        )
    live, dead = seen[:, ::2], seen[:, 1::2]
    found, interval = dead.any(axis=1), dead.argmax(axis=1)
    later = np.arange(live.shape[1]) > interval[:, None]
    lost = np.zeros_like(found) if records.freq is None else records.freq < 0
    dotted = (codes[:, 1::2] == NO_EFFORT) & (codes[:, ::2] != NO_EFFORT)
    _refuse(
        records,
        "correct it, or leave out --recovery if the histories are not live-dead pairs" + _other_layout(records),
        (dotted.any(axis=1), "has a . in place of a recovery, which must be 0 or 1"),
        (dead.sum(axis=1) > 1, "has an animal that is found dead twice"),
        (found & (live & later).any(axis=1), "has an animal that is caught after it was found dead"),
        (found & ~live.any(axis=1), "has an animal that is found dead without having been marked"),
        (found & lost, "has an animal that is found dead although it was not released"),
    )
    records.recovered = np.where(found, interval, -1).astype(np.int32)
    records.codes, records.labels = codes[:, ::2], None


def _from_code(records: Records, options: Options) -> None:
    options.use("dead")
    dead, live = records.codes == DEAD, records.seen
    found, after = dead.any(axis=1), np.logical_or.accumulate(dead, axis=1)
    if not found.any():
        raise DataError(
            f"no history holds {quoted(options.dead)}, the code in --dead; give the symbol that marks a dead animal. "
            "A test such as status == 'dead' is for a table with a row per capture"
        )
    _refuse(
        records,
        "correct it, or check the code in --dead",
        ((live & after).any(axis=1), "has an animal that is caught after it was found dead"),
        (found & ~live.any(axis=1), "has an animal that is found dead without having been marked"),
    )
    records.recovered = np.where(found, dead.argmax(axis=1) - 1, -1).astype(np.int32)
    records.codes = np.where(dead, np.uint8(UNSEEN), records.codes)
    if records.freq is not None:  # MARK's multistate files mark the dead as not released
        records.freq = np.where(found, abs(records.freq), records.freq)


def _refuse(records: Records, cure: str, *faults: tuple[NDArray[np.bool_] | np.bool_, str]) -> None:
    for wrong, fault in faults:
        if wrong.any():
            raise DataError(f"{records.where(int(wrong.argmax()))} {fault}; {cure}")


def _warn_of_second_ones(records: Records, options: Options) -> None:
    if options.time or options.sites or options.multistate or options.secondary or records.codes.shape[1] < 5:
        return
    count = np.cumsum(records.seen, axis=1, dtype=np.int16)
    if count[:, -1].max() != 2:
        return
    # The share of the released animals that were caught again, applied to those that were released a second time.
    weights = np.ones(len(count)) if records.freq is None else np.maximum(records.freq, 0)
    once, twice = (weights @ (count[:, -2] >= least) for least in (1, 2))
    if twice * twice > 2 * _EXPECTED_THIRD_CAPTURES * once:
        options.warn(
            "No animal was caught three times, although many were caught twice. If a second 1 is a dead recovery, "
            "use --model recovery with --layout marked-recovered"
        )


def _warn_of_pairs(records: Records, options: Options) -> None:
    codes = records.codes
    if codes.shape[1] % 2 or codes.shape[1] < 6 or options.time:
        return
    early = records.seen[:, 1:-1:2]
    rows = early.any(axis=1)
    after = np.arange(codes.shape[1]) > 2 * early[rows].argmax(axis=1)[:, None] + 1
    if rows.sum() >= _ENOUGH_DEATHS and (codes[rows][after] == UNSEEN).all():
        options.warn(
            f"These histories look like live-dead pairs, yet were read as {codes.shape[1]} live occasions. "
            "If they are pairs, every result will be wrong without --recovery."
        )
