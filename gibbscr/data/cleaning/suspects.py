"""Signs that not every row of a table is a live capture of one marked animal of one species."""

import re
from itertools import product

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Table, match_name
from gibbscr.data.dates import is_dated
from gibbscr.data.headings import OCCASION_STEMS, SITE
from gibbscr.data.options import Options
from gibbscr.data.symbols import NO, YES, is_capture, whole
from gibbscr.data.values import MISSING, series_member
from gibbscr.data.wording import counted, flag, listed, quoted
from gibbscr.errors import DataError
from gibbscr.syntax import Node, backtick, quote

_OUTCOME = re.compile(r"y|caught|captured?|detect(ed|ion)|det|seen|obs(erved)?|presen(t|ce)|pa", re.IGNORECASE)
_COUNT = re.compile(r"n|counts?|number|abundance|total", re.IGNORECASE)
_DEAD = re.compile(
    r"(?<!not )\b(dead|died|death|deceased|killed|shot|harvested|roadkill|carcass|mortality|morte?|muert[oa]|tot|dood"
    r"|recover(y|ed)|(de)?predated|euthani[sz]ed)\b",
    re.IGNORECASE,
)
_STATUS = re.compile(r".*(status|fate|condition|state|event|alive|type|code|note|remark|comment).*", re.IGNORECASE)
SPECIES = re.compile(
    r"species(?!.?(count|n|no|number|total)$).*|spp?(.?(code|id|name))?|tax(on|a)(.?(id|name))?|esp[eè]c[ei]e?|specie|art"
    r"|soort|.*(common|scientific|sci|latin|vernacular).?name|binomial|(alpha|aou).?code",
    re.IGNORECASE,
)
SEASON = re.compile("year|yr|season|session|period|primary", re.IGNORECASE)
_YEAR = re.compile(r"(survey.?)?(year|yr|season)|ann[eé]e|jahr|a[nñ]o", re.IGNORECASE)
_UNMARKED = re.compile(r"un(mark|tagg|ring|band)ed|no.?(tag|ring|band|mark|id)|none|unk(nown)?|0+|\?+", re.IGNORECASE)
TIMELY = re.compile("year|yr|ann[eé]e|month|mois|day|week|date|time|season|session|period", re.IGNORECASE)
_LIVE = re.compile(
    r"a|l|n|r|1|ok|true|yes|(re)?(capt|caught|sight|seen|trap|releas|ring|band|mark|tag|collar|observ|locat|encounter)\w*"
    r"|new|a?live.*|control\w*|recap\w*|found|vivant|lebend",
    re.IGNORECASE,
)
_MOST_CODES = 20
_EXPECTED_RETURNS = 7  # none comes by chance once in a thousand times

Rows = NDArray[np.intp]


def drop_unmarked(table: Table, options: Options) -> None:
    """Leave out the rows without an id. NA is an id only where the others are pairs of letters too."""
    ids = table.need(options.id or "", "--id")
    lettered = ids.share(re.compile("[A-Za-z]{2}").fullmatch) > 0.5
    gone = ids.spread([text.casefold() in MISSING and not (lettered and text.isalpha()) for text in ids.levels])
    if gone.all():
        raise DataError(f"the column {quoted(ids.name)} holds no ids; name the right one with --id")
    if gone.any():
        options.notes.append(
            f"Left out {counted(int(gone.sum()), 'row')} without an id, from {table.where(int(gone.argmax()))}."
        )
        table.keep(np.flatnonzero(~gone))
    ids = table.need(options.id or "", "--id")
    counts = np.bincount(ids.codes)
    for text, count in zip(ids.levels, counts, strict=True):
        if count > 1 and _UNMARKED.fullmatch(text) and (not text.isdigit() or count > 2 * np.quantile(counts, 0.9)):
            options.warn(
                f"The {count} rows with the id {quoted(text)} were read as one animal. If they are unmarked animals, "
                f"leave them out with {_test('where', ids, [text], '!=')}"
            )


def refuse_absences(table: Table, first_rows: Rows, options: Options, *, complete: bool) -> None:
    """A table with rows for the occasions on which an animal was missed would be read as all captures."""
    visits = [
        column.name
        for column in table.columns
        if (member := series_member(column.name))
        and member[0].casefold() in OCCASION_STEMS
        and column.share(is_capture) > 0.5
    ]
    if len(visits) > 1:
        raise DataError(
            f"the columns {listed(visits)} seem to be visits within each time. If they are not, rename them. If they "
            f"are, add {flag('histories', f'{visits[0]}:{visits[-1]}')}"
        )
    for column in table.columns:
        levels = {whole(level).casefold() for level in column.levels} - MISSING
        binary = len(levels) == 2 and bool(levels & {"0", "n", *NO}) and bool(levels & {"1", "y", *YES})
        counts = bool(options.sites) and "0" in levels and len(levels) > 1 and all(map(str.isdigit, levels))
        named = _OUTCOME.fullmatch(column.name) or (counts and _COUNT.fullmatch(column.name))
        changes = complete and options.dead is None and (column.codes != column.codes[first_rows]).any()
        if (binary and (named or changes)) or (counts and named):
            raise DataError(
                f"the column {quoted(column.name)} seems to say whether anything was seen, so not every row is a "
                f"capture. If it does not, remove or rename it. If it does, add {flag('histories', column.name)}"
                + " --counts"
                * (not binary)
            )


