"""What each symbol of a history means: a miss, a capture, no effort, a death or a state."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.cleaning.records import DEAD, STATE, Records, check_size
from gibbscr.data.columns import Column, Where
from gibbscr.data.limits import check_limit
from gibbscr.data.observations import NO_EFFORT, SEEN, UNSEEN
from gibbscr.data.options import Options
from gibbscr.data.symbols import NO, NOT_MADE, STATE_HISTORY, YES, whole
from gibbscr.data.values import number, without_missing
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError

_INVALID = 255
_MANY_CHANCES = 50  # of capture, among which a miss is to be expected
_FEWEST_DASHED = 5  # characters in a history such as 1-0-1
_SEPARATED = re.compile(r"[\w.-]{1,20}(?:(?:\s*[,;|]\s*|\s+)[\w.-]{1,20}){2,}")
_SPELLINGS = ("YN", "TF", "X0", "+-")
"""Other ways to write seen and not seen."""


class Coder:
    """Gives each text its code, and numbers the states as it meets them."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.symbols: list[str] = []

    def code(self, text: str) -> int:
        options, text = self.options, whole(text)
        if not text:
            options.use("blank")
            return {"0": UNSEEN, "missing": NO_EFFORT}.get(options.blank or _usual_blank(options), _INVALID)
        if text == options.dead:
            return DEAD
        if text == options.unseen:
            options.use("unseen")
            return UNSEEN
        if options.pairs and text == "1" and options.multistate:  # a state, or else the mark of a recovery
            return self.state(text)
        if not options.state and (text in options.states or text == options.unknown):
            return self.state(text)
        if text == "0" or text.casefold() in NO:
            return UNSEEN
        if text in options.missing and text != "1":
            options.use("missing")
            return NO_EFFORT
        if text.casefold() in NOT_MADE:
            return NO_EFFORT
        if options.multistate and not options.state:
            return self.state(text) if not options.states and re.fullmatch(r"\w{1,20}", text) else _INVALID
        if (text, options.unseen) == ("2", "1"):
            return SEEN
        if text == "1" or text.casefold() in YES:
            return SEEN
        if options.counts and number(text) > 0:
            options.use("counts")
            return SEEN
        return _INVALID

    def state(self, text: str) -> int:
        if text not in self.symbols:
            self.symbols.append(text)
            check_limit("states", len(self.symbols), "check which columns hold the histories")
        return STATE + self.symbols.index(text)

    def cure(self, symbol: str, dead: bool) -> str:
        """What to do about a symbol that has no meaning. `dead` says whether it always ends a history."""
        if self.options.states and not self.options.pairs:
            return f"the states are {listed(self.options.states)}, so correct it, or add it to --states"
        cures = [f"If it marks an animal found dead, add {flag('dead', symbol)}"] * (dead and not self.options.sites)
        if number(symbol) > 0 and not self.options.multistate:
            cures.append("If the numbers are counts, add --counts")
        if symbol.isalnum() and not (self.options.multistate or self.options.sites):
            cures.append("If the symbols are states, use --model multistate")
        if not symbol.isalnum() or len(symbol) > 1:
            cures.append(f"If it marks a visit that was not made, add {flag('missing', symbol)}")
        return ". ".join(["a history holds 0 (not seen), 1 (seen) and . (no effort), so this may be a typo", *cures])


def separated_cells(column: Column) -> list[list[str]]:
    """The symbols of each level, if nearly all are histories with commas or the like between three or more."""
    if column.share(_SEPARATED.fullmatch) < 0.9:
        return []
    return [re.split(r"\s*[,;|]\s*|\s+", level) for level in column.levels]


