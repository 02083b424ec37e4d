"""Program MARK's input files."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.cleaning.coding import from_histories
from gibbscr.data.cleaning.records import Records
from gibbscr.data.columns import Table
from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.options import Options
from gibbscr.data.readers.summaries import SUMMARY, read_summary
from gibbscr.data.symbols import HISTORY
from gibbscr.data.tables.grid import Grid
from gibbscr.data.tables.text import line_at, pieces
from gibbscr.data.values import ALWAYS_FACTORS, MISSING, Interpreter, without_missing
from gibbscr.data.wording import counted, quoted
from gibbscr.errors import DataError

_OTHER_KINDS = {
    r"proc\s+(title|chmatrix|estimate|stop)\b": "a MARK batch file; copy its histories into an .inp file of their own",
    r"nest\s+survival\s+group": "nest survival data; only capture histories of animals can be read",
}
_LABEL = re.compile(r"\s*glabel\s*\(\s*([0-9]{1,4})\s*\)\s*=([^\n]*)\s*", re.IGNORECASE)
_RECORD = re.compile(r"\s*+[0-9A-Za-z.]++(?:(?:,[0-9A-Za-z.]++){2,}+)?(?:\s++[-+]?[0-9.][-+0-9.,eE]*+)++\s*+")


def is_headed(text: str) -> bool:
    """Whether it is in the headed format of U-CARE and E-SURGE, which has comments as MARK's has."""
    return re.search(r'^[ \t"]*H:.*[\s,;"]S:', text[:100_000], re.MULTILINE | re.IGNORECASE) is not None


def is_inp(text: str, name: str) -> bool:
    """Semicolons also separate the cells of tables, but there they do not follow a history and its numbers."""
    head = text.lstrip()[:100_000]
    if is_headed(head):
        return False
    if head.startswith("/*") or re.match(
        rf"glabel\s*\(|{SUMMARY.pattern}|{'|'.join(_OTHER_KINDS)}", head, re.IGNORECASE
    ):
        return True
    statements = [part for part in re.sub(r"/\*.*?(\*/|\Z)", " ", head, flags=re.DOTALL).split(";") if part.strip()]
    if not statements:
        return False
    records = [bool(_RECORD.fullmatch(statement)) for statement in statements[:100]]
    if ";" not in head:  # one record may do without its semicolon
        return records[0] and name.lower().endswith(".inp") and "\n" not in statements[0].strip()
    # In a table, the end of one line and the start of the next can look like a record.
    on_one_line = sum(record and "\n" not in text.strip() for record, text in zip(records, statements, strict=False))
    return (records[0] and bool(HISTORY.fullmatch(statements[0].split()[0]))) or 2 * on_one_line > len(records)