def warn_of_deaths(table: Table, options: Options, captures: tuple[Rows, Rows] | None) -> None:
    """`captures` are each row's animal and occasion, by which a code of any name shows that it ends lives."""
    found = _named_dead(table) or (captures and _always_last(table, *captures))
    if found:
        column, dead = found
        rows = column.spread([text in dead for text in column.levels])
        options.warn(
            f"{counted(int(rows.sum()), 'row')}, from {table.where(int(rows.argmax()))}, with "
            f"{listed(map(quoted, dead))} in the column {quoted(column.name)} counted as live captures"
            + ", though no such animal was seen again"
            * (not _named_dead(table))
            + f". Survival is wrong if those animals were dead. To use them as recoveries, add "
            f"{_test('dead', column, dead, '==')} or, to leave them out, add {_test('where', column, dead, '!=')}"
        )


def warn_of_other_statuses(test: Node, table: Table, dead: NDArray[np.bool_], options: Options) -> None:
    """Every row that is not dead counts as a live capture, even if its status is a third one, such as "not found"."""
    for column in filter(None, map(table.get, test.names())):
        counts = np.bincount(column.codes[~dead], minlength=len(column.levels))
        others = [column.levels[code] for code in np.argsort(-counts, kind="stable") if counts[code]]
        if not 1 < len(others) <= _MOST_CODES or is_dated(column):
            continue
        doubtful = [text for text in others if not _LIVE.fullmatch(text)]
        if len(doubtful) == len(others):  # in unknown words, the commonest stands for alive
            doubtful = others[1:]
        if others[0] == "":  # many tables give a status only for the dead
            doubtful = [text for text in doubtful if text]
        if not doubtful:
            continue
        rows = ~dead & column.spread([text in doubtful for text in column.levels])
        options.warn(
            f"{counted(int(rows.sum()), 'row')}, from {table.where(int(rows.argmax()))}, with "
            f"{listed(map(quoted, doubtful))} in the column {quoted(column.name)} counted as live records. If they are "
            f"deaths, name them in --dead too. If the animal was not seen, add {_test('where', column, doubtful, '!=')}"
        )


def warn_of_other_deaths(table: Table, dead: NDArray[np.bool_], options: Options) -> None:
    """A fate such as "shot" that --dead does not name would count as a survivor's."""
    if not dead.any():
        options.warn("No row meets the test in --dead, so there are no deaths.")
    elif found := _named_dead(table):
        column, texts = found
        if (missed := ~dead & column.spread([text in texts for text in column.levels])).any():
            options.warn(
                f"{counted(int(missed.sum()), 'row')}, from {table.where(int(missed.argmax()))}, with "
                f"{quoted(column.at(int(missed.argmax())))} in the column {quoted(column.name)} counted as alive at "
                f"their end. To count every death, use {_test('dead', column, texts, '==')}"
            )


def warn_of_stacked_seasons(table: Table, options: Options) -> None:
    """In a table with a row for each site and season, each row would pass for a site of its own."""
    sites = [
        column for column in table.columns if SITE.fullmatch(column.name) and len(column.levels) < len(column.codes)
    ]
    seasons = [column for column in table.columns if SEASON.search(column.name) and len(column.levels) > 1]
    for site, season in product(sites, seasons):
        if site is not season and len(
            np.unique(site.codes.astype(np.int64) * len(season.levels) + season.codes)
        ) == len(site.codes):
            options.warn(
                f"Each {quoted(site.name)} has a row for each {quoted(season.name)}, and every row counts as a site of "
                f"its own. To follow the sites over the seasons, use --model dynamic-occupancy with "
                f"{flag('id', site.name)} {flag('time', season.name)}, and name the visits with --histories FIRST:LAST"
            )
            return


def warn_of_pooled_seasons(table: Table, site: Rows, times: Column, options: Options) -> None:
    """Where --time is a visit or a day of the year, another column may show that a site's rows are of several years."""
    for column in table.columns:
        pairs = np.unique(site.astype(np.int64) * len(column.levels) + column.codes)
        if _YEAR.fullmatch(column.name) and len(pairs) > site.max() + 1:
            options.warn(
                f"The rows of a site differ in {quoted(column.name)}, but were read as one season. To keep the seasons "
                f"apart, use --model dynamic-occupancy with {flag('time', column.name, times.name)}"
            )
            return