def from_histories(column: Column, where: Where, options: Options) -> Records:
    """Records from a column of strings with a character for each occasion, or with commas between the occasions."""
    if cells := separated_cells(column):
        lengths = np.array(list(map(len, cells)))
        usual = int(np.bincount(column.spread(lengths)).argmax())
        if (row := column.find(lengths != usual)) is not None:
            raise DataError(f"{where(row)} has {_history(column.at(row))}, but most histories have {usual} occasions")
        check_size(len(column.codes), usual)
        return from_cells([column.recoded(symbols) for symbols in zip(*cells, strict=True)], where, options)
    texts = [level.removeprefix("'") for level in column.levels]
    coder = Coder(options)
    known = {symbol: coder.code(symbol) for symbol in sorted(set("".join(texts))) if symbol.isascii()}
    rounded = re.compile(r"[0-9][.,]?[0-9]*[eE]\+[0-9]+")
    faults: list[tuple[Callable[[str], object], str]] = [
        (lambda text: not text, "fill it in, or remove the row"),
        (
            rounded.fullmatch,
            "a spreadsheet has turned it into a number; go back to the original, and import it as text",
        ),
        (lambda text: not set(text) <= known.keys() or " " in text, "a history has one character for each occasion"),
    ]
    for test, cure in faults:
        if (row := column.find([bool(test(text)) for text in texts])) is not None:
            raise DataError(f"{where(row)} has {_history(column.at(row))}; {cure}")
    lengths = np.array([len(text) for text in texts])
    votes = np.bincount(column.spread(lengths))
    usual = len(votes) - 1 - int(votes[::-1].argmax())
    if (row := column.find(lengths != usual)) is not None:
        eaten = STATE_HISTORY.fullmatch(column.at(row)) and not column.at(row).isalpha()
        raise DataError(
            f"{where(row)} has {_history(column.at(row))}, of length {lengths[column.codes[row]]}, but "
            f"{where(column.find(lengths == usual) or 0)} has one of length {usual}. All must be equally long"
            + "; a spreadsheet may have eaten the leading zeros, so import the column as text"
            * bool(eaten)
        )
    check_size(len(column.codes), usual)
    table = np.full(128, _INVALID, np.uint8)
    table[list(map(ord, known))] = list(known.values())
    codes = column.spread(table[np.frombuffer("".join(texts).encode(), np.uint8)].reshape(-1, usual))
    if (codes == _INVALID).any():
        _refuse_without_zeros(set(known), codes, options)
        row, index = _first(codes == _INVALID)
        cure = coder.cure(texts[column.codes[row]][index], _ends_histories(codes))
        raise DataError(f"{where(row)} has {_history(column.at(row))}; {cure}")
    if usual >= _FEWEST_DASHED and all(set(text[1::2]) == {"-"} for text in texts):
        options.warn(
            f"Every second character of the histories is a dash, and each was read as an occasion without a visit, "
            f"which makes {usual} occasions. If the dashes only part the occasions, replace them with commas."
        )
    return Records(codes, where, symbols=coder.symbols)


def from_cells(columns: Sequence[Column], where: Where, options: Options) -> Records:
    """Records from a column for each occasion."""
    check_size(len(columns[0].codes), len(columns))
    if _has_dummy_occasion(columns, options):
        columns = [column.recoded([{"1": "1", "2": "0"}[whole(t)] for t in column.levels]) for column in columns[1:]]
        options.zeros = "keep"
        options.notes.append("The histories were read as 1 for seen and 2 for not seen, without their dummy occasion.")
    coder, respell = Coder(options), _respelling(columns, options)
    codes = np.column_stack(
        [c.spread(np.array([coder.code(respell(c, text)) for text in c.levels], np.uint8)) for c in columns]
    )
    _refuse_without_zeros({whole(text) for column in columns for text in column.levels}, codes, options)
    if (codes == _INVALID).any():
        row, index = _first(codes == _INVALID)
        text, place = columns[index].at(row), f"in the column {quoted(columns[index].name)}"
        if not text:
            raise DataError(
                f"{where(row)} has an empty cell {place}. If nothing was seen there, add --blank 0. "
                "If nobody looked, add --blank missing"
            )
        raise DataError(
            f"{where(row)} has {quoted(text)} {place}; {coder.cure(text, _ends_histories(codes))}"
            + ". If the column is not an occasion, name those that are with --histories" * (len(columns) > 1)
        )
    if not options.blank and any(
        t != "." and coder.code(respell(c, t)) == NO_EFFORT for c in columns for t in c.levels
    ):
        options.notes.append("Missing cells in the histories are occasions on which nothing could have been seen.")
    return Records(codes, where, symbols=coder.symbols)