def read_inp(text: str, options: Options) -> Records:
    options.ledger.layout = "a MARK .inp file"
    options.refuse(options.ledger.layout, "time", "freq")
    options.use("groups")
    text, comments = without_comments(text)
    for pattern, kind in _OTHER_KINDS.items():
        if found := re.search(pattern, text[:100_000], re.IGNORECASE):
            raise DataError(f"line {line_at(text, found.start())} shows that this is {kind}")
    labels: dict[int, str] = {}
    grid = Grid(_statements(text, labels))
    if not len(grid):
        raise DataError("there are no records, only comments; each record is a history, a frequency and ;")

    def where(row: int) -> str:
        return f"line {grid.lines[row]}"

    if SUMMARY.search(text[:100_000]):
        return read_summary(grid, labels, options)
    _refuse_nests(grid)
    history = grid.column(0, "history")
    _check_lengths(grid)
    records = from_histories(history, where, options)
    records.ids = _ids(grid, comments)
    table = Table([grid.column(index, f"column {index + 1}") for index in range(1, grid.cells.shape[1])], where)
    table.separator = ";"  # no comma here can be a separator
    interpreter = Interpreter(table, options)
    values = np.column_stack([column.spread(interpreter.numbers(column)) for column in table.columns])
    cleaned = [without_missing(column, options) for column in table.columns]
    for index, column in enumerate(cleaned):
        words = np.isnan(values[:, index]) & column.spread([text.casefold() not in MISSING for text in column.levels])
        if words.any():
            row = int(words.argmax())
            raise DataError(f"{where(row)} has {quoted(column.at(row))}, but only numbers may follow a history")
    count, names = _meaning(values, labels, options)
    counts = np.column_stack([interpreter.counts(column) for column in table.columns[:count]])
    table.drop(table.columns[:count])
    for column, name in zip(table.columns, names, strict=True):
        column.name = name
    numeric, _ = interpreter.covariates({})
    for index, name in enumerate(names):  # leading zeros only align the numbers here
        is_factor = name.casefold() in {*ALWAYS_FACTORS, *(factor.casefold() for factor in options.factors)}
        known = cleaned[count + index].spread([bool(text) for text in cleaned[count + index].levels])
        records.covariates[name] = numeric[name] if is_factor else np.where(known, values[:, count + index], np.nan)
    if names and (uncounted := ~counts.any(axis=1) & (np.nan_to_num(values[:, count:]) != 0).any(axis=1)).any():
        options.warn(
            f"{where(int(uncounted.argmax())).capitalize()} has covariates but no animals, and is left out. "
            f"If {quoted(names[0])} is the frequency of another group, name it in --groups and not in --inp-covariates."
        )
    levels = [labels.get(group, str(group)) for group in range(1, count + 1)]
    records.set_groups(counts, options.groups or ({"group": levels} if count > 1 else {}))
    if not (options.secondary or options.intervals) and any("robust design" in c.casefold() for c in comments.values()):
        options.notes.append(
            "A comment speaks of a robust design, but each character was read as an occasion of its own. "
            "For a robust design, add --secondary or --intervals."
        )
    return records