def refuse_pairs(table: Table) -> None:
    found = _named_dead(table)
    raise DataError(
        "recoveries and known fates need the rows of dead animals; say which they are, as in "
        + (_test("dead", *found, "==") if found else "--dead \"status == 'dead'\"")
    )


def _named_dead(table: Table) -> tuple[Column, list[str]] | None:
    for column in table.columns:
        levels = {whole(level).casefold() for level in column.levels} - MISSING
        dead = [text for text in column.levels if _says_dead(text, column.name)]
        if _DEAD.search(column.name.replace("_", " ")) and levels <= {"0", "1", "y", "n", *YES, *NO}:
            dead = [text for text in column.levels if whole(text).casefold() in {"1", "y", *YES}]
        elif column.name.casefold() == "alive":
            dead = [text for text in column.levels if whole(text).casefold() in {"0", "n", *NO}]
        elif _STATUS.fullmatch(column.name) and levels in ({"a", "d"}, {"l", "d"}):
            dead = [text for text in column.levels if text.casefold() == "d"]
        if 0 < len(dead) < len(column.levels) and len(dead) <= _MOST_CODES:
            return column, dead
    return None


def _always_last(table: Table, animal: Rows, occasion: Rows) -> tuple[Column, list[str]] | None:
    """A code on marked animals that is never followed by a capture, although many such would be by chance."""
    first, last = np.full(animal.max() + 1, occasion.max()), np.zeros(animal.max() + 1, np.intp)
    np.minimum.at(first, animal, occasion)
    np.maximum.at(last, animal, occasion)
    again, marked = last[animal] > occasion, first[animal] < occasion
    chance = (np.bincount(occasion, again) / np.maximum(np.bincount(occasion), 1))[occasion]
    for column in table.columns:
        if 1 < len(column.levels) <= _MOST_CODES:
            count, returned, expected, later = (
                np.bincount(column.codes, weights) for weights in (None, again, chance, marked)
            )
            final = (returned == 0) & (expected > _EXPECTED_RETURNS) & (later > count / 2)
            if dead := [text for text, ends in zip(column.levels, final, strict=True) if ends and text]:
                return column, dead
    return None


def _says_dead(text: str, heading: str) -> bool:
    """Outside a column of status or remarks, a longer text may be the name of a place, such as Dead Horse Creek."""
    words = text.replace("_", " ").split()
    return (len(words) <= 2 or bool(_STATUS.fullmatch(heading))) and _DEAD.search(" ".join(words)) is not None


def warn_of_cut_histories(test: Node, held: NDArray[np.bool_], columns: dict[str, Column], options: Options) -> None:
    """A test such as stage == 'juv' is often meant to choose animals, but it also drops their later captures."""
    ids = columns.get(match_name(options.id or "", list(columns)) or "")
    if ids is None or not options.time or options.sites or test.is_op("!="):
        return
    tested = [columns[found] for name in test.names() if (found := match_name(name, list(columns)))]
    if not tested or any(TIMELY.search(column.name) or column.name in options.time.split(",") for column in tested):
        return
    if any(map(is_dated, tested)) or _named_dead(Table(tested, str)):
        return
    if cut := len(np.intersect1d(ids.codes[held], ids.codes[~held])):
        options.warn(
            f"The test {test} keeps some captures of {counted(cut, 'animal')} and drops others, which then count as "
            f"misses. To tell animals apart by a value that changes, keep all rows, and write "
            f"first({backtick(tested[0].name)}) in the formula."
        )


def pooled_species(table: Table, site: Rows) -> str:
    """Words for a column of several species at one site, if there is one."""
    for column in table.columns:
        if SPECIES.fullmatch(column.name) and len(np.unique(site * len(column.levels) + column.codes)) > site.max() + 1:
            commonest = column.levels[np.bincount(column.codes).argmax()]
            return (
                f"The column {quoted(column.name)} holds several species ({listed(column.levels, 6)}), which would "
                f"be pooled. Choose one, as in {_test('where', column, [commonest], '==')}"
            )
    return ""


def _test(option: str, column: Column, texts: list[str], relation: str) -> str:
    name = backtick(column.name)  # a shell needs single quotes around backticks, so the labels then get double ones
    parts = [f"{name} {relation} {quote(text) if '`' in name else repr(text)}" for text in texts if text]
    parts += [f"{'!' * (relation == '!=')}is.na({name})"] * ("" in texts)
    return flag(option, (" | " if relation == "==" else " & ").join(parts))