def from_states(columns: Sequence[Column], where: Where, options: Options) -> Records:
    """Records from the one column that gives the state of each capture, in any words."""
    (column,), coder = columns, Coder(options)
    codes = without_missing(column, options)
    texts = [whole(text) for text in codes.levels]
    for index, text in enumerate(texts):
        if text in ("", "NA") and text not in options.states:
            texts[index] = options.unknown or ""
    allowed = {*(options.states or texts), options.unknown, options.dead} - {""}
    if (row := codes.find([text not in allowed for text in texts])) is not None:
        text = texts[codes.codes[row]]
        raise DataError(
            f"{where(row)} has the state {quoted(text)}; {coder.cure(text, False)}"
            if text
            else f"{where(row)} has no state in the column {quoted(column.name)}; fill it in, or take it as seen in "
            "an unknown state with --unknown NA"
        )
    by_level = [DEAD if text == options.dead else coder.state(text) for text in texts]
    return Records(codes.spread(np.array(by_level, np.uint8))[:, None], where, symbols=coder.symbols)


def _respelling(columns: Sequence[Column], options: Options) -> Callable[[Column, str], str]:
    """NaN in an array is no effort, and pairs such as Y and N are 1 and 0 where nothing else is used."""
    ignored = {"", *NOT_MADE, *map(str.casefold, options.missing)}
    letters = {text.upper() for column in columns for text in column.levels if text.casefold() not in ignored}
    spellings = [*_SPELLINGS, *["PA"] * bool(options.sites)] * (not options.multistate and options.dead is None)
    pair = next((pair for pair in spellings if pair[0] in letters and letters <= set(pair)), "")
    digits = dict(zip(pair, "10", strict=False))
    if pair:
        options.notes.append(f"In the histories, {pair[0]} was read as seen, and {pair[1]} as not seen.")

    def respell(column: Column, text: str) -> str:
        return "NaN" if not (text or options.blank) and column.kind == "number" else digits.get(text.upper(), text)

    return respell


def _has_dummy_occasion(columns: Sequence[Column], options: Options) -> bool:
    """The multistate form of Jolly-Seber (Kéry and Schaub 2012) adds a first occasion on which nobody is seen."""
    if options.symbolic or len(columns) < 3 or list(map(whole, columns[0].levels)) != ["2"]:
        return False
    return {whole(text) for column in columns for text in column.levels} == {"1", "2"}


def _refuse_without_zeros(texts: set[str], codes: NDArray[np.uint8], options: Options) -> None:
    """BUGS code numbers what can be observed from 1, so there one of the numbers means not seen."""
    texts = texts - {"0", "", ".", "NA", options.dead}
    if options.unseen or options.states or options.counts or codes.shape[1] < 3 or len(texts) < 2:
        return
    later = np.logical_or.accumulate((codes != UNSEEN) & (codes != NO_EFFORT), axis=1)[:, :-1]
    if later.sum() < _MANY_CHANCES or (codes[:, 1:][later] == UNSEEN).any() or not all(map(str.isdigit, texts)):
        return
    symbols = sorted(texts, key=int)
    if options.multistate or all(int(symbol) <= len(symbols) + 1 for symbol in symbols):
        always = f". If every animal was seen every time, add {flag('states', *symbols)}" * options.multistate
        raise DataError(
            f"the histories hold {listed(symbols)}, and never a 0 after an animal's first record, so one of these may "
            f"mean not seen. Say which, as in {flag('unseen', symbols[-1])}{always}"
            + ". Another code may mark the dead, with --dead, or a state, with --model multistate"
            * (len(symbols) > 2 and not options.multistate)
        )


def _history(text: str) -> str:
    return f"the history {quoted(text)}" if text else "no history"


def _first(marked: NDArray[np.bool_]) -> tuple[int, int]:
    row, index = np.unravel_index(marked.argmax(), marked.shape)
    return int(row), int(index)


def _ends_histories(codes: NDArray[np.uint8]) -> bool:
    """Whether every unknown symbol follows a capture, and none is followed by one."""
    unknown = np.logical_or.accumulate(codes == _INVALID, axis=1)
    caught = np.logical_or.accumulate(codes == SEEN, axis=1)
    return codes.shape[1] == 1 or not (unknown & ((codes == SEEN) | ~caught)).any()


def _usual_blank(options: Options) -> str:
    """Where 0 means dead, an empty cell can only mean that the animal was not followed."""
    return "missing" if options.layout == "alive-dead" else ""