def without_comments(text: str) -> tuple[str, dict[int, str]]:
    """The text with its line numbers intact, and the first comment that starts on each line."""
    kept: list[str] = []
    comments: dict[int, str] = {}
    position, line = 0, 1
    while (start := text.find("/*", position)) >= 0:
        line += text.count("\n", position, start)
        stop = text.find("*/", start + 2)
        comment = text[start + 2 : stop]
        if stop < 0 or ("/*" in comment and ";" in comment.rpartition("/*")[0]):
            raise DataError(f"line {line} opens a comment that is not closed, and would hide records; end it with */")
        comments.setdefault(line, comment.strip())
        kept += [text[position:start], " " + "\n" * comment.count("\n")]
        position, line = stop + 2, line + comment.count("\n")
        check_limit("rows", len(kept) // 2)
    text = "".join([*kept, text[position:]])
    if (stray := text.find("*/")) >= 0:
        raise DataError(f"line {line_at(text, stray)} closes a comment that is not open; comments cannot be nested")
    return text, comments


def _statements(text: str, labels: dict[int, str]) -> Iterator[tuple[int, list[str]]]:
    check_limit("rows", text.count(";"))
    line = 1
    for statement in pieces(text, ";"):
        words = statement.split(maxsplit=LIMITS["columns"])
        if words:
            start = line + statement.count("\n", 0, statement.find(words[0]))
            if words[0][:6].lower() != "glabel":
                yield start, words
            elif not (found := _LABEL.fullmatch(statement)) or not found[2].strip() or int(found[1]) < 1:
                raise DataError(f"line {start} is not a label of the form glabel(1)=Males;")
            elif int(found[1]) in labels or found[2].strip() in labels.values():
                raise DataError(f"line {start} repeats a group's number or label; give each group its own")
            else:
                labels[int(found[1])] = found[2].strip()
        line += statement.count("\n")


def _refuse_nests(grid: Grid) -> None:
    """Nest records are the days found, last active and last checked, the fate, and a frequency."""
    rows = [grid.row(index) for index in range(min(len(grid), 100))]
    if all(len(row) >= 5 and all(re.fullmatch("[0-9]{1,3}", cell) for cell in row[:4]) for row in rows):
        in_order = all(int(row[0]) <= int(row[1]) <= int(row[2]) and int(row[3]) <= 1 for row in rows)
        if in_order and not all(HISTORY.fullmatch(row[0]) for row in rows):
            raise DataError("this looks like nest survival data; only capture histories of animals can be read")


def _check_lengths(grid: Grid) -> None:
    usual = int(np.bincount(grid.lengths).argmax())
    if (wrong := (grid.lengths != usual) | (grid.lengths < 2)).any():
        row = int(wrong.argmax())
        found = counted(grid.lengths[row] - 1, "value")
        others = f"other records have {usual - 1}" if usual > 1 else "a record needs at least a frequency"
        raise DataError(
            f"line {grid.lines[row]} has {found} after {quoted(grid.row(row)[0])}, but {others}; look for a missing "
            "semicolon, a missing number, or text outside /* */"
        )


def _ids(grid: Grid, comments: dict[int, str]) -> NDArray[np.str_] | None:
    """A comment beside every record names its animal, if no two are the same."""
    if len(comments) < len(grid):
        return None
    names = [comments.get(line, "") for line in grid.lines.tolist()]
    usable = all(0 < len(name) <= 40 and name.isprintable() for name in names) and len(set(names)) == len(names)
    return np.array(names, np.str_) if usable else None


def _meaning(values: NDArray[np.float64], labels: dict[int, str], options: Options) -> tuple[int, list[str]]:
    """How many of the columns are groups, and the names of the rest."""
    options.use("inp_covariates")
    total, names = values.shape[1], options.inp_covariates
    whole = (values == np.round(values)).all(axis=0)
    sizes = {len(levels) for levels in options.groups.values()}
    if len(sizes) > 1:
        raise DataError("each --groups needs a level for every frequency column, as in sex=m,f,m,f and site=a,a,b,b")
    if sizes:
        count = sizes.pop()
    elif names:
        count = max(total - len(names), 1, *labels)
    elif total == 1 or (whole.all() and ((values != 0).sum(axis=1) <= 1).all()):
        count = max(total, 1, *labels)
    elif labels:
        count = max(labels)
    else:
        raise _ambiguous(values, whole)
    if count + len(names) == total:
        return count, names
    if count < total and not names and not whole[count]:
        names = [f"cov_{_letters(index)}" for index in range(total - count)]
        options.notes.append(f"The covariates are called {', '.join(names)}. --inp-covariates gives them names.")
        return count, names
    raise DataError(
        f"each record has {counted(total, 'number')} after its history, but {counted(count, 'group')} and "
        f"{counted(len(names), 'covariate')} are named; give --groups a level for each frequency column (crossed "
        "factors repeat theirs: sex=m,f,m,f) and --inp-covariates a name for each column after them"
    )


def _letters(index: int) -> str:
    # Numbered names could be taken for a time-varying covariate.
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("a") + index % 26)


def _ambiguous(values: NDArray[np.float64], whole: NDArray[np.bool_]) -> DataError:
    total = values.shape[1]
    leading = total if whole.all() else int(whole.argmin())
    exclusive = int((np.cumsum(values[:, :leading] != 0, axis=1) <= 1).all(axis=0).sum())

    def say(count: int) -> str:
        groups = "--groups group=" + ",".join(f"g{index + 1}" for index in range(count))
        covariates = "--inp-covariates " + ",".join(_letters(index) for index in range(total - count))
        parts = [groups] * (count > 1) + [covariates] * (count < total)
        return f"{counted(count, 'group')} and {counted(total - count, 'covariate')}: {' '.join(parts)}"

    # A reading with too few groups would find no animals in the records of the others, and leave them out.
    counted_somewhere = (values[:, :leading] != 0).any(axis=1)
    fewest = int((values[counted_somewhere] != 0).argmax(axis=1).max(initial=0)) + 1
    choices = dict.fromkeys(count for count in (exclusive if exclusive > 1 else leading, leading, 1) if count >= fewest)
    return DataError(
        f"it is ambiguous which of the {total} numbers after each history are the frequencies of groups and which "
        "are covariates. Say so, with your own names."
        + "".join(f"\n  For {say(count)}" for count in choices or [fewest])
    )
